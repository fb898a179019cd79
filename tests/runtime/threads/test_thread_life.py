"""A thread from NEW to ZOMBIE: its states, its result, and the kinds of thread."""

import gc
import threading
import weakref

import pytest
import treadle
from staging import BRIEF, Actor, blocked, elsewhere, green, in_order, join_all, was_cancelled
from support import PATIENCE, spin_until, spinners, wait_until, wait_until_blocked
from treadle import State


@in_order
def test_the_states_of_a_life():
    def live():
        seen.append((thread.state, thread.wait_reason))
        gate.acquire()

    def look():
        seen.append((thread.state, thread.wait_reason))

    seen, gate = [], treadle.Semaphore(0)
    thread = treadle.Thread(live)
    for step in (int, thread.start, treadle.yield_now, gate.release, thread.stop, thread.resume, thread.join):
        step()
        look()
    states = ["NEW", "RUNNABLE", "ACTIVE", "SLEEPING", "RUNNABLE", "STOPPED", "RUNNABLE", "ZOMBIE"]
    assert seen == [(State[name], "semaphore" if name == "SLEEPING" else None) for name in states]


@green
def test_the_reason_for_a_sleep():
    thread = blocked(treadle.sleep, PATIENCE)
    assert thread.wait_reason == "sleep"
    thread.cancel()
    assert was_cancelled(thread)


@green
def test_arguments_reach_the_target():
    thread = treadle.Thread(lambda *args, **kwargs: (args, kwargs), (1, 2), {"name": 3}, name="mine")
    thread.start()
    assert (thread.name, thread.join()) == ("mine", ((1, 2), {"name": 3}))


@green
def test_a_subclass_overrides_run_and_keeps_its_own_attributes():
    class Doubler(treadle.Thread):
        def __init__(self, value):
            super().__init__(name="doubler")
            self.value, self.result, self.queue = value, "mine", []

        def run(self):
            assert treadle.current() is self
            return self.value * 2

    thread = Doubler(21)
    thread.start()
    assert (thread.join(), thread.value, thread.result, thread.queue) == (42, 21, "mine", [])


@green
def test_every_joiner_gets_the_value_or_the_exception(carriers):
    gate = treadle.Event()
    good, bad = treadle.spawn(lambda: gate.wait() and "value"), treadle.spawn(lambda: gate.wait() / 0)
    good_joiners = [blocked(good.join) for _ in range(3)]
    bad_joiners = [blocked(bad.join) for _ in range(3)]
    gate.set()
    assert join_all([*good_joiners, good, good]) == ["value"] * 5
    for thread in [*bad_joiners, bad]:
        with pytest.raises(ZeroDivisionError):
            thread.join()


@green
def test_a_join_that_times_out_can_be_told_from_the_threads_own_time_out():
    gate = treadle.Semaphore(0)
    thread = treadle.spawn(lambda: gate.acquire() and treadle.Channel().receive(timeout=0))
    with pytest.raises(treadle.JoinTimeout):
        thread.join(BRIEF)
    gate.release()
    with pytest.raises(TimeoutError) as caught:
        thread.join()
    assert not isinstance(caught.value, treadle.JoinTimeout)


@pytest.mark.parametrize("bound", [False, True])
@green
def test_exit_unwinds_and_gives_its_value(bound):
    def leave():
        try:
            treadle.exit("value")
        except Exception:
            log.append("caught as an error")
        finally:
            log.append("unwound")

    log = []
    assert treadle.spawn(leave, bound=bound).join() == "value"
    assert log == ["unwound"]
    assert treadle.spawn(treadle.exit, bound=bound).join() is None


def test_exit_from_the_first_thread_is_the_value_of_run():
    assert treadle.run(treadle.exit, 7) == 7


def test_a_detached_thread_runs_on_and_cannot_be_joined():
    def main():
        gate = treadle.Semaphore(0)
        thread = blocked(lambda: gate.acquire() and log.append("ran"))
        thread.detach()
        with pytest.raises(RuntimeError, match="detach"):
            thread.join()
        gate.release()

    log = []
    treadle.run(main)
    assert log == ["ran"]


@pytest.mark.parametrize("ending", ["detach", "detach when dead", "drop", "join"])
def test_an_exception_is_reported_once_unless_it_is_collected(ending, capfd):
    def main():
        thread = treadle.spawn(lambda: 1 / 0, name="careless")
        if ending == "detach":
            thread.detach()
        wait_until(lambda: thread.state is State.ZOMBIE)
        if ending == "detach when dead":
            thread.detach()
        elif ending == "join":
            with pytest.raises(ZeroDivisionError):
                thread.join()

    treadle.run(main, carriers=1)
    gc.collect()
    errors = capfd.readouterr().err
    assert errors.count("ZeroDivisionError") == (ending != "join")
    assert ("careless" in errors) == (ending != "join")


