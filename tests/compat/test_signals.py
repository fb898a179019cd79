"""Treadle's signals stay out of the program's way, and the program's signals reach it."""

import os
import platform
import shlex
import signal
import subprocess
import sys
import threading

import pytest
import treadle
from support import PATIENCE, script_command, script_environment, script_output, wait_until


@pytest.mark.native
def test_the_default_signals_are_real_time_ones():
    with treadle.Runtime() as runtime:
        preempt, wake = runtime.signals
    assert preempt != wake
    assert signal.SIGRTMIN <= min(preempt, wake) <= max(preempt, wake) <= signal.SIGRTMAX


@pytest.mark.native
@pytest.mark.migration
def test_sigusr1_and_sigusr2_can_be_chosen_and_are_given_back():
    script = """
        import signal, treadle
        from support import migrate, spin_until, spinners

        def main():
            with spinners(3):
                spin_until(lambda: treadle.stats().preemptions >= 20)
            treadle.sleep(0.01)
            migrate()

        pair, seen = (signal.SIGUSR1, signal.SIGUSR2), []
        for number in pair:
            signal.signal(number, lambda number, frame: seen.append(number))
        with treadle.Runtime(carriers=3, signals=pair) as runtime:
            assert tuple(runtime.signals) == pair
            treadle.spawn(main).join()
        print(seen)
        for number in pair:
            signal.raise_signal(number)
        print(tuple(seen) == pair)
    """
    assert script_output(script).split() == ["[]", "True"]


@pytest.mark.native
def test_an_idle_carrier_parks_in_sigsuspend():
    number = {"x86_64": "130", "aarch64": "133"}[platform.machine()]

    def system_call(task):
        with open(f"/proc/self/task/{task}/syscall") as file:
            return file.read().split()[0]

    with treadle.Runtime(carriers=1):
        carrier = treadle.spawn(threading.get_native_id).join()
        wait_until(lambda: system_call(carrier) == number)


@pytest.mark.parametrize("when", ["before", "after"])
def test_the_programs_handlers_and_wakeup_fd_see_only_their_own(carriers, when):
    script = """
        import os, signal, sys, treadle
        from support import spin_until, spinners, wait_until

        seen, (reader, writer) = [], os.pipe2(os.O_NONBLOCK)

        def install():
            signal.set_wakeup_fd(writer)
            for number in signal.SIGUSR1, signal.SIGUSR2:
                signal.signal(number, lambda number, frame: seen.append(number))

        def main():
            if sys.argv[1] == "after":
                install()
            with spinners(3):
                for count, number in enumerate([signal.SIGUSR1, signal.SIGUSR2, signal.SIGUSR1], 1):
                    spin_until(lambda: treadle.stats().preemptions >= 5 * count)
                    os.kill(os.getpid(), number)
                    wait_until(lambda: len(seen) == count)

        if sys.argv[1] == "before":
            install()
        treadle.run(main, carriers=int(sys.argv[2]), quantum=0.0005)
        print(seen, list(os.read(reader, 100)), sep="\\n")
    """
    expected = str([int(signal.SIGUSR1), int(signal.SIGUSR2), int(signal.SIGUSR1)])
    assert script_output(script, when, carriers).splitlines() == [expected] * 2


def interrupt(source, *args, times=1):
    """Run a script, press Ctrl-C each time it prints a line, `times` times, and return the rest of what it says."""
    command = script_command(source, *args)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command, env=script_environment(), **pipes) as process:
        watchdog = threading.Timer(PATIENCE, process.kill)
        watchdog.start()
        try:
            for _ in range(times):
                assert process.stdout.readline() == "ready\n", process.stderr.read()
                process.send_signal(signal.SIGINT)
            return process.stdout.read().split(), process.stderr.read(), process.wait()
        finally:
            watchdog.cancel()
            process.kill()


