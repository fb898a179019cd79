"""`treadle stress` itself: usage, users' files, and what it says of a scenario that fails, hangs or crashes."""

import json
import os
import pty
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from stress_support import scenario_file, squeezed, stress, stress_one
from support import ROOT
from treadle.stress import catalog, runner

COMMAND = [sys.executable, "-m", "treadle", "stress"]
DOCS = ROOT / "docs" / "stress.md"


def scenario(folder, *lines):
    """A file with one scenario, whose body is `lines`."""
    body = "".join(f"    {line}\n" for line in lines)
    return scenario_file(folder, f"import os, sys, threading, treadle\ndef stress_it(load):\n{body}")


def test_the_list_and_the_manual_give_every_scenario():
    status, out, _ = stress("--list")
    listed = json.loads(stress("--list", "--json")[1])
    assert status == 0
    assert [line.split()[0] for line in out.splitlines() if line[0] != " "] == [entry["scenario"] for entry in listed]
    for entry in listed:
        assert entry["summary"]
        assert f"| `{entry['scenario']}` |" in DOCS.read_text()


def test_every_module_of_scenarios_is_in_the_catalog():
    folder = Path(catalog.__file__).parent / "scenarios"
    assert {path.stem for path in folder.glob("*.py") if "\ndef stress_" in path.read_text()} == set(catalog.MODULES)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["permit"], "Did you mean 'permits'?"),
        (["permits", "missing.py"], "cannot read missing.py"),
        ([""], "no scenario ''"),
        (["--seconds", "0"], "--seconds"),
        (["--seconds", "nan"], "--seconds"),
        (["--seconds", "inf"], "--seconds"),
        (["--carriers", "1.5"], "--carriers"),
        (["--threads", "-1"], "--threads"),
        (["--quantum", "soon"], "--quantum"),
        (["--seed", "x"], "--seed"),
    ],
)
def test_bad_usage_runs_nothing(args, message):
    status, out, err = stress(*args)
    assert (status, out) == (2, "")
    assert squeezed(message) in squeezed(err)


def test_an_unknown_engine_is_bad_usage(monkeypatch):
    monkeypatch.setenv("TREADLE_ENGINE", "steam")
    status, out, err = stress("mutex")
    assert (status, out) == (2, "") and "TREADLE_ENGINE must be" in err


def test_a_closed_pipe_ends_it_quietly(pipe):
    os.close(pipe[0])
    command = [sys.executable, "-m", "treadle", "stress", "--list"]
    result = subprocess.run(command, stdout=pipe[1], stderr=subprocess.PIPE, timeout=40)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.parametrize(
    ("source", "suffix", "message"),
    [
        ("def test_it(): pass", "", "has no scenario: define"),
        ("\ndef stress_it(load:", "", "line 2"),
        ("async def stress_it(load): pass", "", "remove `async`"),
        ("def stress_it(load): pass", "::other", "no scenario 'other'; it has it"),
    ],
)
def test_an_unusable_file_is_bad_usage(tmp_path, source, suffix, message):
    status, _, err = stress(f"{scenario_file(tmp_path, source)}{suffix}")
    assert status == 2
    assert squeezed(message) in squeezed(err)


def test_a_users_file_gets_the_options_and_its_neighbours(tmp_path):
    folder = tmp_path / "a folder"
    folder.mkdir()
    (folder / "neighbour.py").write_text("WORD = 'hello'")
    source = """\ufeff
from neighbour import WORD
def stress_mine(load, threads=2):
    print(WORD)
    load.run(lambda me: me.count(10), threads)
    load.note(f"{load.runtime.carriers} {load.quantum} {load.seed}")
"""
    path = scenario_file(folder, source)
    result = stress_one(path, "--threads", 5, "--carriers", 2, "--quantum", 0.001, "--seed", 7)
    assert (result["status"], result["operations"], result["notes"]) == ("passed", 50, ["2 0.001 7"])
    assert result["output"] == "hello\n"
    assert result["peak_memory"] > 2**20


def test_the_manuals_example_passes(tmp_path):
    source = re.search(r"```python\n(.*?)```", DOCS.read_text(), re.DOTALL)[1]
    result = stress_one(scenario_file(tmp_path, source), "--seconds", 0.1)
    assert result["status"] == "passed"
    assert result["operations"] > 0


