"""Ways to find concurrency bugs."""
