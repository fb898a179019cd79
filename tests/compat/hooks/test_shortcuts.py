"""The compiled shortcuts for `Queue`, `Condition` and `Event` are taken, and cannot be told from the library's code."""

import functools
import inspect
import queue
import random
import sys
import threading
from contextlib import contextmanager
from unittest import mock

import pytest
import treadle
from support import PATIENCE, script_output, wait_until, wait_until_blocked

pytestmark = pytest.mark.native


def green(test):
    """Runs the test as the first thread of a runtime."""

    @functools.wraps(test)
    def run(carriers, **arguments):
        treadle.run(functools.partial(test, carriers, **arguments), carriers=carriers)

    return run


def parked(fn, *args):
    wait_until_blocked(thread := treadle.spawn(fn, *args))
    return thread


def cancel(thread):
    thread.cancel()
    with pytest.raises(treadle.ThreadCancelled):
        thread.join(PATIENCE)


@contextmanager
def library_calls():
    """The names of the functions of `queue` and `threading` that the calling thread runs in the block."""
    names = []

    def note(frame, event, argument):
        if event == "call" and frame.f_globals["__name__"] in ("queue", "threading"):
            names.append(frame.f_code.co_qualname)

    sys.setprofile(note)
    try:
        yield names
    finally:
        sys.setprofile(None)


def on_os_thread(fn, *args):
    thread = threading.Thread(target=fn, args=args, daemon=True)
    thread.start()
    return thread


@green
def test_a_green_thread_takes_the_shortcuts(carriers):
    items, event, condition = queue.Queue(), threading.Event(), threading.Condition(threading.Lock())
    with condition, library_calls() as calls:
        items.put(1)
        assert items.get() == 1
        assert event.wait(0.001) is False
        event.set()
        assert event.wait() is True
        assert condition.wait(0.001) is False
    assert calls == []
    assert not condition._waiters and not event._cond._waiters


def test_an_os_thread_runs_the_librarys_methods():
    items = queue.Queue()
    with treadle.Runtime(), library_calls() as calls:
        items.put(1)
        assert items.get() == 1
    assert {"Queue.put", "Queue.get"} <= set(calls)


@pytest.mark.parametrize("name", ["Queue.get", "Queue.put", "Event.set", "Event.wait", "Condition.wait"])
@green
def test_a_method_looks_as_it_did(carriers, name):
    kind, attribute = name.split(".")
    method = getattr(getattr(queue if kind == "Queue" else threading, kind), attribute)
    plain = inspect.unwrap(method)
    assert method is not plain and inspect.isfunction(method)
    assert (method.__qualname__, method.__doc__, method.__defaults__) == (name, plain.__doc__, plain.__defaults__)
    assert list(inspect.signature(method, follow_wrapped=False).parameters) == list(inspect.signature(plain).parameters)


def play(seed):
    """Random calls, none of which waits for long. Returns what came of each, and the queue's state after it."""
    chance, record = random.Random(seed), []
    items = queue.Queue(chance.choice([0, 1, 3, -1, 2.5]))
    for number in range(60):
        block, timeout = chance.choice([True, False, 1, None]), chance.choice([0, 0.0, 1e-4, -1, "1", 2e-4])
        calls = [(items.put, number, block, timeout), (items.get, block, timeout)] * 12
        calls += [(items.task_done,), (items.put_nowait, None), (items.get_nowait,)] * 3
        calls += [(items.shutdown, chance.random() < 0.3)] if hasattr(items, "shutdown") else []
        call, *args = chance.choice(calls)
        try:
            outcome = call(*args)
        except Exception as error:
            outcome = type(error), error.args
        record.append((outcome, list(items.queue), items.unfinished_tasks, items.mutex.locked()))
    return record


@pytest.mark.parametrize("seed", range(12))
def test_random_calls_end_as_on_an_os_thread(seed):
    assert treadle.run(lambda: play(seed)) == play(seed)


@green
def test_a_subclass_keeps_its_hooks(carriers):
    class Doubling(queue.Queue):
        def _put(self, item):
            super()._put(2 * item)

    for kind, order in [(Doubling, [4, 2, 6]), (queue.LifoQueue, [3, 1, 2]), (queue.PriorityQueue, [1, 2, 3])]:
        items = kind()
        for item in (2, 1, 3):
            items.put(item)
        assert [items.get() for _ in order] == order


