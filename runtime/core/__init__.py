"""The scheduler's records and queues. Nothing here switches threads."""
