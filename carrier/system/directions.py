"""What a descriptor can be ready for, as bits. A hang-up or an error counts as both."""

READ = 1
WRITE = 2
UNUSUAL = 4  # with READ: the peer has stopped sending, or there is an error or urgent data
