"""`treadle info`, and the command line around it."""

import platform
import subprocess
import sys
from pathlib import Path

import pytest
from support import NATIVE, script_environment


def command(*args, env=None, program=(sys.executable, "-m", "treadle")):
    return subprocess.run([*program, *args], capture_output=True, text=True, timeout=40, env=script_environment(env))


def test_info_names_the_engine_the_interpreter_and_the_limits():
    result = command("info")
    assert (result.returncode, result.stderr) == (0, "")
    [engine] = [line for line in result.stdout.splitlines() if line.lower().startswith("engine")]
    assert ("native" if NATIVE else "greenlet") in engine
    assert platform.python_version() in result.stdout
    assert not NATIVE or "guard" in result.stdout


def test_the_installed_command_says_the_same():
    script = Path(sys.executable).with_name("treadle")
    if not script.exists():
        pytest.skip("the command is not installed beside this interpreter")
    assert command("info", program=[script]).stdout == command("info").stdout != ""


def test_info_explains_a_bad_setting():
    result = command("info", env={"TREADLE_ENGINE": "steam"})
    assert result.returncode != 0
    assert "TREADLE_ENGINE" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("args", [[], ["knit"], ["info", "--colour"]], ids=str)
def test_bad_usage_exits_with_2(args):
    result = command(*args)
    assert result.returncode == 2
    assert "usage: treadle" in result.stderr
