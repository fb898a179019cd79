"""Runs one scenario in a child process, and turns whatever becomes of that process into a `Result`."""

from __future__ import annotations

import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import IO

from ..carrier.system.windows import WINDOWS
from .catalog import Scenario
from .terminal import command_line

GRACE = 10.0  # How much longer than its own watchdogs a silent child gets before it is killed.
OUTPUT_LIMIT = 256 * 1024


@dataclass(frozen=True)
class Settings:
    seconds: float
    carriers: int
    threads: int | None
    quantum: float
    seed: int
    patience: float


@dataclass
class Result:
    scenario: str
    command: str
    status: str = "running"  # Ends as "passed", "failed", "hung", "crashed" or "interrupted".
    reason: str | None = None
    engine: str | None = None
    seconds: float = 0.0
    operations: int = 0
    switches: int = 0
    preemptions: int = 0
    migrations: int = 0
    peak_memory: int | None = None
    notes: list[str] = field(default_factory=list)
    output: str = ""


def run_scenario(scenario: Scenario, settings: Settings, progress: Callable[[Result], None]) -> Result:
    """Run `scenario` to its end, calling `progress` as figures arrive. The child never outlives the call."""
    result = Result(scenario.name, _command(scenario, settings))
    arguments = [json.dumps(asdict(scenario)), json.dumps(asdict(settings))]
    with tempfile.TemporaryFile() as output:
        # -P keeps a file in the current folder, such as queue.py, from hiding a module that the child needs.
        child = subprocess.Popen(
            [sys.executable, "-P", "-u", "-m", f"{__package__}.child", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=output,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        )
        try:
            _follow(child, result, settings.patience + GRACE, progress)
        except KeyboardInterrupt:
            result.status, result.reason = "interrupted", "stopped by Ctrl-C"
        finally:
            child.kill()
            child.wait()
        result.output = _read_ends(output)
    _judge(result, child.returncode)
    return result


def _follow(child: subprocess.Popen[bytes], result: Result, limit: float, progress: Callable[[Result], None]) -> None:
    """Copy the child's reports into `result` until it exits, or says nothing for `limit` seconds."""
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_forward, args=(child.stdout, lines), daemon=True).start()
    heard = time.monotonic()
    while time.monotonic() - heard < limit:
        try:
            line = lines.get(timeout=0.5)
        except queue.Empty:
            if child.poll() is not None:
                return  # A process that the scenario forked still holds the pipe.
            continue
        if not line:
            try:
                child.wait(limit)
                return
            except subprocess.TimeoutExpired:
                break
        heard = time.monotonic()
        _record(result, line)
        progress(result)
    if result.status in ("running", "passed"):
        result.status, result.reason = "hung", f"the process was silent for {limit:g} s, and was killed"


def _forward(pipe: IO[bytes], lines: queue.SimpleQueue[bytes]) -> None:
    with pipe:
        for line in pipe:
            lines.put(line)
    lines.put(b"")


def _record(result: Result, line: bytes) -> None:
    try:
        report = json.loads(line)
    except ValueError:
        return  # The child died in mid-line, or something printed while the interpreter started.
    # One thread's failure can race with the main thread's report that all is well.
    if isinstance(report, dict) and result.status in ("running", "passed"):
        vars(result).update(report)


def _judge(result: Result, code: int) -> None:
    """Account for a child that gave no verdict, or that passed and then did not exit cleanly."""
    if result.status == "running" or (result.status == "passed" and code != 0):
        if code == 1 and "Timeout (" in result.output:
            result.status, result.reason = "hung", "the interpreter stopped running Python code"
        elif code < 0:
            result.status, result.reason = "crashed", f"killed by {_signal_name(-code)}"
        else:
            result.status, result.reason = "crashed", f"the process exited unexpectedly, with status {code}"


def _signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"


def _read_ends(file: IO[bytes]) -> str:
    """The file's text; of a long one, the start and the end."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if size <= OUTPUT_LIMIT:
        return file.read().decode(errors="replace")
    head = file.read(OUTPUT_LIMIT // 2)
    file.seek(-OUTPUT_LIMIT // 2, os.SEEK_END)
    return (head + b"\n[%d bytes left out]\n" % (size - OUTPUT_LIMIT) + file.read()).decode(errors="replace")


def _command(scenario: Scenario, settings: Settings) -> str:
    """The command line that runs this scenario again with the same settings."""
    words = ["treadle", "stress", scenario.name]
    for name, value in asdict(settings).items():
        if value is not None:
            words += [f"--{name}", str(value).removesuffix(".0")]
    if not WINDOWS and (engine := os.environ.get("TREADLE_ENGINE")):
        words.insert(0, f"TREADLE_ENGINE={engine}")
    return command_line(*words)
