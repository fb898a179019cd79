"""What a `Mutex` adds to the lock contract: an owner, recursion and priority inheritance."""

import functools

import pytest
import treadle
from staging import BRIEF, Actor, blocked, elsewhere, green, in_order, join_all, was_cancelled
from support import spin_until, wait_until_blocked

both_kinds = pytest.mark.parametrize("recursive", [False, True])


def hold(*locks, until=None):
    """Take `locks` in order, wait for the event `until` if there is one, and give them back."""
    if locks:
        with locks[0]:
            hold(*locks[1:], until=until)
    elif until:
        until.wait()


def effective(*threads):
    return [thread.effective_priority for thread in threads]


@both_kinds
@pytest.mark.parametrize("kind", Actor.KINDS)
@green
def test_only_the_owner_may_release(recursive, kind):
    mutex = treadle.Mutex(recursive=recursive)
    with mutex:
        with pytest.raises(RuntimeError, match="release"):
            Actor(kind, mutex.release).result()
        assert mutex.locked()
    with pytest.raises(RuntimeError, match="release"):
        mutex.release()
    assert not mutex.locked()


@green
def test_retaking_a_plain_mutex_is_an_error_that_names_the_way_out():
    mutex = treadle.Mutex()
    with mutex:
        with pytest.raises(RuntimeError, match="recursive"):
            mutex.acquire()
        assert mutex.locked()
    assert not mutex.locked()


@green
def test_a_recursive_mutex_is_free_after_as_many_releases():
    mutex = treadle.Mutex(recursive=True)
    with mutex:
        with mutex, mutex:
            waiter = blocked(hold, mutex)
        assert waiter.state is treadle.State.SLEEPING
    waiter.join()
    assert not mutex.locked()


@green
def test_a_later_thread_does_not_inherit_a_dead_owners_mutex():
    mutex = treadle.Mutex(recursive=True)
    elsewhere(mutex.acquire)
    assert [elsewhere(mutex.acquire, False) for _ in range(5)] == [False] * 5


class TestInheritance:
    @both_kinds
    @in_order
    def test_a_middling_spinner_cannot_hold_up_an_urgent_waiter(self, recursive):
        mutex, go = treadle.Mutex(recursive=recursive), treadle.Event()
        low = blocked(functools.partial(hold, mutex, until=go), priority=-5)
        high = blocked(hold, mutex, priority=5)
        go.set()
        spin_until(lambda: not high.is_alive())
        assert low.state is treadle.State.RUNNABLE, "the owner kept its borrowed priority"
        assert (low.priority, low.effective_priority) == (-5, -5)

    @in_order
    def test_a_runnable_owner_is_moved_up_the_ready_queue(self):
        def own():
            with mutex:
                treadle.current().priority = -5

        mutex = treadle.Mutex()
        treadle.spawn(own, priority=1)
        high = treadle.spawn(hold, mutex, priority=5)
        assert not high.is_alive()

    @green
    def test_it_runs_down_a_chain_and_follows_every_change(self, carriers):
        a, b, c, go = treadle.Mutex(), treadle.Mutex(), treadle.Mutex(), treadle.Event()
        chain = [
            blocked(functools.partial(hold, a, until=go), priority=-3),
            blocked(hold, b, a, priority=-2),
            blocked(hold, c, b, priority=-1),
        ]
        assert effective(*chain) == [-1, -1, -1]
        urgent = blocked(hold, c, priority=9)
        assert effective(*chain) == [9, 9, 9]
        urgent.priority = 20
        assert effective(*chain) == [20, 20, 20]
        urgent.priority = 4
        chain[1].priority = 7
        assert effective(*chain) == [7, 7, 4]
        chain[1].priority = -2
        urgent.cancel()
        assert was_cancelled(urgent)
        assert effective(*chain) == [-1, -1, -1]
        go.set()
        join_all(chain)
        assert effective(*chain) == [-3, -2, -1]

    @green
    def test_it_ends_when_the_waiter_times_out(self):
        mutex = treadle.Mutex()
        with mutex:
            assert treadle.spawn(mutex.acquire, True, BRIEF, priority=5).join() is False
            assert treadle.current().effective_priority == 0

    @pytest.mark.parametrize(("first", "left"), [(0, 7), (1, 3)])
    @green
    def test_each_mutex_takes_back_only_what_it_lent(self, first, left):
        me, mutexes = treadle.current(), [treadle.Mutex(), treadle.Mutex()]
        for mutex in mutexes:
            mutex.acquire()
        waiters = [blocked(hold, mutexes[0], priority=3), blocked(hold, mutexes[1], priority=7)]
        assert me.effective_priority == 7
        mutexes[first].release()
        assert me.effective_priority == left
        mutexes[1 - first].release()
        assert me.effective_priority == 0
        join_all(waiters)

    @green
    def test_the_next_owner_inherits_from_those_still_waiting(self):
        mutex, go = treadle.Mutex(), treadle.Event()
        with mutex:
            heir = blocked(functools.partial(hold, mutex, until=go), priority=5)
            other = blocked(hold, mutex, priority=3)
        heir.priority = -1
        assert heir.effective_priority == 3
        go.set()
        join_all([heir, other])

    @in_order
    def test_an_owner_goes_first_in_the_queue_that_it_waits_in(self):
        def take(name):
            gate.acquire()
            log.append(name)

        def own():
            with mutex:
                take("owner")

        log, mutex, gate = [], treadle.Mutex(), treadle.Semaphore(0)
        threads = [blocked(take, "older", priority=1), blocked(own), blocked(hold, mutex, priority=5)]
        gate.release()
        assert log == ["owner"]
        gate.release()
        join_all(threads)

    @green
    def test_an_os_thread_lends_its_priority_too(self):
        def wait():
            treadle.current().priority = 6
            hold(mutex)

        mutex = treadle.Mutex()
        with mutex:
            actor = Actor("os", wait)
            wait_until_blocked(actor.thread)
            assert treadle.current().effective_priority == 6
        actor.result()

    @green
    def test_a_cycle_of_timed_waits_does_not_hang_the_scheduler(self):
        def cross(mine, theirs):
            with mine:
                both.wait()
                if theirs.acquire(timeout=BRIEF):
                    theirs.release()

        a, b, both = treadle.Mutex(), treadle.Mutex(), treadle.Barrier(2)
        threads = [treadle.spawn(cross, a, b, priority=1), treadle.spawn(cross, b, a, priority=2)]
        join_all(threads)
        assert effective(*threads) == [1, 2]
