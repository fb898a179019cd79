"""Who runs, who waits and who is cancelled."""
