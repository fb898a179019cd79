"""What both engines share: their interface to the scheduler, the guard, and the reading of frames."""
