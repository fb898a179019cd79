"""Threads cancelled and timed out at random leave the primitives and the runtime whole."""

import collections
import contextlib
import random

import pytest
import treadle
from staging import green, join_all
from support import PATIENCE, spin_for, wait_until

lengths = pytest.mark.parametrize("blows", [150, pytest.param(3000, marks=pytest.mark.slow)])
stormy = green(quantum=0.0003)


def storm(step, blows, size, anywhere=False):
    """Have `size` threads repeat `step(chance)`, some under `timeout`, until `blows` cancellations have been felt."""

    def work(chance):
        started.append(True)
        while not done:
            try:
                with treadle.timeout(chance.choice([0.0001, 0.001, PATIENCE])), mode():
                    step(chance)
            except TimeoutError:
                felt.append("time-out")
            except treadle.Cancelled:
                felt.append("cancel")

    mode = treadle.cancel_anywhere if anywhere else contextlib.nullcontext
    started, felt, done, chance = [], [], False, random.Random(0)
    treadle.current().priority = 1
    threads = [treadle.spawn(work, random.Random(seed)) for seed in range(size)]
    try:
        wait_until(lambda: len(started) == size)
        while felt.count("cancel") < blows or "time-out" not in felt:
            for thread in chance.choices(threads, k=5):
                assert thread.is_alive(), thread.join()
                thread.cancel()
            treadle.sleep(0.0002)
    finally:
        done = True
    join_all(threads)


@lengths
@stormy
def test_nested_with_blocks_give_everything_back(blows, carriers):
    def step(chance):
        with semaphore, mutex:
            inside.append(True)
            try:
                chance.choice([treadle.yield_now, lambda: spin_for(0.0002)])()
                assert len(inside) == 1
            finally:
                inside.pop()

    semaphore, mutex, inside = treadle.BoundedSemaphore(5), treadle.Mutex(), []
    storm(step, blows, 50)
    assert (semaphore.value, mutex.locked()) == (5, False)


@lengths
@stormy
def test_a_condition_and_an_rwlock_end_up_free(blows, carriers):
    def step(chance):
        with chance.choice([lock.reading, lock.writing])():
            treadle.yield_now()
        with condition, condition:
            condition.notify(chance.randrange(3))
            condition.wait(0.0005)

    lock, mutex = treadle.RWLock(), treadle.Mutex(recursive=True)
    condition = treadle.Condition(mutex)
    storm(step, blows, 20)
    with lock.writing(timeout=0):
        assert not mutex.locked()


@lengths
@stormy
def test_every_item_sent_is_received_once(blows, carriers):
    def step(chance):
        item, one, other = object(), *chance.sample(channels, 2)
        action = chance.randrange(3)
        if action == 0:
            one.send(item, timeout=0.002)
            sent.append(item)
        elif action == 1:
            received.append(one.receive(timeout=0.002))
        else:
            index, value = treadle.select(one.sending(item), other.receiving(), timeout=0.002)
            received.append(value) if index else sent.append(item)

    channels, sent, received = [treadle.Channel(capacity) for capacity in (0, 0, 2)], [], []
    storm(step, blows, 20)
    channels[2].close()
    assert sent
    assert collections.Counter([*received, *channels[2]]) == collections.Counter(sent)


@lengths
@stormy
def test_the_runtime_stays_whole_under_cancel_anywhere(blows, carriers):
    """The user's own state may be torn here, so nothing is held across two calls."""

    def step(chance):
        with treadle.timeout(PATIENCE), treadle.no_preempt():
            treadle.yield_now()
        treadle.spawn(int).join()
        semaphore.release()
        semaphore.acquire(timeout=0.0002)
        chance.choice([event.set, event.clear])()
        event.wait(0.0002)
        treadle.select(channel.sending(0), channel.receiving(), timeout=0.001)
        with treadle.Group() as group:
            group.spawn(int)
        with treadle.Group() as group:
            group.spawn(treadle.Event().wait)
            group.cancel()

    semaphore, event, channel = treadle.Semaphore(0), treadle.Event(), treadle.Channel()
    before = set(treadle.threads())
    storm(step, blows, 8, anywhere=True)
    wait_until(lambda: set(treadle.threads()) <= before)
    permits = semaphore.value
    semaphore.release()
    assert semaphore.value == permits + 1, "a waiter was left on the semaphore"
    with pytest.raises(TimeoutError):
        treadle.select(channel.sending(0), channel.receiving(), timeout=0)