@green
def test_threads_lists_the_living():
    gate = treadle.Event()
    unstarted, ended = treadle.Thread(int), treadle.spawn(int)
    living = [blocked(gate.wait), blocked(gate.wait, bound=True), blocked(gate.wait, daemon=True)]
    ended.join()
    listed = treadle.threads()
    assert {treadle.current(), *living} <= set(listed)
    assert len(listed) == len(set(listed))
    assert unstarted not in listed
    assert ended not in listed
    assert [thread.is_alive() for thread in (unstarted, living[0], ended)] == [False, True, False]
    gate.set()
    join_all(living)
    assert not set(living) & set(treadle.threads())


@green
def test_an_ended_thread_lets_go_of_its_arguments():
    class Argument:
        pass

    argument = Argument()
    reference = weakref.ref(argument)
    thread = treadle.spawn(id, argument)
    del argument
    thread.join()
    gc.collect()
    assert reference() is None


class TestBound:
    @green
    def test_it_keeps_an_os_thread_to_itself(self):
        def visit():
            homes = set()
            for _ in range(20):
                treadle.yield_now()
                treadle.sleep(0.0001)
                homes.add(threading.get_native_id())
            return homes

        bound, others = treadle.spawn(visit, bound=True), [treadle.spawn(visit) for _ in range(4)]
        assert bound.bound
        assert len(bound.join()) == 1
        assert bound.join().isdisjoint(set().union(*join_all(others)))

    @in_order
    def test_it_runs_while_every_carrier_is_taken(self):
        thread = treadle.spawn(int, bound=True)
        spin_until(lambda: thread.state is State.ZOMBIE)

    def test_run_waits_for_it(self):
        log = []
        treadle.run(lambda: treadle.spawn(lambda: (treadle.sleep(BRIEF), log.append("ran")), bound=True))
        assert log == ["ran"]


class TestAdopted:
    @green
    def test_it_is_one_thread_until_its_os_thread_ends(self):
        gate = treadle.Semaphore(0)
        actor = Actor("os", lambda: gate.acquire() and treadle.current())
        assert actor.thread in treadle.threads()
        assert actor.thread is not treadle.current()
        gate.release()
        assert actor.result() is actor.thread
        wait_until(lambda: actor.thread.state is State.ZOMBIE)
        assert actor.thread not in treadle.threads()

    @in_order
    def test_it_blocks_only_itself_and_can_spawn_and_join(self):
        gate = treadle.Semaphore(0)
        actor = Actor("os", elsewhere, lambda: gate.acquire() and "value")
        wait_until_blocked(actor.thread)
        elsewhere(gate.release)
        assert actor.result() == "value"


@pytest.mark.native
def test_the_pool_grows_and_shrinks_while_it_runs():
    with treadle.Runtime(carriers=1, quantum=None) as runtime, spinners(3) as threads:
        for count in (3, 1, 2):
            runtime.carriers = count
            wait_until(lambda count=count: [thread.state for thread in threads].count(State.ACTIVE) == count)
            assert runtime.carriers == runtime.stats().carriers == count


@pytest.mark.parametrize(("count", "error"), [(0, ValueError), (-1, ValueError), (1.5, TypeError)])
def test_a_bad_pool_size_is_refused(count, error):
    with treadle.Runtime(carriers=2) as runtime:
        with pytest.raises(error, match="carriers"):
            runtime.carriers = count
        assert runtime.carriers == 2


class TestMisuse:
    @green
    def test_joining_oneself(self):
        with pytest.raises(RuntimeError, match="itself"):
            treadle.current().join()

    @green
    def test_joining_before_the_start(self):
        thread = treadle.Thread(int)
        with pytest.raises(RuntimeError, match="start"):
            thread.join()
        thread.start()
        assert thread.join() == 0

    @in_order
    def test_starting_twice(self):
        log = []
        thread = treadle.spawn(log.append, "ran")
        for _ in ("runnable", "ended"):
            with pytest.raises(RuntimeError, match="start"):
                thread.start()
            thread.join()
        assert log == ["ran"]

    @pytest.mark.parametrize(
        ("options", "error"),
        [({"stack_size": -1}, ValueError), ({"stack_size": "big"}, TypeError), ({"prority": 1}, TypeError)],
    )
    @green
    def test_a_bad_option(self, options, error):
        before = set(treadle.threads())
        with pytest.raises(error, match=next(iter(options))):
            treadle.spawn(int, **options)
        assert set(treadle.threads()) <= before  # an earlier test's OS thread may end meanwhile

    @green
    def test_a_target_that_cannot_be_called(self):
        with pytest.raises(TypeError, match="callable"):
            treadle.spawn(42)
