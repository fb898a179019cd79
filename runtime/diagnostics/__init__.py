"""Seeing inside: counts, dumps, traces and the detector of a global deadlock."""
