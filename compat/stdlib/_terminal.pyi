def has_input_hook() -> bool:
    """Whether a GUI toolkit has asked to run its event loop while a line is read."""

def has_outside_reader() -> bool:
    """Whether an extension module, such as `readline`, has taken over the reading of lines."""

def flush() -> None:
    """Flushes C's stdout and stderr."""

def decode(line: bytes, /) -> str:
    """As the `readline` module does, so that it encodes the result to the same bytes."""

def find_editor() -> bool:
    """Must have returned True before any of the calls below."""

def variables() -> memoryview:
    """The static variables of the `readline` module."""

def begin(prompt: bytes, is_resized: bool, /) -> None:
    """Sets the terminal's modes and shows the prompt."""

def read_key(is_resized: bool, /) -> bytes | None:
    """Call this when stdin is readable. Returns None until it has a line with its newline, or b"" for end of file."""

def give_up() -> None:
    """Ends a line that has been begun and not entered."""
