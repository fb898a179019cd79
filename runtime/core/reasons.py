"""What a thread can wait for. Users see each reason as a word, in `Thread.wait_reason`, dumps and traces."""

import enum


class Reason(enum.IntEnum):
    """Compiled code keeps these as C constants, and hands them to Python as plain integers. So compare with `==`."""

    NONE = 0  # it is not waiting

    # Threads
    SLEEP = 1
    JOIN = 2
    STOP = 3  # for another thread to leave its carrier
    GROUP = 4
    RUN = 5  # for the threads of a runtime, or for the `fn` of `run`

    # Primitives
    SEMAPHORE = 6
    MUTEX = 7
    CONDITION = 8
    EVENT = 9
    BARRIER = 10
    RWLOCK = 11
    SEND = 12
    RECEIVE = 13
    SELECT = 14
    SPINLOCK = 15
    PARK = 16

    # Descriptors, processes and signals
    READABLE = 17
    WRITABLE = 18
    FDS = 19
    READ = 20
    WRITE = 21
    CLOSE = 22  # for the system calls on a descriptor that is being closed
    FD_LOCK = 23
    WAITPID = 24
    SIGWAIT = 25

    # The standard library
    LOCK = 26  # one of `threading`'s
    HELPER = 27
    LOOK_UP = 28  # of a host's name
    PROCESS_SEMAPHORE = 29  # one of `multiprocessing`'s
    THREADING_CONDITION = 30


_SPELLINGS = {
    Reason.NONE: None,
    Reason.LOOK_UP: "look-up",
    Reason.PROCESS_SEMAPHORE: "process semaphore",
    Reason.THREADING_CONDITION: "condition",
}
WORDS: dict[int, str | None] = {reason: _SPELLINGS.get(reason, reason.name.lower()) for reason in Reason}
