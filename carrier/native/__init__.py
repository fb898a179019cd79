"""The native engine: real stacks, pthreads and signals. Its threads move between carriers."""
