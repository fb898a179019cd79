"""A `Group` outlives its threads, and one failure ends them all."""

import sys

import pytest
import treadle
from staging import BRIEF, Actor, blocked, cancellation_pending, green, in_order, linger, was_cancelled
from support import PATIENCE, script_output, wait_until, wait_until_blocked
from treadle import State


def fail(error):
    raise error


def leaves(error):
    """The types in an exception, or in a group of them however nested."""
    if isinstance(error, BaseExceptionGroup):
        return sorted((kind for inner in error.exceptions for kind in leaves(inner)), key=repr)
    return [type(error)]


@pytest.mark.parametrize("kind", Actor.KINDS)
@green
def test_it_waits_for_its_threads(kind):
    def own():
        with treadle.Group() as group:
            threads = [group.spawn(lambda n: gate.wait() and n, n, name="member", priority=n) for n in range(3)]
        return [(thread.state, thread.name, thread.priority, thread.join()) for thread in threads]

    gate = treadle.Event()
    actor = Actor(kind, own)
    wait_until(lambda: actor.thread.wait_reason == "group")
    gate.set()
    assert actor.result() == [(State.ZOMBIE, "member", n, n) for n in range(3)]


@in_order
def test_a_member_may_add_to_it_while_it_waits():
    log = []
    with treadle.Group() as group:
        group.spawn(lambda: group.spawn(lambda: (treadle.sleep(BRIEF), log.append("late"))))
    assert log == ["late"]


@green
def test_a_failure_cancels_the_rest_and_is_not_reported_twice(carriers, capfd):
    log = []
    with pytest.raises(ExceptionGroup) as caught, treadle.Group() as group:
        wait_until_blocked(*[group.spawn(linger, log) for _ in range(3)])
        group.spawn(fail, KeyError())
    assert (leaves(caught.value), log) == ([KeyError], ["cleaned up"] * 3)
    assert not cancellation_pending()
    assert capfd.readouterr().err == ""


@green
def test_a_failure_cancels_the_block_too():
    with pytest.raises(ExceptionGroup) as caught, treadle.Group() as group:
        group.spawn(fail, KeyError())
        treadle.sleep(PATIENCE)
        pytest.fail("the block went on waiting")
    assert leaves(caught.value) == [KeyError]
    assert not cancellation_pending()


@green
def test_failures_in_clean_up_are_kept():
    def fail_in_clean_up():
        try:
            treadle.sleep(PATIENCE)
        finally:
            raise OSError

    with pytest.raises(ExceptionGroup) as caught, treadle.Group() as group:
        wait_until_blocked(group.spawn(fail_in_clean_up))
        group.spawn(fail, KeyError())
    assert leaves(caught.value) == [KeyError, OSError]


@green
def test_a_failure_of_the_block_cancels_the_threads():
    log = []
    with pytest.raises(ExceptionGroup) as caught, treadle.Group() as group:
        wait_until_blocked(group.spawn(linger, log))
        raise KeyError
    assert (leaves(caught.value), log) == ([KeyError], ["cleaned up"])


@in_order
def test_a_thread_added_after_a_failure_is_cancelled():
    with pytest.raises(ExceptionGroup), treadle.Group() as group, treadle.shield():
        group.spawn(fail, KeyError())
        treadle.yield_now()
        late = group.spawn(treadle.sleep, PATIENCE)
    assert was_cancelled(late)


@pytest.mark.parametrize("where", ["in the block", "at its end"])
@green
def test_cancelling_the_owner_cancels_the_threads_and_waits_for_them(where):
    def own():
        with treadle.Group() as group:
            members.append(group.spawn(linger, log))
            if where == "in the block":
                treadle.sleep(PATIENCE)

    log, members = [], []
    owner = blocked(own)
    wait_until_blocked(*members)
    owner.cancel()
    assert was_cancelled(owner)
    assert log == ["cleaned up"]


