"""After `patch`, `input` and `getpass` on a terminal park and can be cancelled, and otherwise do what they did."""

import os
import select
import subprocess
import textwrap
from contextlib import suppress

import pytest
from control import GO_GREEN, PRELUDE, QUIET
from support import PATIENCE, script_command, script_environment

pytestmark = [pytest.mark.native, pytest.mark.migration]

ON_TERMINAL = """
import fcntl, getpass, termios
fcntl.ioctl(0, termios.TIOCSCTTY, 0)

def ask(*prompt, function=input):
    try:
        print(ascii(function(*prompt)))
    except Exception as error:
        print(ascii(error))
"""
EDITORS = {"plain": "", "readline": "import readline"}
UP, LEFT = b"\x1b[A", b"\x1b[D"


@pytest.fixture(params=EDITORS)
def editor(request):
    if request.param == "readline" and subprocess.run(script_command("import readline"), check=False).returncode:
        pytest.skip("this interpreter has no readline")
    return EDITORS[request.param]


def transcript(kind, source, dialogue, before="", stderr=None):
    """Runs a program on a terminal, types each answer once its cue is on the screen, and returns all that was shown."""
    master, terminal = os.openpty()
    program = "\n".join([PRELUDE, ON_TERMINAL, textwrap.dedent(before), GO_GREEN, textwrap.dedent(source)])
    env = script_environment(QUIET | {"TERM": "xterm", "INPUTRC": os.devnull, "LC_ALL": "C.UTF-8"})
    streams = {"stdin": terminal, "stdout": terminal, "stderr": stderr or terminal}
    screen, seen = b"", 0

    def watch():
        nonlocal screen
        assert select.select([master], [], [], PATIENCE)[0], screen
        with suppress(OSError):
            screen += (more := os.read(master, 4096))
            return more

    with subprocess.Popen(script_command(program, kind), env=env, start_new_session=True, **streams) as child:
        os.close(terminal)
        try:
            for cue, keys in dialogue:
                while (place := screen.find(cue.encode(), seen)) < 0:
                    assert watch(), screen
                seen = place + len(cue.encode())
                os.write(master, keys)
            while watch():
                pass
            assert child.wait(PATIENCE) == 0, screen
        finally:
            child.kill()
            os.close(master)
    return screen.decode(errors="replace")


def common_transcript(*args, **options):
    control = transcript("plain", *args, **options)
    assert transcript("green", *args, **options) == control
    return control


def test_prompts_answers_errors_and_audit_events_are_those_of_an_os_thread(editor):
    source = """
        def main():
            sys.addaudithook(lambda event, args: event.startswith("builtins.input") and print(event, ascii(args)))
            for prompt in "é1>", 2.5, "3>", "4>", "5>":
                ask(prompt)
            ask("\\ud800")
            if sys.version_info >= (3, 13):
                ask("refused\\0")
            ask(1, 2)
            sys.stdin.reconfigure(encoding="latin-1")
            ask("6>" if sys.version_info >= (3, 13) else "6>\\0cut off")
            ask("7>", function=getpass.getpass)
        call(main)
    """
    answers = {"é1>": "ü\n", "2.5": "\n", "3>": "\x04", "4>": "ab\x7fc\n", "5>": "x" * 50 + "\n", "6>": "ü\n"}
    dialogue = [("\n" + cue, keys.encode()) for cue, keys in answers.items()] + [("7>", b"secret\n")]
    screen = common_transcript(source, dialogue, before=editor)
    assert all(part in screen for part in ["'\\xfc'", "EOFError()", "'ac'", "'\\xc3\\xbc'", "7>\r\n'secret'"])


@pytest.mark.slow
def test_without_readline_the_prompt_goes_to_stderr_and_a_line_may_come_in_pieces(tmp_path):
    source = "call(lambda: (print('ready'), ask('prompt>'), ask()))"
    dialogue = [("ready\r\n", b"ab\x04cd\n"), ("'abcd'\r\n", b"ef\x04\x04g\x04\x04\x04")]
    with open(tmp_path / "errors", "w") as errors:
        screen = common_transcript(source, dialogue, stderr=errors)
    assert "prompt" not in screen and (tmp_path / "errors").read_text() == "prompt>" * 2


