"""Users' types flow through Treadle, as mypy and pyright see it from an installed copy, and as it runs."""

import inspect
import json
import re
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import pytest
import treadle
from support import script_output
from treadle.runtime.core.options import ThreadOptions
from treadle.runtime.threads.settings import RuntimeOptions

PROGRAM = Path(__file__).with_name("typed_program.py")
WRONG = {number for number, line in enumerate(PROGRAM.read_text().splitlines(), 1) if line.endswith("  # wrong")}


def check(*command, folder):
    """The checker's output. It runs in a folder of its own, so that it finds no Treadle but the installed one."""
    shutil.copy(PROGRAM, folder)
    result = subprocess.run([*command, PROGRAM.name], cwd=folder, capture_output=True, text=True, timeout=200)
    assert result.returncode == 1, result.stdout + result.stderr
    return result.stdout


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_mypy_refuses_exactly_the_wrong_lines(installed, tmp_path):
    pytest.importorskip("mypy")
    output = check(sys.executable, "-m", "mypy", "--strict", "--python-executable", installed.python, folder=tmp_path)
    errors = set(re.findall(r"^(.*):(\d+): error", output, re.MULTILINE))
    assert errors == {(PROGRAM.name, str(line)) for line in WRONG}, output


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_pyright_refuses_exactly_the_wrong_lines(installed, tmp_path):
    pyright = shutil.which("pyright") or pytest.skip("pyright is not installed: it is in npm's package pyright")
    (tmp_path / "pyrightconfig.json").write_text('{"typeCheckingMode": "strict"}')
    output = check(pyright, "--outputjson", "--pythonpath", installed.python, folder=tmp_path)
    assert {each["range"]["start"]["line"] + 1 for each in json.loads(output)["generalDiagnostics"]} == WRONG, output


def test_the_generic_classes_take_a_parameter_at_run_time():
    class Counter(treadle.Thread[int]):
        def run(self):
            return 7

    def main():
        numbers = treadle.Channel[int](1)
        counter = Counter()
        counter.start()
        numbers.send(counter.join())
        return type(numbers), numbers.receive()

    assert treadle.run(main) == (treadle.Channel, 7)
    assert (typing.get_origin(treadle.Thread[str]), typing.get_args(treadle.Thread[str])) == (treadle.Thread, (str,))


def test_a_users_generic_subclass_works_in_every_build(uncompiled):
    script = """
        import typing, treadle

        T = typing.TypeVar("T")
        for base in treadle.Thread, treadle.Channel:
            class Before(typing.Generic[T], base): pass
            class After(base, typing.Generic[T]): pass
            class Through(base[T]): pass
            print(*[isinstance(kind[int](), base) for kind in (Before, After, Through)])
    """
    assert script_output(script).split() == script_output(script, env=uncompiled).split() == ["True"] * 6


def test_the_options_of_run_are_the_arguments_of_a_runtime():
    assert RuntimeOptions.__optional_keys__ == set(inspect.signature(treadle.Runtime).parameters)


def test_a_thread_takes_every_option_that_is_declared():
    options = {
        "name": "a",
        "priority": 1,
        "policy": treadle.Policy.RR,
        "stack_size": 2**20,
        "daemon": True,
        "bound": True,
    }
    assert ThreadOptions.__optional_keys__ == set(options)
    assert treadle.Thread(**options).name == "a"
