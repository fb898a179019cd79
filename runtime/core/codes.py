"""Numbers that the scheduler compares. The build turns them into C constants."""

import math

NEVER = math.inf  # as a deadline or a length of time: no limit

# A task's state
NEW = 0
RUNNABLE = 1
ACTIVE = 2
SLEEPING = 3
STOPPED = 4
ZOMBIE = 5

# Policies
FIFO = 0
RR = 1
IO = 2

# A carrier's state
RETIRED = 0  # it has no OS thread
STARTING = 1
PARKED = 2
LEAVING = 3
RUNNING = 4  # it holds one of the pool's slots. From here on, a carrier may have a task.
HANDED_OFF = 5  # it handed off its slot, and still has the task that could not leave it
BOUND = 6  # it belongs to one thread, from the start or since it was dedicated
ORPHANED = 7  # its runtime ended while it was stuck

# Priorities -32 to 31 are levels 0 to 63. A carrier with no task is at IDLE_LEVEL.
LEVELS = 64
DEFAULT_LEVEL = 32
IDLE_LEVEL = -1

# What an observer is told
SPAWNED = 0
RAN = 1
MOVED = 2
PREEMPTED = 3
YIELDED = 4
WAITED = 5
WOKE = 6
HALTED = 7
ENDED = 8
