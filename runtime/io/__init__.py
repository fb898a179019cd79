"""Waiting for descriptors."""