@green
def test_a_timeout_around_it_ends_its_threads():
    with pytest.raises(TimeoutError), treadle.timeout(BRIEF), treadle.Group() as group:
        member = group.spawn(treadle.sleep, PATIENCE)
    assert member.state is State.ZOMBIE
    assert was_cancelled(member)


@in_order
def test_a_cancel_of_the_owner_is_not_lost_beside_a_failure():
    def cancel_owner_and_fail():
        owner.cancel()
        raise KeyError

    owner = treadle.current()
    with pytest.raises(ExceptionGroup), treadle.Group() as group:
        group.spawn(cancel_owner_and_fail)
    assert cancellation_pending()


@green
def test_a_member_that_is_cancelled_or_exits_is_no_failure():
    with treadle.Group() as group:
        cancelled, exited = group.spawn(treadle.sleep, PATIENCE), group.spawn(treadle.exit, 1)
        other = group.spawn(lambda: treadle.sleep(BRIEF) or 2)
        cancelled.cancel()
    assert (was_cancelled(cancelled), exited.join(), other.join()) == (True, 1, 2)


@green
def test_cancel_ends_the_block_and_the_threads_without_an_error():
    log = []
    with treadle.Group() as group:
        wait_until_blocked(group.spawn(linger, log))
        group.cancel()
        linger(log)
    assert log == ["cleaned up"] * 2
    assert not cancellation_pending()


@green
def test_a_cancel_before_the_block_is_kept():
    log, group = [], treadle.Group()
    group.cancel()
    with group:
        treadle.checkpoint()
        log.append("went on")
    assert log == []
    assert not cancellation_pending()


@in_order
def test_cancel_anywhere_cannot_cut_its_bookkeeping_short():
    """It may raise in any Python frame but Treadle's own, so a group must call none while it cancels."""

    def watch(frame, event, argument):
        if event == "call":
            modules.add(frame.f_globals["__name__"].partition(".")[0])

    modules = set()
    with treadle.Group() as group:
        wait_until_blocked(group.spawn(treadle.sleep, PATIENCE))
        previous = sys.getprofile()
        sys.setprofile(watch)
        group.cancel()
        sys.setprofile(previous)
    assert modules <= {"treadle"}


@green
def test_groups_nest(carriers):
    def inner():
        with treadle.Group() as group:
            wait_until_blocked(group.spawn(linger, log))
            group.spawn(fail, KeyError())

    log = []
    with pytest.raises(ExceptionGroup) as caught, treadle.Group() as outer:
        wait_until_blocked(outer.spawn(linger, log))
        outer.spawn(inner)
    assert (leaves(caught.value), log) == ([KeyError], ["cleaned up"] * 2)


@green
def test_a_spawn_that_is_refused_is_not_waited_for():
    with treadle.Group() as group, pytest.raises(ValueError, match="priority"):
        group.spawn(int, priority=99)


@green
def test_spawning_outside_the_block_is_refused():
    group = treadle.Group()
    with pytest.raises(RuntimeError, match="with"):
        group.spawn(pytest.fail)
    with group:
        pass
    with pytest.raises(RuntimeError, match="with"):
        group.spawn(pytest.fail)


@green
def test_a_limit_is_reached_and_never_passed(carriers):
    def member():
        with mutex:
            counts.append(sum(thread.is_alive() for thread in members))
        gate.wait()

    def own():
        with treadle.Group(limit=4) as group:
            for _ in range(200):
                thread = group.spawn(member)
                with mutex:
                    members.append(thread)

    counts, members, mutex, gate = [], [], treadle.Mutex(), treadle.Event()
    owner = treadle.spawn(own)
    wait_until(lambda: owner.wait_reason == "group" and len(counts) == 4)
    assert len(members) == 4
    gate.set()
    owner.join(PATIENCE)
    assert len(counts) == 200 and max(counts) <= 4