CTRL_C = """
    import signal, sys, threading, treadle
    signal.signal(signal.SIGINT, signal.default_int_handler)
    place, activity, carriers = sys.argv[1:]
    done = False

    def spin():
        while not done:
            pass

    def announce(waiter):
        while activity != "spin" and waiter.state is not treadle.State.SLEEPING:
            treadle.sleep(0.001)
        print("ready", flush=True)

    def main():
        global done
        spinners = [treadle.spawn(spin) for _ in range(3)]
        wait = {
            "join": spinners[0].join,
            "sleep": lambda: treadle.sleep(1000),
            "acquire": treadle.Semaphore(0).acquire,
            "receive": lambda: treadle.Channel().receive(),
            "spin": spin,
        }[activity]
        try:
            treadle.spawn(announce, treadle.current())
            wait()
        except KeyboardInterrupt:
            treadle.sleep(0.02)  # A second KeyboardInterrupt would arrive here.
            print("interrupted")
        finally:
            done = True

    if place == "run":
        treadle.run(main, carriers=int(carriers))
    else:
        with treadle.Runtime(carriers=int(carriers)):
            main()
    print("finished")
"""


@pytest.mark.parametrize(
    ("activity", "carriers"), [("join", 1), ("sleep", 3), ("acquire", 3), ("receive", 1), ("spin", 1), ("spin", 3)]
)
@pytest.mark.parametrize("place", ["run", "main thread"])
def test_ctrl_c_raises_one_keyboard_interrupt(place, activity, carriers):
    assert interrupt(CTRL_C, place, activity, carriers) == (["interrupted", "finished"], "", 0)


def test_ctrl_c_reaches_fn_though_the_caller_of_run_has_only_just_started_it():
    script = """
        import signal, treadle
        from support import wait_until_blocked
        from treadle.compat.run import Main

        def start(self):
            treadle.Thread.start(self)
            wait_until_blocked(self)
            signal.raise_signal(signal.SIGINT)

        def main():
            try:
                treadle.sleep(1000)
            except KeyboardInterrupt:
                return "interrupted"

        Main.start = start
        print(treadle.run(main))
    """
    assert script_output(script) == "interrupted"


def test_an_uncaught_ctrl_c_lets_every_thread_clean_up(carriers):
    script = """
        import signal, sys, treadle
        from support import wait_until_blocked
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def worker():
            try:
                treadle.sleep(1000)
            finally:
                print("worker")

        def main():
            wait_until_blocked(treadle.spawn(worker))
            try:
                print("ready", flush=True)
                treadle.sleep(1000)
            finally:
                print("main")

        treadle.run(main, carriers=int(sys.argv[1]))
    """
    output, errors, code = interrupt(script, carriers)
    assert (output, code) == (["main", "worker"], -signal.SIGINT)
    assert errors.splitlines()[-1] == "KeyboardInterrupt"


def test_ctrl_c_ends_the_wait_for_threads_that_outlive_fn():
    script = """
        import signal, treadle
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def worker(parent):
            parent.join()
            try:
                print("ready", flush=True)
                treadle.sleep(1000)
            finally:
                print("worker")

        treadle.run(lambda: treadle.spawn(worker, treadle.current()))
    """
    output, _, code = interrupt(script)
    assert (output, code) == (["worker"], -signal.SIGINT)


def test_a_second_ctrl_c_skips_the_grace():
    script = """
        import signal, treadle
        from support import wait_until_blocked
        signal.signal(signal.SIGINT, signal.default_int_handler)
        treadle.runtime.threads.lifecycle.GRACE = 1000

        def stubborn():
            try:
                treadle.sleep(1000)
            finally:
                print("ready", flush=True)
                treadle.sleep(1000)

        def main():
            wait_until_blocked(treadle.spawn(stubborn))
            print("ready", flush=True)
            treadle.sleep(1000)

        treadle.run(main)
    """
    output, _, code = interrupt(script, times=2)
    assert (output, code) == ([], -signal.SIGINT)


@pytest.mark.parametrize("place", ["run", "main thread"])
def test_a_handler_can_set_the_event_that_the_main_thread_waits_on(carriers, place):
    script = """
        import signal, sys, treadle
        from support import spinners

        def main():
            event = treadle.Event()
            signal.signal(signal.SIGALRM, lambda number, frame: event.set())
            with spinners(2):
                signal.setitimer(signal.ITIMER_REAL, 0.02)
                print(event.wait(20))

        if sys.argv[1] == "run":
            treadle.run(main, carriers=int(sys.argv[2]))
        else:
            with treadle.Runtime(carriers=int(sys.argv[2])):
                main()
    """
    assert script_output(script, place, carriers) == "True"


