"""Small programs to explore. Stored replay strings depend on the text of these lines, so do not edit them."""

import treadle


def lost_update():
    box = [0]

    def add():
        seen = box[0]
        box[0] = seen + 1

    first = treadle.spawn(add)
    second = treadle.spawn(add)
    first.join()
    second.join()
    if box[0] != 2:
        raise AssertionError("an update was lost")


def locked_update():
    box, mutex = [0], treadle.Mutex()

    def add():
        with mutex:
            seen = box[0]
            box[0] = seen + 1

    for thread in [treadle.spawn(add), treadle.spawn(add)]:
        thread.join()
    assert box[0] == 2


def crossed_locks():
    left = treadle.Mutex()
    right = treadle.Mutex()

    def take(outer, inner):
        with outer, inner:
            pass

    other = treadle.spawn(take, right, left, name="other")
    take(left, right)
    other.join()


def late_release():
    permit = treadle.Semaphore(0)

    def give():
        treadle.sleep(60)
        permit.release()

    treadle.spawn(give)
    if not permit.acquire(timeout=60):
        raise TimeoutError
