"""What is measured. Each program runs in a process of its own and returns its figures, the main one as "value"."""
