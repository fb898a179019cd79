"""Reloads gunicorn again and again while wrk posts to it, and compares what the app saw with what wrk got."""

import contextlib
import json
import signal
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .meters import Figures
from .reloads_app import BEGUN, PIECE, PIECES, WHOLE
from .serving import PATIENCE, running, wait_for
from .sites import Site, gunicorn

KEPT_ALIVE, ONE_SHOT = 8, 2  # connections
SOCKET_ERRORS = ("connect", "read", "write", "timeout")
LONGEST_LOAD = 300  # seconds


@contextlib.contextmanager
def posting(site: Site, body: Path, connections: int, *options: str) -> Iterator[dict[str, Any]]:
    """Runs wrk for the length of the block. The dictionary is filled with its report at the end."""
    command = ["wrk", "-t1", f"-c{connections}", f"-d{LONGEST_LOAD}s", f"--timeout={PATIENCE:.0f}s", *options]
    command += [f"--script={Path(__file__).with_suffix('.lua')}", f"http://127.0.0.1:{site.port}/", "--", str(body)]
    report: dict[str, Any] = {}
    with tempfile.TemporaryFile() as output:
        with running(command, stop=signal.SIGINT, stdout=output, stderr=subprocess.STDOUT) as wrk:
            yield report
            if wrk.poll() is not None:
                raise RuntimeError(f"wrk ended before the reloads did, with status {wrk.returncode}")
        output.seek(0)
        report |= json.loads(output.readlines()[-1])


def wait_for_bodies(ledger: Path, count: int) -> None:
    wait_for(f"worker {ledger.name} to serve", lambda: ledger.read_bytes().count(WHOLE) >= count)


def next_worker(ledgers: Path, retired: list[str]) -> Path:
    """Waits until the `retired` workers have exited and another is under load, and returns that one's ledger."""

    def others() -> list[Path]:
        return [ledger for ledger in ledgers.iterdir() if ledger.name not in retired]

    wait_for("the old worker to exit", lambda: not any(Path("/proc", pid).exists() for pid in retired[-1:]))
    wait_for("a new worker", others)
    if len(found := others()) > 1:
        raise RuntimeError("a worker was replaced with no reload")
    wait_for_bodies(found[0], KEPT_ALIVE + ONE_SHOT)
    return found[0]


def under_load(library: str, count: int = 200) -> Figures:
    """An error is an answer that is not 2xx, a lost answer, or a socket error on a connection made for one request.

    A socket error on a kept-alive connection is reported, but is an error only if the app saw the request, which makes
    it a lost answer: a server may close an idle connection just as its client sends.
    """
    with tempfile.TemporaryDirectory() as folder:
        body, ledgers = Path(folder, "body"), Path(folder, "ledgers")
        body.write_bytes(PIECE * PIECES)
        ledgers.mkdir()
        retired: list[str] = []
        with (
            gunicorn(library, f"reloads_app:create({str(ledgers)!r})", "--graceful-timeout=10") as site,
            posting(site, body, KEPT_ALIVE) as kept_alive,
            posting(site, body, ONE_SHOT, "--header=Connection: close") as one_shot,
        ):
            for _ in range(count):
                retired.append(next_worker(ledgers, retired).name)
                site.arbiter.send_signal(signal.SIGHUP)
            # wrk leaves in the middle of the last worker's requests, so those are not compared. By then it has read
            # all that the others sent.
            last = next_worker(ledgers, retired)
            wait_for_bodies(last, last.read_bytes().count(WHOLE) + 10 * KEPT_ALIVE)
        events = {pid: (ledgers / pid).read_bytes() for pid in retired}
    answers = Counter(kept_alive["answers"]) + Counter(one_shot["answers"])
    lost = sum(seen.count(BEGUN) - answers[pid] for pid, seen in events.items())
    refused = kept_alive["non-2xx"] + one_shot["non-2xx"]
    return {
        "value": kept_alive["rate"] + one_shot["rate"],
        "bodies checked": sum(seen.count(BEGUN) for seen in events.values()),
        "truncated bodies": sum(seen.count(BEGUN) - seen.count(WHOLE) for seen in events.values()),
        "errors": lost + refused + sum(one_shot[kind] for kind in SOCKET_ERRORS),
        "lost answers": lost,
        "non-2xx errors": refused,
        **{f"one-shot {kind} errors": one_shot[kind] for kind in SOCKET_ERRORS},
        **{f"kept-alive {kind} errors": kept_alive[kind] for kind in SOCKET_ERRORS},
    }
