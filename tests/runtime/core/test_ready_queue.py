"""The ready queue, under seeded random operations, against one list in order of arrival."""

import random

import pytest


def due_next(model, boosted, starving, jammed):
    """The first of the most urgent level, unless a boosted task may pass it."""
    level = [task for task in model if task.level == max(task.level for task in model)]
    may_be_passed = level[0] not in boosted and (level[0].slice_expired or jammed) and not starving
    passers = [task for task in level if task in boosted and may_be_passed]
    return (passers or level)[0], bool(passers)


@pytest.mark.parametrize("seed", range(20))
def test_tasks_leave_by_priority_and_arrival_and_boosted_ones_pass_expired_slices(core, seed):
    choose, queue, model, boosted = random.Random(seed), core.readyqueue.ReadyQueue(), [], set()
    tasks = [core.task.Task() for _ in range(choose.choice([3, 12, 40]))]
    levels = choose.choice([[core.codes.DEFAULT_LEVEL], [0, 31, 32, 33, 63], range(core.codes.LEVELS)])
    for _ in range(400):
        task = choose.choice(tasks)
        if model and choose.random() < 0.3:
            queue.starving, queue.jammed = choose.random() < 0.2, choose.random() < 0.2
            expected, passes = due_next(model, boosted, queue.starving, queue.jammed)
            task = queue.pop()
            assert (task, queue.passing) == (expected, passes)
            model.remove(task)
        elif task in model:
            queue.remove(task)
            model.remove(task)
        else:
            task.level, task.slice_expired = choose.choice(levels), choose.random() < 0.5
            how = choose.choice(["back", "back", "boosted", "front"])
            queue.push_front(task) if how == "front" else queue.push(task, how == "boosted")
            model.insert(0 if how == "front" else len(model), task)
            (boosted.add if how == "boosted" else boosted.discard)(task)
            assert task.state == core.codes.RUNNABLE
        assert task in model or (task.next, task.previous) == (None, None)
        assert queue.count == len(model)
        assert queue.top == max((task.level for task in model), default=core.codes.IDLE_LEVEL)
        assert all(
            queue.has_boosted(level) == any(t.level == level and t in boosted for t in model) for level in levels
        )


def test_it_refuses_a_task_in_the_wrong_state(core):
    queue, task = core.readyqueue.ReadyQueue(), core.task.Task()
    for wrong in (queue.pop, lambda: queue.remove(task)):
        with pytest.raises(AssertionError):
            wrong()
    task.state = core.codes.ZOMBIE
    with pytest.raises(AssertionError):
        queue.push(task, False)


def test_it_needs_the_guard(unguarded_core):
    with pytest.raises(AssertionError):
        unguarded_core.readyqueue.ReadyQueue().push(unguarded_core.task.Task(), False)
