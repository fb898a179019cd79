"""What an OS thread is doing, as far as another thread can tell."""

IN_PYTHON = 0  # running bytecode, or waiting for the GIL in order to
OUTSIDE_PYTHON = 1  # in a C call that let go of the interpreter
PAUSED = 2  # starting, ending, or stopped with the world: neither to be signalled nor replaced
