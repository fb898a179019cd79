"""Runs the dask recipe that docs/libraries.md prints."""

import re
import subprocess
import sys
import textwrap

import pytest
from support import ROOT, script_environment

pytestmark = [pytest.mark.native, pytest.mark.slow, pytest.mark.timeout(150)]

CHECK = """
    import os, time, support
    from distributed import Client, LocalCluster

    def task(n):
        deadline = time.monotonic() + 30
        while treadle.stats().threads < 50 and time.monotonic() < deadline and not os.path.exists(f"{os.getpid()}"):
            time.sleep(0.01)
        open(f"{os.getpid()}", "w").close()
        return n * n, os.getpid(), treadle.current().name, treadle.stats().threads, support.os_thread_count()

    if __name__ == "__main__":
        os.chdir(os.path.dirname(__file__))
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
        with LocalCluster(n_workers=2, threads_per_worker=100, **options) as cluster, Client(cluster) as client:
            use_green_threads(client)
            squares, pids, names, green, os_threads = zip(*client.gather(client.map(task, range(200))))
        print(sum(squares), len(set(pids)), {name.split("-")[0] for name in names}, max(green) >= 50 > max(os_threads))
"""


def test_dask_workers_run_their_tasks_on_green_threads(tmp_path):
    pytest.importorskip("distributed", reason="install the `clients` extra")
    manual = (ROOT / "docs" / "libraries.md").read_text()
    (recipe,) = (block for block in re.findall(r"```python\n(.*?)```", manual, re.DOTALL) if "WorkerPlugin" in block)
    script = tmp_path / "cluster.py"
    script.write_text(recipe + textwrap.dedent(CHECK))
    result = subprocess.run(
        [sys.executable, script], capture_output=True, text=True, timeout=140, env=script_environment()
    )
    assert result.stdout == f"{sum(n * n for n in range(200))} 2 {{'Executor'}} True\n", result.stderr
    assert result.returncode == 0, result.stderr