@pytest.mark.parametrize("on_class", [False, True], ids=["instance", "class"])
@green
def test_a_patched_hook_is_called_for_as_long_as_it_is_there(carriers, on_class):
    items = queue.Queue()
    items.put("real")
    with mock.patch.object(queue.Queue if on_class else items, "_get", return_value="mocked"):
        assert items.get() == "mocked"
    with mock.patch.object(threading.Condition if on_class else items.not_empty, "notify") as notify:
        items.put("more")
    notify.assert_called_once()
    with library_calls() as calls:
        assert items.get() == "real"
    assert calls == []


@green
def test_a_hook_borrowed_from_another_class_is_noticed(carriers):
    items = queue.Queue()
    items.put(1)
    items.put(2)
    with mock.patch.object(queue.Queue, "_get", queue.LifoQueue._get):
        assert items.get() == 2


@green
def test_its_fields_may_be_changed(carriers):
    items = queue.Queue(1)
    items.put(1)
    items.maxsize = 2
    items.put_nowait(2)
    with items.mutex:
        items.queue.clear()
        taker = parked(items.get)
        items.queue.append("direct")
    assert taker.join(PATIENCE) == "direct"


@green
def test_green_threads_and_os_threads_share_a_queue(carriers):
    items, taken = queue.Queue(2), []

    def give(first):
        for number in range(first, 2000, 4):
            items.put(number, timeout=PATIENCE)

    def take(_):
        for _ in range(500):
            taken.append(items.get(timeout=PATIENCE))
            items.task_done()

    starters = [treadle.spawn, on_os_thread] * 2
    for thread in [start(body, number) for number, start in enumerate(starters) for body in (give, take)]:
        thread.join(PATIENCE)
    assert (sorted(taken), items.unfinished_tasks) == (list(range(2000)), 0)


@green
def test_setting_an_event_wakes_both_kinds_of_thread(carriers):
    event, woken = threading.Event(), []
    threads = []
    for start in (treadle.spawn, on_os_thread, treadle.spawn):
        threads.append(start(lambda: woken.append(event.wait(PATIENCE))))
        wait_until(lambda: len(event._cond._waiters) == len(threads))
    event.set()
    for thread in threads:
        thread.join(PATIENCE)
    assert woken == [True] * 3


@green
def test_a_cancelled_waiter_takes_nothing_and_frees_the_lock(carriers):
    items = queue.Queue(1)
    first, second = parked(items.get), parked(items.get)
    cancel(first)
    items.put("only")
    assert second.join(PATIENCE) == "only"
    items.put("full")
    cancel(parked(items.put, "lost"))
    assert (list(items.queue), items.mutex.locked(), len(items.not_full._waiters)) == (["full"], False, 0)


@pytest.mark.skipif(not hasattr(queue, "ShutDown"), reason="new in 3.13")
@green
def test_shutting_down_ends_both_kinds_of_wait(carriers):
    empty, full = queue.Queue(), queue.Queue(1)
    full.put(1)
    for items, waiter in [(empty, parked(empty.get)), (full, parked(full.put, 2))]:
        items.shutdown()
        with pytest.raises(queue.ShutDown):
            waiter.join(PATIENCE)
    assert full.get() == 1


@green
def test_waiting_without_the_lock_is_refused(carriers):
    with pytest.raises(RuntimeError, match="un-acquired"):
        threading.Condition(threading.Lock()).wait()


@pytest.mark.parametrize("first", ["import queue", ""], ids=["imported before", "imported after"])
def test_a_programs_own_queue_module_is_left_alone(tmp_path, first):
    (tmp_path / "queue.py").write_text(
        "class Queue:\n    def __init__(self, size): pass\n    def get(self): return 7\n"
    )
    source = f"""
        import sys
        sys.path.insert(0, sys.argv[1])
        import treadle
        {first}
        def main():
            import queue
            print(queue.Queue(1).get(), hasattr(queue.Queue.get, "__wrapped__"))
        treadle.run(main)
    """
    assert script_output(source, tmp_path) == "7 False"


@pytest.mark.parametrize("name", ["queue.Queue", "threading.Event", "threading.Condition", "threading.Lock"])
def test_a_mock_that_is_there_as_the_runtime_starts_is_not_called(name):
    source = """
        import sys, treadle
        from unittest import mock
        with mock.patch(sys.argv[1]) as stand_in:
            treadle.run(int)
        print(stand_in.call_count)
    """
    assert script_output(source, name) == "0"
