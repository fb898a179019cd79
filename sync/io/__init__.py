"""The public calls on descriptors, child processes and signals. They lie above `Mutex`, which they use."""
