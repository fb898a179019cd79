"""What release 7150426 documented can still be imported, and what it pickled still loads."""

import base64
import json
import pickle
import pkgutil
from importlib.util import find_spec
from pathlib import Path

import pytest
import treadle
import treadle.stress
from support import script_output

# Written by that release, uncompiled, in base64. Do not make them again with a later one.
PICKLES = json.loads(Path(__file__).with_name("released_pickles.json").read_text())
SYNC = """Barrier BoundedSemaphore Channel ChannelClosed Condition Event Mutex RWLock Semaphore SpinLock close fd_lock
    park read select sigwait waitpid write"""
OTHERS = """Cancelled Deadlock Executor Group JoinTimeout Policy Runtime State Stats Thread ThreadCancelled
    cancel_anywhere checkpoint current dump dump_on exit no_preempt patch run shield sleep spawn stats threads timeout
    trace wait_fds wait_for_coroutine wait_readable wait_writable yield_now"""
NAMES = {
    "treadle": f"{SYNC} {OTHERS}",
    "treadle.sync": SYNC,
    "treadle.stress": "ReplayError Report ScheduleFailure explore",
}


def load(name):
    return pickle.loads(base64.b64decode(PICKLES[name]))


@pytest.mark.parametrize("package", NAMES)
def test_every_name_is_where_it_was(package):
    module = pkgutil.resolve_name(package)
    assert set(NAMES[package].split()) <= set(module.__all__)
    assert [name for name in module.__all__ if not callable(getattr(module, name))] == []


@pytest.mark.native
@pytest.mark.skipif(find_spec("gunicorn") is None, reason="gunicorn is not installed")
def test_the_gunicorn_worker_is_where_it_was():
    script = "from gunicorn.util import load_class; print(load_class('treadle.compat.gunicorn.Worker').__name__)"
    assert script_output(script) == "Worker"


@pytest.mark.parametrize(
    ("name", "kind", "args"),
    [
        ("Cancelled", treadle.Cancelled, ()),
        ("Cancelled_by_timeout", treadle.Cancelled, ()),
        ("ThreadCancelled", treadle.ThreadCancelled, ("t was cancelled",)),
        ("JoinTimeout", treadle.JoinTimeout, ("t is still alive after 0 s",)),
        ("ChannelClosed", treadle.ChannelClosed, ("the channel is closed",)),
        ("Deadlock", treadle.Deadlock, ("a cycle",)),
        ("ScheduleFailure", treadle.stress.ScheduleFailure, ("failed",)),
        ("ReplayError", treadle.stress.ReplayError, ("changed",)),
    ],
)
def test_a_pickled_exception_loads(name, kind, args):
    error = load(name)
    assert (type(error), error.args) == (kind, args)


def test_a_pickled_exception_keeps_its_attributes():
    failure, leaving = load("ScheduleFailure"), load("exit")
    assert (failure.schedule, failure.kind, failure.runs, failure.seed) == ("treadle1:x", "deadlock", 3, 7)
    assert isinstance(leaving, SystemExit) and leaving.value == 7


def test_pickled_values_load():
    assert load("State") is treadle.State.SLEEPING
    assert load("Policy") is treadle.Policy.IO
    assert load("Report") == treadle.stress.Report(runs=1, steps=1, strategy="pct", seed=1)
    stats = load("Stats")
    assert (type(stats), stats.engine, stats.threads, stats.switches, stats.held) == (
        treadle.Stats,
        "greenlet",
        2,
        4,
        0,
    )


def test_a_pickled_class_or_function_loads_as_itself():
    assert load("every public name") == {name: getattr(treadle, name) for name in NAMES["treadle"].split()}


def test_a_pickle_loads_in_a_process_that_has_not_imported_treadle():
    script = "import base64, pickle, sys; print(pickle.loads(base64.b64decode(sys.argv[1])))"
    assert script_output(script, PICKLES["State"]) == "State.SLEEPING"
