"""Whatever `treadle stress` prints for people fits 80 columns, even on a wide terminal, and loses nothing by it."""

import subprocess

import pytest
from stress_support import scenario_file, squeezed, stress
from treadle.stress import catalog, report, terminal
from treadle.stress.runner import Result, Settings

LONG = "a_name_that_goes_on" * 6


@pytest.fixture(autouse=True)
def wide_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")


def widest(text):
    return max(map(len, text.splitlines()))


@pytest.mark.parametrize("args", [["--help"], ["permit"], [f"{LONG}.py"], ["--seconds", LONG], ["--quantum", "0"]])
def test_help_and_errors(args):
    _, out, err = stress(*args)
    assert 40 < widest(out + err) <= 80


def test_the_list(tmp_path):
    path = scenario_file(tmp_path, f"def stress_{LONG}(load): '{'word ' * 40}'\ndef stress_bare(load): pass")
    for args in ([], ["mutex", str(path)]):
        _, out, _ = stress("--list", *args)
        assert widest(out) <= 80
        assert squeezed(out) == squeezed("".join(each.name + each.summary for each in catalog.select(args)))


def test_the_table_keeps_its_columns_whatever_the_figures(capsys):
    table = report.Table(colour=False)
    table.begin(Settings(1, 256, None, 31_000_000, 10**30, 1))
    capsys.readouterr()
    for power in range(15):
        count = 10**power - 1
        figures = dict.fromkeys(["operations", "preemptions", "migrations"], count)
        figures |= {"seconds": min(count, 3e7), "peak_memory": min(count, 2**41)}
        table.add(Result("descriptors", "", "interrupted", **figures))
    out = capsys.readouterr().out
    assert {len(line) for line in out.splitlines()} == {80} and len(out.splitlines()) == 15
    assert " 9,999,999 " in out and " 1,000 M " in out


@pytest.mark.parametrize("name", ["mutex", f"{LONG}::ending"])
@pytest.mark.parametrize("count", [7, 10**12])
def test_progress_keeps_whole_figures(name, count, capsys, monkeypatch):
    monkeypatch.setattr(report, "takes_escapes", lambda stream: True)
    report.Progress(26, 2).show(Result(name, "", operations=count, preemptions=count, migrations=count))
    line = capsys.readouterr().err.removeprefix("\r").removesuffix("\x1b[K")
    assert len(line) < 80 and f"{name[-5:]} [" in line and line.endswith(("operations", "preemptions", "migrations"))


def test_a_failure(tmp_path):
    source = f"""
        def stress_{LONG}(load):
            load.note("a note " * 30)
            print("\\t" * 12, "printed " * 30)
            raise ValueError("a reason " * 30)
    """
    status, out, _ = stress(scenario_file(tmp_path, source), "--seed", 10**70)
    assert status == 1 and widest(out) <= 80
    assert all(squeezed(words * 30) in squeezed(out) for words in ("a note", "printed", "a reason"))


@pytest.mark.parametrize("name", ["mutex", "x" * 70, f"it's $HOME/{LONG} \\ {LONG}.py::it", "'" * 90])
def test_the_shell_joins_a_wrapped_command(name):
    words = [name, "--seconds", "2", "--carriers", "3", "--quantum", "0.0002", "--seed", "123456", "--patience", "10"]
    command = terminal.wrap_command(terminal.command_line("TREADLE_ENGINE=greenlet", "printf", "%s\\n", *words))
    assert widest(command) <= 80 and "\n" in command
    assert (
        subprocess.run(["sh", "-c", command], capture_output=True, text=True, timeout=40).stdout.splitlines() == words
    )


def test_a_tracebacks_marks_are_kept_only_under_a_line_that_is_whole():
    assert terminal.wrap("a + b\n~~^~~\nError") == "a + b\n~~^~~\nError"
    assert "^" not in terminal.wrap(f"{'a + ' * 30}b\n{' ' * 118}^~~\nError")
