"""The operating system's calls on descriptors and signals, with a stand-in where a system lacks one."""
