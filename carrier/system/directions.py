"""What a descriptor can be ready for, as bits. A hang-up or an error counts as both."""

READ = 1
WRITE = 2