@pytest.mark.parametrize("editor", ["readline"], indirect=True)
def test_editing_completion_and_history(editor):
    before = """
        import readline
        readline.parse_and_bind("bind ^I rl_complete" if "libedit" in readline.__doc__ else "tab: complete")
        readline.set_completer(lambda text, state: None if state else text + "pleted")
        readline.set_auto_history(False)
    """
    source = """
        def main():
            ask("0>")
            readline.set_auto_history(True)
            for number in range(1, 5):
                ask(f"{number}>")
                move()
            print([readline.get_history_item(n + 1) for n in range(readline.get_current_history_length())])
        call(main)
    """
    answers = [b"private", b"ac" + LEFT + b"b", UP, b"", b"com\t"]
    screen = common_transcript(source, [(f"{n}>", keys + b"\n") for n, keys in enumerate(answers)], before=before)
    assert "['abc', 'completed" in screen


def test_a_cancelled_call_takes_nothing_and_restores_the_modes(editor):
    source = """
        def cancel(thread):
            thread.cancel()
            wait_until(lambda: not thread.is_alive())

        def main():
            modes, before = termios.tcgetattr(0), os_thread_count()
            for function in input, getpass.getpass:
                try:
                    with treadle.timeout(0.01):
                        function("late>")
                except TimeoutError:
                    print("timed out", termios.tcgetattr(0) == modes)
            crowd = [treadle.spawn(input) for _ in range(50)]
            wait_until_blocked(*crowd)
            print("parked", os_thread_count() - before < 10)
            for thread in crowd:
                cancel(thread)
            print("cancelled", termios.tcgetattr(0) == modes)
            ask("green>")
        call(main)
        ask("main>")
    """
    screen = transcript("green", source, [("green>", b"one\n"), ("main>", b"two\n")], before=editor)
    assert screen.count("True") == 4 and "'one'" in screen and "'two'" in screen, screen


@pytest.mark.slow
def test_what_was_typed_before_a_cancellation_is_there_for_the_next_call(editor):
    """But libedit drops it, as it does at Ctrl-C."""
    source = """
        import signal
        def main():
            ask("whole>")
            thread = treadle.spawn(input, "first>")
            treadle.sigwait([signal.SIGQUIT])
            thread.cancel()
            wait_until(lambda: not thread.is_alive())
            ask("second>")
            print("readline" in sys.modules and readline.__doc__)

        modes = termios.tcgetattr(0)
        modes[3] |= termios.NOFLSH
        termios.tcsetattr(0, termios.TCSANOW, modes)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGQUIT])
        call(main)
    """
    dialogue = [("whole>", b"one\n"), ("first>", b"hel"), ("hel", b"\x1c"), ("second>", b"lo\n")]
    screen = transcript("green", source, dialogue, before=editor)
    assert ("'lo'" if "libedit" in screen else "'hello'") in screen


@pytest.mark.slow
def test_ctrl_c_interrupts_the_function_of_run(editor):
    source = """
        def interrupted(prompt):
            modes = termios.tcgetattr(0)
            try:
                input(prompt)
            except KeyboardInterrupt:
                print("interrupted", termios.tcgetattr(0) == modes)
        treadle.run(interrupted, "run>")
        ask("main>")
    """
    screen = transcript("green", source, [("run>", b"\x03"), ("main>", b"line\n")], before=editor)
    assert "interrupted True" in screen and "'line'" in screen


@pytest.mark.parametrize("editor", ["readline"], indirect=True)
def test_ctrl_c_drops_a_half_typed_line(editor):
    source = """
        def main():
            with contextlib.suppress(KeyboardInterrupt):
                input("first>")
            ask("second>")
        treadle.run(main)
    """
    dialogue = [("first>", b"wrong"), ("wrong", b"\x03"), ("second>", b"right\n")]
    assert "'right'" in transcript("green", source, dialogue, before=f"import contextlib\n{editor}")


def test_an_os_error_from_a_signal_handler_is_not_the_end_of_the_file(editor):
    source = """
        import signal
        def time_out(*args):
            raise TimeoutError
        signal.signal(signal.SIGQUIT, time_out)
        treadle.run(ask, "late>")
    """
    assert "TimeoutError()" in transcript("green", source, [("late>", b"\x1c")], before=editor)
