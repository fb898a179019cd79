"""OS threads and engines: stacks, the switch, the guard, interrupts and parking. There is no policy here."""
