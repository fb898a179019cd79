"""The interpreter's own tests of `threading`'s primitives, on ours, from OS threads and from green threads."""

import threading
import unittest

import pytest
import treadle

lock_tests = pytest.importorskip("test.lock_tests", reason="this interpreter was installed without its tests")

OURS = {
    "SemaphoreTests": {"semtype": treadle.Semaphore},
    "BoundedSemaphoreTests": {"semtype": treadle.BoundedSemaphore},
    "ConditionTests": {"condtype": treadle.Condition},
    "EventTests": {"eventtype": treadle.Event},
    "BarrierTests": {"barriertype": treadle.Barrier},
    "RLockTests": {"locktype": lambda: treadle.Mutex(recursive=True)},
}

OWN_REPR = "it pins the text of threading's repr, and ours shows the waiters instead of an address"
EXCLUDED = {
    "SemaphoreTests.test_repr": OWN_REPR,
    "BoundedSemaphoreTests.test_repr": OWN_REPR,
    "EventTests.test_repr": OWN_REPR,
    "BarrierTests.test_repr": OWN_REPR,
    "RLockTests.test_repr": OWN_REPR,
    "RLockTests.test_repr_count": OWN_REPR,
    "RLockTests.test_locked_repr": OWN_REPR,
    "EventTests.test_at_fork_reinit": "it reads the private lock inside threading's Event, and ours has none",
}


CASES = [
    (suite, name)
    for suite in OURS
    for name in unittest.defaultTestLoader.getTestCaseNames(getattr(lock_tests, suite))
    if f"{suite}.{name}" not in EXCLUDED
]


def run_case(suite, name):
    base = getattr(lock_tests, suite)
    case = type(suite, (base,), {key: staticmethod(make) for key, make in OURS[suite].items()})(name)
    case.debug()


@pytest.mark.slow
@pytest.mark.parametrize(("suite", "name"), CASES)
def test_on_os_threads(suite, name):
    run_case(suite, name)


@pytest.mark.thorough
@pytest.mark.native  # the suite tells threads apart by `threading.get_ident`
@pytest.mark.parametrize(("suite", "name"), CASES)
def test_on_green_threads(suite, name, monkeypatch):
    def start(fn, args):
        return treadle.spawn(fn, *args).ident

    monkeypatch.setattr(lock_tests, "start_new_thread", start)
    treadle.run(run_case, suite, name, carriers=2)


HOOKED = {
    "LockTests": {"locktype": threading.Lock},
    "RLockTests": {"locktype": threading.RLock},
    "ConditionTests": {"condtype": threading.Condition},
    "EventTests": {"eventtype": threading.Event},
    "BarrierTests": {"barriertype": threading.Barrier},
}


@pytest.mark.slow
@pytest.mark.native
@pytest.mark.parametrize("suite", HOOKED)
def test_threading_s_own_on_green_threads(suite, monkeypatch):
    base = getattr(lock_tests, suite)
    kind = type(suite, (base,), {key: staticmethod(make) for key, make in HOOKED[suite].items()})
    monkeypatch.setattr(lock_tests, "start_new_thread", lambda fn, args: treadle.spawn(fn, *args).ident)
    for name in unittest.defaultTestLoader.getTestCaseNames(base):
        treadle.run(kind(name).debug, carriers=2)