def test_a_second_handlers_exception_reaches_fn_while_the_first_is_still_being_handed_over():
    script = """
        import os, signal, treadle
        from treadle.runtime.sched import control

        caught, throw = treadle.Event(), control.throw

        def ring(number, frame):
            raise TimeoutError(signal.Signals(number).name)

        def throw_and_be_signalled(task, error):
            control.throw = throw
            throw(task, error)
            caught.wait()
            signal.raise_signal(signal.SIGUSR2)

        def main():
            for cause in lambda: os.kill(os.getpid(), signal.SIGUSR1), caught.set:
                try:
                    cause()
                    treadle.sleep(1000)
                except TimeoutError as error:
                    print(error)

        control.throw = throw_and_be_signalled
        signal.signal(signal.SIGUSR1, ring)
        signal.signal(signal.SIGUSR2, ring)
        treadle.run(main)
    """
    assert script_output(script).split() == ["SIGUSR1", "SIGUSR2"]


def test_a_handlers_exception_is_raised_in_fn():
    script = """
        import signal, treadle

        def ring(number, frame):
            raise TimeoutError("alarm")

        def spin():
            while True:
                pass

        def main():
            assert signal.signal(signal.SIGALRM, ring) == signal.SIG_DFL
            for wait in spin, lambda: treadle.sleep(1000):
                try:
                    signal.setitimer(signal.ITIMER_REAL, 0.01)
                    wait()
                except TimeoutError as error:
                    print(error)
            try:
                signal.signal(signal.SIGKILL, ring)
            except OSError:
                print("refused")

        treadle.run(main)
    """
    assert script_output(script).split() == ["alarm", "alarm", "refused"]


@pytest.mark.native
@pytest.mark.migration
def test_a_green_identity_is_safe_where_libc_expects_a_pthread(carriers):
    script = """
        import faulthandler, os, signal, sys, threading, time, treadle
        from support import migrate, wait_until, wait_until_blocked

        seen = []
        signal.signal(signal.SIGUSR1, lambda number, frame: seen.append(number))

        def poke(identity):
            count = len(seen)
            signal.pthread_kill(identity, signal.SIGUSR1)
            wait_until(lambda: len(seen) > count)
            print(time.clock_gettime(time.pthread_getcpuclockid(identity)) > 0)

        def main():
            migrate()
            poke(threading.get_ident())
            poke(threading.main_thread().ident)
            gate = treadle.Semaphore(0)
            parked = treadle.spawn(gate.acquire)
            wait_until_blocked(parked)
            poke(parked.ident)
            gate.release()
            signal.raise_signal(signal.SIGUSR1)
            wait_until(lambda: len(seen) == 4)
            with open(os.devnull, "w") as null:
                faulthandler.dump_traceback(null)
            print(len(seen), sys._current_frames()[threading.get_ident()].f_code.co_name)

        treadle.run(main, carriers=int(sys.argv[1]))
    """
    assert script_output(script, carriers) == "True\nTrue\nTrue\n4 main"


REPORT_MASK = "import signal; print(sorted(map(int, signal.pthread_sigmask(signal.SIG_BLOCK, []))))"


@pytest.mark.parametrize("launch", ["subprocess", "preexec_fn", "posix_spawn", "system", "thread"])
def test_a_child_inherits_no_blocked_signal(launch, capfd):
    command = [sys.executable, "-S", "-c", REPORT_MASK]

    def from_an_os_thread():
        thread = threading.Thread(target=subprocess.run, args=(command,))
        thread.start()
        thread.join()

    start = {
        "subprocess": lambda: subprocess.run(command),
        "preexec_fn": lambda: subprocess.run(command, preexec_fn=os.getpid),
        "posix_spawn": lambda: os.waitpid(os.posix_spawn(command[0], command, os.environ), 0),
        "system": lambda: os.system(shlex.join(command)),
        "thread": from_an_os_thread,
    }[launch]
    treadle.run(lambda: treadle.sleep(0.001) or start())
    assert capfd.readouterr().out == f"{sorted(map(int, signal.pthread_sigmask(signal.SIG_BLOCK, [])))}\n"
