"""The wait queue, under seeded random operations, against sorted lists."""

import random
from itertools import groupby

import pytest


def chain(first, link):
    while first is not None:
        yield first
        first = getattr(first, link)


def check_links(queue, expected):
    assert list(chain(queue.first, "next")) == expected
    assert list(chain(queue.last, "previous")) == expected[::-1]
    for _, members in groupby(expected, key=lambda waiter: waiter.level):
        level = list(members)
        peers = [None] if len(level) == 1 else [level[-1], *[None] * (len(level) - 2), level[0]]
        assert [waiter.peer for waiter in level] == peers


@pytest.mark.parametrize("seed", range(20))
def test_waiters_are_in_order_of_priority_and_arrival_and_owners_are_due_the_highest(core, seed):
    choose, waitqueue = random.Random(seed), core.waitqueue
    model = {core.task.WaitQueue(): [] for _ in range(3)}
    tasks, owners = ([core.task.Task() for _ in range(count)] for count in (choose.choice([4, 30]), 2))
    levels = choose.choice([[32], [31, 32, 33], range(core.codes.LEVELS)])
    for _ in range(300):
        task, queue = choose.choice(tasks), choose.choice(list(model))
        waiter = task.waiter
        if choose.random() < 0.15:
            waitqueue.set_owner(queue, choose.choice([None, *owners]))
        elif waiter.queue is None:
            task.level = choose.choice(levels)
            waitqueue.add(queue, waiter, task)
            model[queue].append(waiter)
            assert (waiter.task, waiter.queue, waiter.level) == (task, queue, task.level)
        else:
            model[waiter.queue].remove(waiter)
            waitqueue.remove(waiter)
            assert {waiter.task, waiter.queue, waiter.next, waiter.previous, waiter.peer} == {None}
        for queue, waiters in model.items():
            check_links(queue, sorted(waiters, key=lambda waiter: -waiter.level))
        for owner in owners:
            contended = [queue for queue, waiters in model.items() if waiters and queue.owner is owner]
            assert sorted(chain(owner.owned, "next_owned"), key=id) == sorted(contended, key=id)
            lent = [waiter.level for queue in contended for waiter in model[queue]]
            assert waitqueue.due_level(owner) == max([owner.base_level, *lent])


def test_a_waiter_is_in_one_queue_at_most(core):
    task = core.task.Task()
    with pytest.raises(AssertionError):
        core.waitqueue.remove(task.waiter)
    core.waitqueue.add(core.task.WaitQueue(), task.waiter, task)
    with pytest.raises(AssertionError):
        core.waitqueue.add(core.task.WaitQueue(), task.waiter, task)


def test_it_needs_the_guard(unguarded_core):
    task = unguarded_core.task.Task()
    with pytest.raises(AssertionError):
        unguarded_core.waitqueue.add(unguarded_core.task.WaitQueue(), task.waiter, task)