@in_order
def test_places_go_to_spawners_in_turn_and_the_block_waits_for_theirs():
    log, gate = [], treadle.Event()
    with treadle.Group(limit=1) as group:
        group.spawn(gate.wait)
        for name in "abc":
            blocked(group.spawn, log.append, name)
        assert repr(group) == "<Group of 1 threads, limit 1>"
        gate.set()
    assert log == list("abc")
    with pytest.raises(RuntimeError, match="only inside"):
        group.spawn(log.append, "late")


@green
def test_a_spawn_that_is_cancelled_starts_nothing_and_takes_no_place():
    log, gate = [], treadle.Event()
    with treadle.Group(limit=1) as group:
        group.spawn(gate.wait)
        with pytest.raises(TimeoutError), treadle.timeout(BRIEF):
            group.spawn(log.append, "too late")
        gate.set()
        group.spawn(log.append, "next").join(PATIENCE)
        treadle.current().cancel()
        with pytest.raises(treadle.Cancelled):
            group.spawn(log.append, "cancelled")
    assert log == ["next"]


@green
def test_a_failure_ends_the_wait_for_a_place(carriers):
    log, owner = [], treadle.current()
    with pytest.raises(ExceptionGroup) as caught, treadle.Group(limit=2) as group:
        wait_until_blocked(group.spawn(linger, log))
        group.spawn(lambda: wait_until(lambda: owner.wait_reason == "group") or fail(KeyError()))
        group.spawn(log.append, "ran")
    assert (leaves(caught.value), log) == ([KeyError], ["cleaned up"])


@pytest.mark.parametrize("limit", [1, 3])
@green
def test_members_that_all_wait_for_a_place_are_told(limit, carriers):
    def member():
        barrier.wait()
        group.spawn(int)

    barrier = treadle.Barrier(limit)
    with pytest.raises(ExceptionGroup) as caught, treadle.Group(limit=limit) as group:
        for _ in range(limit):
            group.spawn(member)
    assert leaves(caught.value) == [treadle.Deadlock]
    assert f"Group(limit={limit})" in str(caught.value.exceptions[0])


@green
def test_a_member_may_wait_for_a_place_that_can_come_or_with_a_time_out():
    def impatient():
        with pytest.raises(TimeoutError), treadle.timeout(BRIEF):
            group.spawn(int)

    with treadle.Group(limit=1) as group:
        group.spawn(impatient)
    gate, go = treadle.Event(), treadle.Event()
    with treadle.Group(limit=2) as group:
        group.spawn(gate.wait)
        parent = group.spawn(lambda: go.wait() and group.spawn(abs, -1).join())
        blocked(group.spawn, int)  # it has no place, so it does not count as stuck
        go.set()
        wait_until(lambda: parent.wait_reason == "group")
        gate.set()
    assert parent.join() == 1


@pytest.mark.parametrize(("limit", "kind"), [(0, ValueError), (-1, ValueError), (1.5, TypeError), ("2", TypeError)])
def test_a_bad_limit_is_refused(limit, kind):
    with pytest.raises(kind, match="limit must be"):
        treadle.Group(limit=limit)


@green
def test_a_cancelled_member_still_counts_as_having_a_place():
    def member():
        try:
            treadle.sleep(PATIENCE)
        finally:
            group.spawn(int)

    with pytest.raises(ExceptionGroup) as caught, treadle.Group(limit=1) as group:
        wait_until_blocked(group.spawn(member))
        group.cancel()
    assert leaves(caught.value) == [treadle.Deadlock]


@pytest.mark.parametrize("limit", [None, 3])
def test_ctrl_c_on_the_main_thread_never_leaves_a_thread_counted_but_not_started(limit):
    script = """
        import signal, sys, treadle
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        treadle.spawn(int).join()
        for number in range(300):
            try:
                with treadle.Group(eval(sys.argv[1])) as group:
                    signal.setitimer(signal.ITIMER_REAL, 0.0002 + number * 1e-6)
                    while True:
                        group.spawn(int)
            except KeyboardInterrupt:
                pass
        print(group)
    """
    assert script_output(script, limit).startswith("<Group of 0 threads")
