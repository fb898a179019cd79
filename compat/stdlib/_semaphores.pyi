WAKER_SIZE: int  # a waker is a bytearray of this many zeros

def configure(semlock_type: type, /) -> bool:
    """Must come first. Returns False if this module does not know the layout of that type, or of libc's semaphores."""

def capacity() -> int:
    """How many semaphores one thread can wait for on this kernel."""

def take_any(semlocks: tuple[object, ...], waker: bytearray, capacity: int, /) -> bytes:
    """Blocks until it has a permit, or until `wake(waker)`. Returns how many it took of each, which is 0 or 1."""

def wake(waker: bytearray, /) -> None:
    """Ends the `take_any` that is under way, or else the next."""

def take(semlock: object, /) -> bool:
    """Takes a permit if one is free. Like those from `take_any`, it has no owner."""

def give_back(semlock: object, /) -> None:
    """Returns a permit that has no owner."""

def own(semlock: object, /) -> None:
    """Makes the caller the owner of a permit, as if it had called `acquire`."""
