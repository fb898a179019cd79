"""The timer heap, under seeded random operations, against a dictionary."""

import math
import random

import pytest


def members(task):
    """Every task in a heap. On the way this checks the links, and that no child is due before its parent."""
    found, pending = [], [] if task is None else [task]
    while pending:
        found.append(parent := pending.pop())
        before, child = parent, parent.timer_child
        while child is not None:
            assert child.timer_previous is before and child.wake_at >= parent.wake_at
            pending.append(child)
            before, child = child, child.timer_next
    return found


@pytest.mark.parametrize("seed", range(20))
def test_the_earliest_timer_is_first_and_none_is_lost(core, seed):
    choose, timers, model = random.Random(seed), core.timers.Timers(), {}
    tasks = [core.task.Task() for _ in range(choose.choice([3, 12, 60]))]
    times = choose.choice([4, 1000])  # few, so that there are ties, or many
    for _ in range(300):
        task = timers.first if model and choose.random() < 0.2 else choose.choice(tasks)
        if task in model:
            timers.remove(task)
            del model[task]
            assert (task.wake_at, task.timer_child, task.timer_next, task.timer_previous) == (
                math.inf,
                None,
                None,
                None,
            )
        else:
            model[task] = float(choose.randrange(times))
            timers.add(task, model[task])
        assert timers.earliest == min(model.values(), default=math.inf) == model.get(timers.first, math.inf)
        assert sorted(map(id, members(timers.first))) == sorted(map(id, model))
    fired = []
    while timers.first is not None:
        fired.append(timers.earliest)
        timers.remove(timers.first)
    assert fired == sorted(model.values())


def test_a_task_has_one_timer_at_most(core):
    timers, task = core.timers.Timers(), core.task.Task()
    with pytest.raises(AssertionError):
        timers.remove(task)
    timers.add(task, 1.0)
    with pytest.raises(AssertionError):
        timers.add(task, 2.0)


def test_it_needs_the_guard(unguarded_core):
    with pytest.raises(AssertionError):
        unguarded_core.timers.Timers().add(unguarded_core.task.Task(), 1.0)
