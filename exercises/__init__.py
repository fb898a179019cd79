"""Synchronisation exercises: templates, hints, solutions, and a checker that explores a student's answer."""
