"""Runs one suite on one side. After a crash or a hang, a new process goes on from the next test."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from .outcomes import Run

SIDES = {"python": [], "treadle": ["-m", "treadle", "run"]}
ISOLATE = [sys.executable, str(Path(__file__).with_name("isolate.py"))]
MOST_PROCESSES = 20  # for one run; the tests that are left then have no result
TIME_TO_DUMP = 5


def can_isolate():
    return subprocess.run([*ISOLATE, "true"], capture_output=True, timeout=60).returncode == 0


@dataclass
class Runner:
    python: str
    logs: Path
    patience: float  # seconds without a line in the journal
    isolate: bool
    only: str = ""
    sdists: dict[str, Path] = field(default_factory=dict)
    stopping: threading.Event = field(default_factory=threading.Event)

    def run(self, suite, side):
        folder = self.logs / suite.name / side
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        run, began = Run(), time.monotonic()
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            directory = unpack(self.sdists[suite.name], scratch) if suite.name in self.sdists else Path(scratch)
            for number in range(MOST_PROCESSES):
                journal, orders = folder / f"journal-{number}", folder / f"orders-{number}"
                journal.touch()
                choice = {"only": self.only, "left_out": list(suite.left_out), "behind": list(run.outcomes)}
                orders.write_text(json.dumps({"journal": str(journal), **choice}))
                ending = self.watch(self.start(suite, side, orders, directory, scratch), journal)
                if not run.add(journal, ending) or self.stopping.is_set():
                    break
        with suppress(FileNotFoundError):
            run.refused = sorted(set((folder / "refused").read_text().splitlines()))
        run.seconds = time.monotonic() - began
        return run

    def start(self, suite, side, orders, directory, scratch):
        program = ["run_pytest", orders, *suite.pytest] if suite.pytest else ["run_unittest", orders, suite.unittest]
        command = [*ISOLATE * self.isolate, self.python, *SIDES[side], "-m", *program]
        variables = {name: value for name, value in os.environ.items() if is_passed_on(name)}
        variables |= {"LOOPBACK_GUARD": str(orders.with_name("refused")), "TMPDIR": scratch}
        if (directory / "src").is_dir():
            variables["PYTHONPATH"] = str(directory / "src")
        with open(orders.with_name("output"), "a") as output:
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            return subprocess.Popen(command, cwd=directory, env=variables, start_new_session=True, **streams)

    def watch(self, process, journal):
        """Waits for the process, and ends what it left behind. Returns its exit code, or None if it hung."""
        size, deadline = 0, time.monotonic() + self.patience
        try:
            while time.monotonic() < deadline and not self.stopping.is_set():
                with suppress(subprocess.TimeoutExpired):
                    return process.wait(0.2)
                if journal.stat().st_size != size:
                    size, deadline = journal.stat().st_size, time.monotonic() + self.patience
            process.send_signal(signal.SIGABRT)  # faulthandler writes the stacks
            with suppress(subprocess.TimeoutExpired):
                process.wait(TIME_TO_DUMP)
            return None
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def is_passed_on(variable):
    """A proxy on loopback would lead past it, and the others change what the tests do."""
    return not variable.lower().endswith("_proxy") and not variable.startswith(("PYTEST_", "PYTHONUNBUFFERED"))


def unpack(sdist, scratch):
    with tarfile.open(sdist) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(scratch)
    return Path(scratch, sdist.name.removesuffix(".tar.gz"))
