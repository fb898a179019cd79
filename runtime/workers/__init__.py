"""The loops of the OS threads that a runtime starts: the carriers and the monitor."""
