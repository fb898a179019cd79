"""The process in which one scenario runs.

It sends the runner lines of JSON on its standard output: figures ten times a second, then a verdict. Stacks, and
whatever the scenario prints, go to its standard error. An OS thread watches for a hang, and faulthandler, which
needs no GIL, watches that thread.
"""

from __future__ import annotations

import atexit
import faulthandler
import importlib
import importlib.machinery
import importlib.util
import inspect
import json
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from ..runtime.core import upcalls
from ..runtime.diagnostics.dump import dump
from ..runtime.diagnostics.stats import stats
from ..runtime.sched.waiting import sleep
from ..runtime.threads.lifecycle import Runtime
from ..runtime.threads.thread import current, spawn
from . import memory
from .catalog import Scenario
from .load import Load, check
from .runner import Settings

INTERVAL = 0.1
HECKLE_EVERY = 5  # quanta
OVERRUN = 12  # A scenario that is still counting may outlast its time by this many times `patience`.


class Watch:
    """Reports on the scenario, and ends the process at the first sign of trouble."""

    def __init__(self, settings: Settings) -> None:
        self.load: Load | None = None
        self._settings = settings
        self._runner = os.dup(1)
        self._verdicts: list[object] = []
        os.dup2(2, 1)

    def start(self) -> None:
        faulthandler.enable()
        sys.unraisablehook = lambda event: self.fail(event.exc_value or RuntimeError(event.err_msg))
        threading.excepthook = self._uncaught
        upcalls.failure_reported = self.fail
        threading.Thread(target=self._patrol, name="stress-watch", daemon=True).start()

    def fail(self, error: BaseException) -> NoReturn:
        reason = traceback.format_exception_only(error)[0].strip()
        if isinstance(error, AssertionError) and error.args:
            reason = str(error)
        self._end("failed", reason, lambda: _print_failure(error))

    def send(self, **verdict: str) -> None:
        figures: dict[str, Any] = {"peak_memory": memory.peak()}
        if self.load is not None:
            now = stats()
            figures |= {name: getattr(now, name) for name in ("engine", "switches", "preemptions", "migrations")}
            figures |= {"operations": self.load.operations, "notes": self.load.notes}
            figures["seconds"] = round(time.monotonic() - self.load.started, 3)
        try:
            os.write(self._runner, json.dumps(figures | verdict).encode() + b"\n")
        except OSError:
            os._exit(1)  # The runner has gone, and nobody else would stop this process.

    def _uncaught(self, event: threading.ExceptHookArgs) -> None:
        if event.exc_value is not None and not isinstance(event.exc_value, SystemExit):
            self.fail(event.exc_value)

    def _patrol(self) -> None:
        patience = self._settings.patience
        overrun = OVERRUN * patience
        advanced = time.monotonic()
        armed = -1.0
        operations = None
        while not self._verdicts:
            now = time.monotonic()
            if now - armed > 1:
                faulthandler.dump_traceback_later(patience + 2, exit=True)
                armed = now
            self.send()
            if self.load is not None and (latest := self.load.operations) != operations:
                operations, advanced = latest, now
            # Starting up and importing get longer than a short patience would allow.
            if now - advanced > (patience if self.load is not None else max(patience, 10)):
                self._end("hung", f"no operation finished for {now - advanced:.1f} s", _print_stacks)
            if self.load and not self.load.may_overrun and now - self.load.started > self._settings.seconds + overrun:
                self._end("hung", f"still running {overrun:g} s after its time was up", _print_stacks)
            time.sleep(INTERVAL)

    def _end(self, status: str, reason: str, explain: Callable[[], None]) -> NoReturn:
        # The first to append reports. This takes no lock, since locks are among the things under test.
        self._verdicts.append(explain)
        while self._verdicts[0] is not explain:
            time.sleep(INTERVAL)
        try:
            self.send(status=status, reason=reason[:1000])
            sys.stdout.flush()
            explain()
            sys.stderr.flush()
        finally:
            os._exit(1)


def _print_failure(error: BaseException) -> None:
    print(f"In thread {current().name}:", file=sys.stderr)
    traceback.print_exception(error)


def _print_stacks() -> None:
    print("Green threads:", file=sys.stderr, flush=True)
    dump(sys.stderr)
    print("\nOS threads:", file=sys.stderr, flush=True)
    faulthandler.dump_traceback()


def _import(scenario: Scenario) -> Callable[..., object]:
    if scenario.module is not None:
        module = importlib.import_module(scenario.module)
    else:
        assert scenario.path is not None
        sys.path.insert(0, str(Path(scenario.path).parent))  # As for a script, its neighbours can be imported.
        loader = importlib.machinery.SourceFileLoader("__scenario__", scenario.path)
        spec = importlib.util.spec_from_file_location(loader.name, scenario.path, loader=loader)
        assert spec is not None
        module = sys.modules[loader.name] = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
    function: Callable[..., object] = getattr(module, scenario.function)
    return function


def _heckle(load: Load) -> None:
    """Wake again and again, at the top priority. Slices alone would seldom preempt threads that often block.

    There is a heckler for each carrier, and all wake at the same instants, so that every carrier is wanted at once.
    """
    period = max(HECKLE_EVERY * load.quantum, 0.001)
    while load.running:
        sleep(period - time.monotonic() % period)


def _play(function: Callable[..., object], load: Load, threads: int | None, watch: Watch) -> None:
    for _ in range(load.runtime.carriers):
        spawn(_heckle, load, name="heckler", priority=31, daemon=True)
    options = {}
    if threads is not None:
        if "threads" in inspect.signature(function).parameters:
            options["threads"] = threads
        else:
            load.note("--threads has no effect: the scenario has no `threads` parameter")
    try:
        outcome = function(load, **options)
        check(not inspect.isgenerator(outcome), "the scenario is a generator, so none of it ran: remove its `yield`")
    except BaseException as error:
        watch.fail(error)


def _insist_on_operations(watch: Watch) -> None:
    if watch.load is not None and not watch.load.operations:
        watch.fail(AssertionError("the scenario counted no operation: loop over `me.rounds()`, or call `me.count()`"))


def main(scenario: Scenario, settings: Settings) -> None:
    watch = Watch(settings)
    watch.start()
    atexit.register(_insist_on_operations, watch)  # by then its OS threads too have counted, or failed
    # With a GIL, carriers would otherwise take turns only every 5 ms.
    sys.setswitchinterval(min(sys.getswitchinterval(), max(settings.quantum, 1e-5)))
    try:
        function = _import(scenario)
        with Runtime(carriers=settings.carriers, quantum=settings.quantum) as runtime:
            watch.load = Load(
                runtime, seconds=settings.seconds, quantum=settings.quantum, seed=settings.seed, fail=watch.fail
            )
            spawn(_play, function, watch.load, settings.threads, watch, name="scenario").join()
    except BaseException as error:
        watch.fail(error)
    watch.send(status="passed")


if __name__ == "__main__":
    main(Scenario(**json.loads(sys.argv[1])), Settings(**json.loads(sys.argv[2])))
