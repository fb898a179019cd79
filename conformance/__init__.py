"""Runs other projects' test suites under `python` and under `treadle run`, and compares them test by test."""
