"""Every scenario holds on the real runtime, and fails on one with a planted fault."""

import pytest
from stress_support import scenario_file, stress_one
from support import NATIVE
from treadle.stress import catalog

NAMES = [scenario.name for scenario in catalog.built_in() if scenario.name != "million"]


def passes(*args):
    result = stress_one(*args)
    assert result["status"] == "passed", f"{result['reason']}\n{result['output']}\n{result['command']}"
    assert result["output"] == ""
    assert result["operations"] > 0
    return result


@pytest.mark.parametrize("name", NAMES)
def test_briefly(name):
    passes(name, "--seconds", 0.1, "--seed", 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_under_preemption(name, carriers):
    result = passes(name, "--seconds", 1.5, "--carriers", carriers, "--seed", 2)
    # With a carrier to spare, a scenario in which few threads can run at once needs no preemption.
    assert result["preemptions"] > 0 or carriers > 1 or name == "handoff"
    assert result["migrations"] > 0 or carriers == 1 or not NATIVE


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_with_one_thread(name):
    passes(name, "--seconds", 0.1, "--threads", 1, "--seed", 3)


@pytest.mark.migration
@pytest.mark.native
def test_the_migration_scenario_preempts_and_moves_threads():
    result = passes("migration", "--seconds", 0.5, "--seed", 1)
    assert result["preemptions"] > 0
    assert result["migrations"] > 0
    assert result["notes"] == []


def test_many_parked_threads():
    result = passes("million", "--threads", 5000)
    assert result["notes"] == ["5,000 threads were parked at once"]
    assert result["operations"] == 25_001  # five for each thread, and one for each batch that is woken


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_a_million_parked_threads():
    result = passes("million")
    if len(result["notes"]) > 1:
        pytest.skip(f"too little memory for a million; {result['notes'][-1]}")
    assert result["notes"] == ["1,000,000 threads were parked at once"] and result["operations"] == 5_000_010


# A semaphore that is right but for one release, the fifth that has something to get wrong.
# Treadle's own scenarios then run on it.
FAULTY = """
    import itertools
    import treadle
    from treadle.stress.scenarios import books, semaphores

    releases = itertools.count(1)

    class Faulty:
        def __init__(self, value):
            self.value = value
            self.waiting = 0
            self.changed = treadle.Condition()

        def acquire(self, timeout=None):
            with self.changed:
                self.waiting += 1
                if got := self.changed.wait_for(lambda: self.value > 0, timeout):
                    self.value -= 1
                self.waiting -= 1
                return got

        def release(self):
            with self.changed:
                permits, wake = {fault}
                if not ((wake or self.waiting) and next(releases) == 5):
                    permits, wake = 1, True
                self.value += permits
                if wake:
                    self.changed.notify_all()

    books.Semaphore = semaphores.Semaphore = Faulty

    def stress_planted(load):
        semaphores.stress_{scenario}(load)
"""


def planted(folder, scenario, fault, *args):
    return stress_one(scenario_file(folder, FAULTY.format(scenario=scenario, fault=fault)), "--seconds", 0.1, *args)


@pytest.mark.parametrize("scenario", ["permits", "handoff"])
def test_the_planted_semaphore_passes_without_its_fault(tmp_path, scenario):
    assert planted(tmp_path, scenario, (1, True))["status"] == "passed"


def test_a_lost_wake_up_is_caught(tmp_path):
    result = planted(tmp_path, "handoff", (1, False), "--seconds", 30, "--patience", 0.7)
    assert result["status"] == "hung"
    assert "relay-0" in result["output"]
    assert "in acquire" in result["output"]


def test_a_double_grant_is_caught(tmp_path):
    result = planted(tmp_path, "permits", (2, True))
    assert result["status"] == "failed"
    assert result["reason"].startswith("double grant")


def test_a_leaked_permit_is_caught(tmp_path):
    result = planted(tmp_path, "permits", (0, True))
    assert (result["status"], result["reason"]) == ("failed", "leaked permit: 7 of 8 came back")


# Each replaces a name in a module of scenarios with something subtly wrong.
OTHER_FAULTS = {
    "mutex": ("locks", "books.Mutex = lambda recursive: Open()", "double grant"),
    "channel": ("channels", "channels.Channel = Lossy", "items were sent"),
    "cancel": ("cancellation", "cancellation.shield = contextlib.nullcontext", "inside shield"),
    "timeouts": ("cancellation", "cancellation.timeout = lambda s: treadle.timeout(s / 9)", "fired early"),
    "migration": ("state", "state.threading = Unlocal()", "another's threading.local"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHER_FAULTS)
def test_other_planted_faults_are_caught(tmp_path, name):
    if name == "migration" and not NATIVE:
        pytest.skip("on the greenlet engine a threading.local is the carrier's anyway")
    module, plant, reason = OTHER_FAULTS[name]
    source = f"""
        import contextlib, threading, types
        import treadle
        from treadle.stress.scenarios import books, {module}

        class Open:
            def acquire(self, timeout=None): return True
            def release(self, *exception): pass
            __enter__, __exit__ = acquire, release

        class Lossy:
            def __init__(self, capacity): self.real = treadle.Channel(capacity)
            def __getattr__(self, name): return getattr(self.real, name)
            def send(self, item, timeout):
                if item != (0, 1):
                    self.real.send(item, timeout)

        class Unlocal:
            local = types.SimpleNamespace
            def __getattr__(self, name): return getattr(threading, name)

        {plant}

        def stress_planted(load):
            {module}.stress_{name}(load)
    """
    result = stress_one(scenario_file(tmp_path, source), "--seconds", 20)
    assert result["status"] == "failed"
    assert reason in result["reason"]
