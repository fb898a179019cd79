"""Treadle's own stress scenarios. The first line of each one's docstring states its invariant.

They keep their books in lists and per-thread counters, whose operations are atomic, and never rely on the
primitive under test to protect them.
"""
