"""`treadle exercise`, and the student's folder, which is a stored format."""

import json
import signal
import subprocess
import sys

import pytest
from treadle.cli import main
from treadle.exercises.catalog import EXERCISES, find

RECORD = ".treadle-exercises.json"
MUTEX = find("mutex").solution


@pytest.fixture
def command(capsys):
    def command(*arguments):
        status = main(["exercise", *map(str, arguments)])
        return status, "".join(capsys.readouterr())

    return command


@pytest.fixture
def folder(tmp_path, command):
    path = tmp_path / "my work" / "übung 1"
    assert command("init", path)[0] == 0
    return path


def test_format_1_is_pinned(folder):
    assert json.loads((folder / RECORD).read_text()) == {"format": 1, "hints": {}}
    interfaces = {path.stem: (find(path.name).defines, *find(path.name).methods) for path in folder.glob("*.py")}
    assert interfaces.items() >= {
        "mutex": ("Mutex", "acquire", "release"),
        "condition": ("Condition", "wait", "notify", "notify_all"),
        "semaphore": ("Semaphore", "down", "up"),
        "rendezvous": ("Rendezvous", "left", "right"),
        "barrier": ("Barrier", "wait"),
        "bounded_buffer": ("BoundedBuffer", "put", "get"),
        "readers_writers": ("RWLock", "acquire_read", "release_read", "acquire_write", "release_write"),
        "philosophers": ("Table", "pick_up", "put_down"),
    }.items()  # fmt: skip


def test_a_format_1_record_is_read_and_its_unknown_keys_are_kept(folder, command):
    (folder / RECORD).write_text('{"format": 1, "hints": {"mutex": 1}, "theme": "dark"}')
    assert "Hint 2 of 3" in command("hint", "mutex", "--dir", folder)[1]
    assert json.loads((folder / RECORD).read_text()) == {"format": 1, "hints": {"mutex": 2}, "theme": "dark"}


@pytest.mark.parametrize(("record", "words"), [('{"format": 2}', "Upgrade"), ("{", "damaged"), ("[]", "damaged")])
def test_a_record_that_cannot_be_read_is_explained_and_left_alone(record, words, folder, command):
    (folder / RECORD).write_text(record)
    status, output = command("init", folder)
    assert (status, (folder / RECORD).read_text()) == (1, record)
    assert words in output


def test_init_restores_what_is_missing_and_overwrites_nothing(folder, command):
    (folder / "mutex.py").write_text("my work")
    (folder / "barrier.py").unlink()
    status, output = command("init", folder)
    assert (status, output.count("wrote"), output.count("kept")) == (0, 1, len(EXERCISES) - 1)
    assert (folder / "mutex.py").read_text() == "my work"
    assert (folder / "barrier.py").read_text() == find("barrier").template


def test_hints_come_one_at_a_time(folder, command):
    counts = [command("hint", "condition", "--dir", folder)[1].count("Hint ") for _ in range(4)]
    assert counts == [1, 2, 3, 3]
    assert command("hint", "condition", 1, "--dir", folder)[1].count("Hint ") == 1


def test_hints_and_solutions_need_no_folder_and_write_nothing(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert "treadle exercise hint mutex 2" in command("hint", "mutex")[1]
    assert command("solution", "Bounded-Buffer.py") == (0, find("bounded_buffer").solution)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["check", "mutx"], "Did you mean mutex?"),
        (["check", "mutex"], "mutex.py does not exist"),
        (["check"], "has no exercises"),
        (["watch", "--dir", "nowhere"], "has no exercises"),
        (["hint", "mutex", "4"], "hints 1 to 3"),
        (["init", "a file"], "it is a file"),
    ],
)
def test_misuse_is_explained(arguments, words, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a file").touch()
    status, output = command(*arguments)
    assert status == 1
    assert words in output


@pytest.mark.thorough
def test_check_in_a_folder_with_no_record(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mutex.py").write_text(MUTEX)
    (tmp_path / "random.py").write_text("raise ImportError('this must not shadow the standard library')")
    status, output = command("check", "mutex")
    assert (status, output[:33]) == (0, "mutex: passed. No rule was broken")


def test_check_lists_every_exercise_and_explains_the_first_failure(folder, command):
    for exercise in EXERCISES[2:]:
        (folder / f"{exercise.name}.py").unlink()
    status, output = command("check", "--dir", folder)
    assert status == 1
    assert output.startswith("mutex: FAILED\ncondition: FAILED\n\n0 of 2 passed. Next is mutex.\n")
    assert "Not in this folder: semaphore.py, rendezvous.py," in output and "Rule: Only one" in output
    assert output.count("Rule:") == 1


def test_an_answer_that_ends_the_process_does_not_pass(folder, command):
    (folder / "mutex.py").write_text("import os\nos._exit(0)\n")
    status, output = command("check", folder / "mutex.py")
    assert status == 1
    assert "ended with status 0" in output


@pytest.mark.slow
@pytest.mark.parametrize(
    "call", ["sum(__import__('itertools').count())", "__import__('os').read(__import__('os').pipe()[0], 1)"]
)
def test_a_call_that_never_ends_is_reported_at_its_line(call, folder, command):
    (folder / "mutex.py").write_text(f"import treadle\n\n{call}\n")
    status, output = command("check", "mutex", "--dir", folder)
    assert status == 1
    assert "mutex.py, line 3" in output


@pytest.mark.thorough
def test_watch_checks_again_on_each_save(folder):
    arguments = [sys.executable, "-m", "treadle", "exercise", "watch", "--dir", folder]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, encoding="utf-8") as watcher:

        def one_round():
            return "".join(iter(lambda: "" if "Ctrl-C" in (line := watcher.stdout.readline()) else line, ""))

        try:
            assert one_round().startswith("mutex: FAILED")
            (folder / "draft").write_text(MUTEX)
            (folder / "draft").replace(folder / "mutex.py")  # in one step, so that it is never seen empty
            output = one_round()
            assert output.startswith("mutex: passed")
            assert "condition: FAILED" in output
        finally:
            watcher.send_signal(signal.SIGTERM)
