"""A thread with no name is called after its function, wherever it is shown."""

import functools
import io
import json
import re
from unittest.mock import Mock

import pytest
import treadle
from support import wait_until, wait_until_blocked
from treadle.runtime.sched import control

touched = []


def fetch(*args):
    pass


class Job:
    def __call__(self):
        pass

    def step(self):
        pass


class Wrapper(Job):
    def __init__(self, wrapped=None):
        self.__wrapped__ = wrapped or self


class SlottedWrapper:
    __slots__ = ("__wrapped__",)

    def __init__(self, wrapped):
        self.__wrapped__ = wrapped

    def __call__(self):
        pass


class Nosy(Job):
    def __getattribute__(self, name):
        touched.append(name)
        raise ZeroDivisionError

    __name__ = __wrapped__ = property(touched.append)


class Curried(functools.partial):
    pass


class Misnamed(Job):
    def __init__(self):
        self.__name__ = self.__wrapped__ = 5


class Crawler(treadle.Thread):
    _function = _name = None  # a subclass may have attributes of its own

    def run(self):
        pass


def dumped():
    treadle.dump(out := io.StringIO())
    return out.getvalue()


def number_of(thread):
    return re.fullmatch(r"thread-(\d+)", thread.name)[1]


CALLABLES = {
    "function": (lambda: fetch, "fetch"),
    "lambda": (lambda: lambda: None, "lambda"),
    "builtin": (lambda: [].copy, "copy"),
    "class": (lambda: Job, "Job"),
    "method": (lambda: Job().step, "step"),
    "object": (Job, "Job"),
    "partial": (lambda: Curried(functools.partial(Job().step)), "step"),
    "decorated": (lambda: functools.cache(fetch), "fetch"),
    "wrapper": (lambda: Wrapper(functools.partial(SlottedWrapper(fetch))), "fetch"),
    "ring of wrappers": (Wrapper, "Wrapper"),
    "mock": (Mock, "Mock"),
    "hostile": (Nosy, "Nosy"),
    "misnamed": (Misnamed, "Misnamed"),
    "subclass": (None, "Crawler"),
}


@pytest.mark.parametrize(("make", "name"), CALLABLES.values(), ids=CALLABLES)
def test_a_dump_and_a_trace_name_any_callable(make, name, tmp_path):
    def main():
        thread = treadle.Thread(make()) if make else Crawler()
        thread.stop()
        thread.start()
        text = dumped()
        thread.resume()
        thread.join()
        return f"{name} #{number_of(thread)}", text

    with treadle.trace(tmp_path / "t.json"):
        expected, text = treadle.run(main)
    assert f"  {expected}" in text.splitlines()
    assert expected in [event["name"] for event in json.loads((tmp_path / "t.json").read_text())["traceEvents"]]
    assert touched == []


def test_owners_joins_and_deadlocks_use_the_same_names():
    mutex, gate = treadle.Mutex(), treadle.Semaphore(0)

    def hold():
        with mutex:
            gate.acquire()
            with pytest.raises(treadle.Deadlock) as caught:
                threads[1].join()
        return str(caught.value)

    def want():
        with mutex:
            pass

    def watch():
        return threads[0].join()

    def main():
        for function in (hold, want, watch):
            threads.append(treadle.spawn(function))
            wait_until_blocked(threads[-1])
        text = dumped()
        gate.release()
        return text, threads[2].join()

    threads = []
    text, deadlock = treadle.run(main)
    holder, waiter, watcher = map("{} #{}".format, ("hold", "want", "watch"), map(number_of, threads))
    assert f"\n  {holder} waits on <Semaphore" in text
    assert f"\n  {waiter} waits on <Mutex locked by {holder}, 1 waiting>\n" in text
    assert f"\n  {watcher} waits for {holder}\n" in text
    assert f"{holder} waits for {waiter}\n" in deadlock and f"{waiter} waits for {holder}\n" in deadlock


def test_a_trace_names_threads_that_began_before_it_outlast_it_or_never_end(tmp_path):
    def older():
        gate.acquire()

    def younger():
        treadle.Event().wait()

    def traced_names(path):
        return {event["args"]["name"] for event in json.loads(path.read_text())["traceEvents"] if event["ph"] == "M"}

    def main():
        wait_until_blocked(old := treadle.spawn(older))
        with treadle.trace(tmp_path / "t.json"):
            gate.release()
            old.join()
            wait_until_blocked(young := treadle.spawn(younger, daemon=True))
        return {f"older #{number_of(old)}", f"younger #{number_of(young)}"}

    gate = treadle.Semaphore(0)
    assert treadle.run(main) <= traced_names(tmp_path / "t.json")

    with treadle.trace(tmp_path / "t.json"), treadle.Runtime():
        wait_until_blocked(stuck := treadle.spawn(younger, daemon=True))
        control.abandon([stuck._task])
    assert f"younger #{number_of(stuck)}" in traced_names(tmp_path / "t.json")


def test_the_explorer_looks_through_wrappers_too():
    class Failing(Wrapper):
        def __call__(self):
            raise KeyError

    with pytest.raises(AssertionError, match="fetch #1"):
        treadle.stress.explore(lambda: treadle.spawn(Failing(fetch)).join(), runs=1)


def test_an_executors_jobs_are_called_after_their_functions_and_keep_its_name():
    def main():
        first, second = treadle.Event(), treadle.Event()
        with treadle.Executor(1) as executor:
            executor.submit(first.wait)
            executor.submit(second.wait)  # this one is started by its predecessor
            first.set()
            wait_until(lambda: "1 waiting" in repr(second))
            text = dumped()
            second.set()
            return text, executor.submit(lambda: treadle.current().name).result()

    text, name = treadle.run(main)
    assert re.search(r"\n  wait #\d+ waits on .*\n    Spawned at .*\n +executor.submit\(second.wait\)", text)
    assert re.fullmatch(r"Executor-\d+", name)
