"""Hypothesis state machines: each primitive, with real threads blocked on it, against a model of a few lines.

The machine runs in the test's own OS thread. After each step it waits until every green thread is asleep or has ended,
and then compares who is still waiting, and what the others got, with the model.
"""

import collections
import contextlib

import pytest
import treadle
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from staging import join_all
from support import wait_until
from treadle import State

priorities = st.integers(-2, 2)
picks = st.integers(0, 20)


def settle(threads):
    """Wait until nothing moves: a wake-up that one look misses shows in the next, or as a switch."""

    def still():
        switches = treadle.stats().switches
        quiet = all(thread.state in (State.SLEEPING, State.ZOMBIE) for thread in threads * 2)
        return quiet and switches == treadle.stats().switches

    wait_until(still)


def outcome(fn, *args):
    try:
        return fn(*args)
    except (treadle.Cancelled, treadle.ChannelClosed, TimeoutError) as error:
        return type(error)


class Waiters(RuleBasedStateMachine):
    """Threads that each make one call. The model is `queue`, oldest first, and `expected`, for those that left it."""

    def __init__(self):
        super().__init__()
        self.threads, self.queue, self.expected = [], [], {}

    def call(self, priority, fn, *args):
        thread = treadle.spawn(outcome, fn, *args, priority=priority)
        self.threads.append(thread)
        self.queue.append(thread)
        return thread

    def finish(self, thread, result):
        self.queue.remove(thread)
        self.expected[thread] = result

    def most_urgent(self, threads):
        return max(threads, key=lambda thread: thread.priority)  # the oldest of equals

    @precondition(lambda self: self.queue)
    @rule(pick=picks)
    def cancel(self, pick):
        thread = self.queue[pick % len(self.queue)]
        thread.cancel()
        self.finish(thread, treadle.Cancelled)

    @invariant()
    def threads_agree(self):
        settle(self.threads)
        assert {thread: thread.join() for thread in self.threads if not thread.is_alive()} == self.expected
        self.check()

    def teardown(self):
        for thread in self.threads:
            thread.cancel()
        join_all(self.threads)


class SemaphoreMachine(Waiters):
    @initialize(limit=st.integers(1, 3), bounded=st.booleans())
    def create(self, limit, bounded):
        self.real = (treadle.BoundedSemaphore if bounded else treadle.Semaphore)(limit)
        self.value, self.limit = limit, limit if bounded else 1000

    def grant(self):
        while self.value and self.queue:
            self.value -= 1
            self.finish(self.most_urgent(self.queue), True)

    @rule(priority=priorities)
    def acquire(self, priority):
        self.call(priority, self.real.acquire)
        self.grant()

    @rule()
    def poll(self):
        assert self.real.acquire(blocking=False) == (self.value > 0)
        self.value = max(0, self.value - 1)

    @rule(count=st.integers(1, 3))
    def release(self, count):
        if self.value + count > self.limit:
            with pytest.raises(ValueError):
                self.real.release(count)
        else:
            self.real.release(count)
            self.value += count
            self.grant()

    def check(self):
        assert self.real.value == self.value


class EventMachine(Waiters):
    def __init__(self):
        super().__init__()
        self.real, self.flag = treadle.Event(), False

    @rule(priority=priorities)
    def wait(self, priority):
        thread = self.call(priority, self.real.wait)
        if self.flag:
            self.finish(thread, True)

    @rule(then_clear=st.booleans())
    def set(self, then_clear):
        self.real.set()
        self.flag = True
        for thread in self.queue[:]:
            self.finish(thread, True)
        if then_clear:
            self.clear()

    @rule()
    def clear(self):
        self.real.clear()
        self.flag = False

    def check(self):
        assert self.real.is_set() == self.real.wait(0) == self.flag


class ConditionMachine(Waiters):
    def __init__(self):
        super().__init__()
        self.mutex = treadle.Mutex()
        self.real = treadle.Condition(self.mutex)

    @rule(priority=priorities)
    def wait(self, priority):
        def wait():
            with self.real:
                return self.real.wait()

        self.call(priority, wait)

    @rule(count=st.integers(0, 3))
    def notify(self, count):
        with self.real:
            self.real.notify(count)
        for _ in self.queue[:count]:
            self.finish(self.most_urgent(self.queue), True)

    def check(self):
        assert not self.mutex.locked()


class ChannelMachine(Waiters):
    @initialize(capacity=st.integers(0, 2))
    def create(self, capacity):
        self.real, self.capacity = treadle.Channel(capacity), capacity
        self.buffer, self.offers, self.closed = collections.deque(), {}, False

    def move_items(self):
        while True:
            senders = [thread for thread in self.queue if thread in self.offers]
            receivers = [thread for thread in self.queue if thread not in self.offers]
            if self.buffer and receivers:
                self.finish(self.most_urgent(receivers), self.buffer.popleft())
            elif self.closed and self.queue:
                self.finish(self.queue[0], treadle.ChannelClosed)
            elif senders and (receivers or len(self.buffer) < self.capacity):
                self.buffer.append(self.offers[self.most_urgent(senders)])
                self.finish(self.most_urgent(senders), None)
            else:
                return

    def by_select(self, case):
        return treadle.select(treadle.Channel().receiving(), case)[1]

    @rule(priority=priorities, selecting=st.booleans())
    def send(self, priority, selecting):
        item = len(self.threads)
        call = (self.by_select, self.real.sending(item)) if selecting else (self.real.send, item)
        self.offers[self.call(priority, *call)] = item
        self.move_items()

    @rule(priority=priorities, selecting=st.booleans())
    def receive(self, priority, selecting):
        self.call(priority, *((self.by_select, self.real.receiving()) if selecting else (self.real.receive,)))
        self.move_items()

    @precondition(lambda self: len(self.threads) > 6)
    @rule()
    def close(self):
        self.real.close()
        self.closed = True
        self.move_items()

    def check(self):
        if not self.buffer and not self.queue:
            assert outcome(self.real.receive, 0) is (treadle.ChannelClosed if self.closed else TimeoutError)


