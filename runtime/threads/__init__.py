"""The objects that users hold: `Runtime`, `Thread`, `Group` and the `with` blocks."""
