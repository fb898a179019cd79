"""Readers share, writers do not, and neither side starves."""

import pytest
import treadle
from staging import BRIEF, blocked, elsewhere, green, in_order, join_all, was_cancelled
from support import PATIENCE, spinners, until_preempted, wait_until


def visit(side, action=int, *args):
    with side():
        return action(*args)


@green
def test_readers_share(carriers):
    lock, all_inside = treadle.RWLock(), treadle.Barrier(4)
    with lock.writing():
        readers = [blocked(visit, lock.reading, all_inside.wait) for _ in range(4)]
    assert sorted(join_all(readers)) == [0, 1, 2, 3]


@in_order
def test_a_waiting_writer_holds_back_later_readers_and_they_go_before_the_next_writer():
    lock, log = treadle.RWLock(), []
    sides = {"w": lock.writing, "r": lock.reading}
    with lock.reading():
        threads = [blocked(visit, sides[name[0]], log.append, name) for name in ("w1", "r1", "r2", "w2")]
    join_all(threads)
    assert log == ["w1", "r1", "r2", "w2"]


@in_order
def test_priority_orders_the_waiters_behind_the_first():
    lock, log = treadle.RWLock(), []
    with lock.writing():
        threads = [blocked(visit, lock.writing, log.append, level, priority=level) for level in (1, 2, 3)]
    join_all(threads)
    assert log == [1, 3, 2]


@green(quantum=0.0002)
def test_readers_alone_never_keep_each_other_out(carriers):
    def poll():
        for _ in range(5000):
            with lock.reading(timeout=0):
                pass

    lock = treadle.RWLock()
    join_all([treadle.spawn(poll, bound=bound) for bound in (False, False, True, True)])


@pytest.mark.parametrize("side", ["reading", "writing"])
@green
def test_only_a_holder_may_leave(side):
    access = getattr(treadle.RWLock(), side)()
    with access, pytest.raises(RuntimeError, match="does not hold"):
        elsewhere(access.__exit__, None, None, None)


@pytest.mark.parametrize(("crowd", "loner"), [("reading", "writing"), ("writing", "reading")])
@green
def test_neither_side_starves(crowd, loner, carriers):
    def keep_it_busy():
        while not done:
            visit(getattr(lock, crowd), treadle.sleep, 0.0002)
            visits.append(True)

    lock, visits, done = treadle.RWLock(), [], False
    threads = [treadle.spawn(keep_it_busy) for _ in range(4)]
    wait_until(lambda: len(visits) > 4)
    try:
        for _ in range(3):
            with getattr(lock, loner)(PATIENCE):
                pass
    finally:
        done = True
    join_all(threads)


@pytest.mark.parametrize("ending", ["cancel", "time-out"])
@in_order
def test_a_writer_that_gives_up_lets_in_the_readers_behind_it(ending):
    lock = treadle.RWLock()
    with lock.reading():
        with treadle.no_preempt():
            writer = treadle.spawn(visit, lambda: lock.writing(BRIEF if ending == "time-out" else None))
            reader = treadle.spawn(visit, lock.reading)
        treadle.yield_now()
        if ending == "cancel":
            writer.cancel()
            assert was_cancelled(writer)
        else:
            with pytest.raises(TimeoutError):
                writer.join()
        reader.join(PATIENCE)


@green
def test_a_reader_may_read_again_past_a_waiting_writer():
    lock = treadle.RWLock()
    with lock.reading():
        writer = blocked(visit, lock.writing)
        with lock.reading(timeout=0):
            pass
        assert writer.state is treadle.State.SLEEPING
    writer.join(PATIENCE)


@pytest.mark.parametrize(("outer", "inner"), [("reading", "writing"), ("writing", "writing"), ("writing", "reading")])
@green
def test_waiting_for_oneself_is_an_error_that_changes_nothing(outer, inner):
    lock = treadle.RWLock()
    with getattr(lock, outer)(), pytest.raises(RuntimeError), getattr(lock, inner)(BRIEF):
        pass
    elsewhere(visit, lambda: lock.writing(0))


@green(quantum=0.0002)
def test_no_reader_sees_half_a_write(carriers):
    def write():
        pair[0] += 1
        for _ in until_preempted():
            assert pair[0] == pair[1] + 1
        pair[1] += 1

    def read():
        first = pair[0]
        for _ in until_preempted():
            assert [first, first] == pair

    def repeat(side, action):
        for _ in range(4):
            visit(side, action)

    lock, pair = treadle.RWLock(), [0, 0]
    with spinners(carriers):
        join_all([treadle.spawn(repeat, *job) for job in [(lock.writing, write), (lock.reading, read)] * 3])
    assert pair == [12, 12]
