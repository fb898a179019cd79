"""The greenlet engine, for systems that the native one does not reach. Its threads stay where they start."""
