"""The changes to the standard library that are always on. They go in when the first runtime starts, and stay."""
