"""What `patch` installs: one module for each family of blocking calls, each with an `install` function."""