class Puppets(RuleBasedStateMachine):
    """Four threads that do as they are told, and hold what they took until told to give it back."""

    def __init__(self):
        super().__init__()
        self.orders = [treadle.Channel(1) for _ in range(4)]
        self.threads = [treadle.spawn(self.obey, orders) for orders in self.orders]
        self.waiting = {}  # puppet: what it waits for, oldest first

    def obey(self, orders):
        for order in orders:
            outcome(order)

    def tell(self, puppet, order):
        self.orders[puppet].send(order)

    def pick(self, puppets, pick):
        return list(puppets)[pick % len(puppets)]

    def idle(self):
        return [puppet for puppet in range(4) if puppet not in self.waiting]

    @precondition(lambda self: self.waiting)
    @rule(pick=picks)
    def cancel(self, pick):
        puppet = self.pick(self.waiting, pick)
        self.threads[puppet].cancel()
        del self.waiting[puppet]

    @invariant()
    def threads_agree(self):
        settle(self.threads)
        self.check()
        assert [puppet for puppet in range(4) if self.threads[puppet].wait_reason == "receive"] == self.idle()

    def teardown(self):
        for orders, thread in zip(self.orders, self.threads, strict=True):
            orders.close()
            thread.cancel()
        for thread in self.threads:
            with contextlib.suppress(treadle.ThreadCancelled):
                thread.join()


class InheritanceMachine(Puppets):
    def __init__(self):
        super().__init__()
        self.mutexes, self.owners, self.base = [treadle.Mutex() for _ in range(3)], {}, [0] * 4

    def urgency(self, puppet):
        lenders = [other for other, wanted in self.waiting.items() if self.owners[wanted] == puppet]
        return max([self.base[puppet], *map(self.urgency, lenders)])

    def would_deadlock(self, puppet, mutex):
        owner = self.owners.get(mutex)
        return owner == puppet or (owner in self.waiting and self.would_deadlock(puppet, self.waiting[owner]))

    @rule(pick=picks, mutex=st.integers(0, 2))
    def acquire(self, pick, mutex):
        puppet = self.pick(self.idle(), pick)
        if not self.would_deadlock(puppet, mutex):
            self.tell(puppet, self.mutexes[mutex].acquire)
            if self.owners.setdefault(mutex, puppet) != puppet:
                self.waiting[puppet] = mutex

    @precondition(lambda self: self.owners)
    @rule(pick=picks)
    def release(self, pick):
        mutex = self.pick([mutex for mutex, owner in self.owners.items() if owner not in self.waiting], pick)
        urgency = {puppet: self.urgency(puppet) for puppet, wanted in self.waiting.items() if wanted == mutex}
        self.tell(self.owners.pop(mutex), self.mutexes[mutex].release)
        if urgency:
            settle(self.threads)
            [heir] = [puppet for puppet in urgency if self.threads[puppet].wait_reason != "mutex"]
            assert urgency[heir] == max(urgency.values())
            self.owners[self.waiting.pop(heir)] = heir

    @rule(puppet=st.integers(0, 3), priority=priorities)
    def set_priority(self, puppet, priority):
        self.threads[puppet].priority = self.base[puppet] = priority

    def check(self):
        assert [thread.effective_priority for thread in self.threads] == list(map(self.urgency, range(4)))
        assert [mutex.locked() for mutex in self.mutexes] == [mutex in self.owners for mutex in range(3)]


class RWLockMachine(Puppets):
    """The model leaves the order of admission open: it must be safe, and keep nobody out for no reason."""

    def __init__(self):
        super().__init__()
        self.real, self.inside, self.stacks = treadle.RWLock(), {}, [contextlib.ExitStack() for _ in range(4)]

    @rule(pick=picks, side=st.sampled_from(["reading", "writing"]))
    def enter_or_leave(self, pick, side):
        puppet = self.pick(self.idle(), pick)
        if self.inside.pop(puppet, None):
            self.tell(puppet, self.stacks[puppet].close)
            return
        behind_a_writer = "writing" in self.waiting.values()
        self.tell(puppet, lambda: self.stacks[puppet].enter_context(getattr(self.real, side)()))
        self.waiting[puppet] = side
        settle(self.threads)
        assert not behind_a_writer or self.threads[puppet].wait_reason == "rwlock"

    def check(self):
        for puppet in [puppet for puppet in self.waiting if self.threads[puppet].wait_reason != "rwlock"]:
            self.inside[puppet] = self.waiting.pop(puppet)
        sides = list(self.inside.values())
        assert sides == ["writing"] or "writing" not in sides
        assert not self.waiting or (sides and "writing" in [*sides, *self.waiting.values()])


@pytest.mark.parametrize("examples", [15, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "machine", [SemaphoreMachine, EventMachine, ConditionMachine, ChannelMachine, InheritanceMachine, RWLockMachine]
)
def test_it_agrees_with_its_model(machine, examples):
    options = settings(
        max_examples=examples,
        stateful_step_count=25,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    with treadle.Runtime(carriers=2):
        run_state_machine_as_test(machine, settings=options)