def test_a_failure_is_shown_with_a_command_that_repeats_it_and_the_rest_still_run(tmp_path):
    source = """
        def stress_bad(load):
            def draw(me):
                assert me.index == 0, f"drew {me.random.random()}"
            load.run(draw, 2)

        def stress_good(load):
            load.worker().count()
    """
    status, out, _ = stress(scenario_file(tmp_path, source, "my scenarios.py"))
    assert status == 1
    assert re.search(r"scenario +result +seconds +operations +preemptions +migrations +memory", out)
    assert re.search(r"\n +failed .* MiB\n(.+\n)+ +passed", out)
    assert "In thread draw-1" in out
    assert "1 of 2 passed" in out

    command = shlex.split(re.search(r"To run it again:\n.*?treadle stress (.*?)\n\n", out.replace("\\\n", ""), re.S)[1])
    assert squeezed(f"::bad failed: {stress_one(*command)['reason']}") in squeezed(out)


def test_a_crash_is_reported_with_its_stack(tmp_path):
    result = stress_one(scenario(tmp_path, "import ctypes", "ctypes.string_at(0)"))
    assert (result["status"], result["reason"]) == ("crashed", "killed by SIGSEGV")
    assert "in stress_it" in result["output"]


@pytest.mark.parametrize(
    ("lines", "status", "reason"),
    [
        (["os._exit(0)"], "crashed", "with status 0"),
        (["import atexit", "atexit.register(os._exit, 3)", "load.worker().count()"], "crashed", "with status 3"),
        (["sys.exit(0)"], "failed", "SystemExit"),
        (["pass"], "failed", "counted no operation"),
        (["load.run(lambda me: None, 2)"], "failed", "counted no operation"),
        (["yield"], "failed", "generator"),
        (["treadle.spawn(lambda: 1 / 0)"], "failed", "ZeroDivisionError"),
        (["threading.Thread(target=lambda: 1 / 0, daemon=False).start()"], "failed", "ZeroDivisionError"),
    ],
)
def test_an_odd_ending_is_not_a_pass(tmp_path, lines, status, reason):
    result = stress_one(scenario(tmp_path, *lines))
    assert result["status"] == status
    assert reason in result["reason"]


def test_a_file_that_cannot_be_imported_fails(tmp_path):
    result = stress_one(scenario_file(tmp_path, "import no_such_module\ndef stress_it(load): pass"))
    assert result["status"] == "failed"
    assert "no_such_module" in result["reason"]


@pytest.mark.slow
def test_a_scenario_that_ignores_the_time_is_stopped(tmp_path):
    path = scenario(tmp_path, "me = load.worker()", "while True: me.count()")
    result = stress_one(path, "--seconds", 0.1, "--patience", 0.4)
    assert result["status"] == "hung"
    assert "after its time was up" in result["reason"]


@pytest.mark.slow
def test_a_hang_that_holds_the_gil_is_reported_with_its_stack(tmp_path):
    result = stress_one(scenario(tmp_path, "import itertools", "sum(itertools.repeat(0))"), "--patience", 0.5)
    assert result["status"] == "hung"
    assert "stress_it" in result["output"]


@pytest.mark.slow
def test_a_silent_child_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "GRACE", 2)
    result = stress_one(scenario(tmp_path, "import signal", "os.kill(os.getpid(), signal.SIGSTOP)"), "--patience", 1)
    assert result["status"] == "hung"
    assert "was killed" in result["reason"]


def test_long_output_keeps_both_ends(tmp_path):
    result = stress_one(scenario(tmp_path, "print('first', 'x' * 10**6, 'last')", "load.worker().count()"))
    assert re.fullmatch(r"first x+\n\[\d+ bytes left out\]\nx+ last\n", result["output"])


def test_a_terminal_gets_live_progress_and_ctrl_c_ends_the_child(tmp_path):
    path = scenario(tmp_path, "load.note(os.getpid())", "for _ in load.worker().rounds():", "    treadle.sleep(0.001)")
    terminal, screen = pty.openpty()
    command = [*COMMAND, path, "permits", "--seconds", "40", "--json"]
    environment = {**os.environ, "COLUMNS": "500"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=screen, env=environment) as process:
        os.close(screen)
        try:
            shown = b""
            while not re.search(rb"\r1/2 [^\r]*\] [1-9][\d,]* operations", shown):
                shown += os.read(terminal, 1000)
            process.send_signal(signal.SIGINT)
            out, _ = process.communicate(timeout=20)
        finally:
            process.kill()
            os.close(terminal)
    (result,) = json.loads(out)["scenarios"]
    assert (process.returncode, result["status"]) == (130, "interrupted")
    with pytest.raises(ProcessLookupError):
        os.kill(int(result["notes"][0]), 0)
