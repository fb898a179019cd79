"""What the kernel and libc keep for an OS thread. docs/threads.md has the table, and each of its rows has a test."""

import signal
import sys

import pytest
from control import common_output, green_output
from support import script_output

pytestmark = [pytest.mark.migration, pytest.mark.native]

LIBC = "import ctypes, signal, subprocess; libc = ctypes.CDLL(None)"


# The thread's own


def test_processor_time_counts_only_the_threads_own_work():
    source = """
        def burn(seconds):
            end = time.thread_time() + seconds
            spin_until(lambda: time.thread_time() >= end)

        def idle():
            burn(0.01)
            before = time.thread_time()
            ready.set()
            burnt.wait()
            move()
            print(before >= 0.01, 0 <= time.thread_time() - before < 0.05)

        ready, burnt = threading.Event(), threading.Event()
        thread = start(idle)
        ready.wait()
        call(burn, 0.1)
        clock = time.pthread_getcpuclockid(thread.ident)
        print(0.01 <= time.clock_gettime(clock) < 0.06, time.clock_getres(clock) > 0)
        burnt.set()
        join(thread)
    """
    assert common_output(source).split() == ["True"] * 4


def test_processor_time_includes_the_work_before_the_first_question():
    source = """
        def work():
            end = time.process_time() + 0.1
            spin_until(lambda: time.process_time() >= end)
            print(0.05 < time.thread_time() < 0.15)
        call(work)
        call(lambda: print(time.thread_time() < 0.05))
    """
    assert common_output(source).split() == ["True"] * 2


def test_the_rounding_mode_travels_and_is_inherited():
    source = """
        def rounds_up(one=1.0):
            print(one + 1e-30 > one)

        def upward():
            libm.fesetround({"x86_64": 0x800, "aarch64": 0x400000}[os.uname().machine])
            move()
            rounds_up()
            call(rounds_up)

        libm = ctypes.CDLL("libm.so.6")
        call(upward)
        call(rounds_up)
    """
    assert common_output(source, before=LIBC).split() == ["True", "True", "False"]


@pytest.mark.parametrize(
    "change",
    [
        "os.nice(3)",
        "os.setpriority(os.PRIO_PROCESS, 0, 19)",
        "os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))",
        "os.sched_setaffinity(threading.get_native_id(), [min(os.sched_getaffinity(0))])",
    ],
)
def test_how_the_kernel_schedules_a_thread_is_its_own(change):
    source = f"""
        def settings():
            return os.nice(0), os.sched_getscheduler(0), os.sched_getaffinity(0)

        def changer():
            {change}
            changed, home = settings(), threading.get_native_id()
            homes.append(home)
            done.wait()
            for _ in range(20):
                time.sleep(0.0001)
            print((settings(), threading.get_native_id()) == (changed, home))

        homes, done, usual = [], threading.Event(), settings()
        thread = start(changer)
        wait_until(lambda: homes)
        call(lambda: print(settings() == usual))
        done.set()
        join(thread)
        wait_until(lambda: not os.path.exists(f"/proc/self/task/{{homes[0]}}"))
        call(lambda: move() or print(settings() == usual))
    """
    assert common_output(source).split() == ["True"] * 3


def test_carriers_that_a_pinned_thread_asks_for_do_not_inherit_from_it():
    source = """
        import contextlib, os, treadle
        from support import os_thread_count, wait_until

        def grow():
            os.nice(1)
            runtime.carriers = 4

        def nice_values():
            with contextlib.suppress(ProcessLookupError):
                return {os.getpriority(os.PRIO_PROCESS, int(one)) for one in os.listdir("/proc/self/task")}

        with treadle.Runtime(carriers=1) as runtime:
            treadle.spawn(grow).join()
            treadle.spawn(int).join()
            wait_until(lambda: os_thread_count() >= 7 and nice_values() == {os.nice(0)})
            print(treadle.stats().carriers)
    """
    assert script_output(source) == "4"


def test_a_forked_childs_parent_death_signal_comes_as_its_thread_ends():
    source = """
        def parent(done):
            children.append(subprocess.Popen(["sleep", "60"], preexec_fn=lambda: libc.prctl(1, signal.SIGKILL)))
            move()
            moved.append(True)
            done.wait()

        children, moved, threads, ends = [], [], [], [threading.Event(), threading.Event()]
        for count, end in enumerate(ends, 1):
            threads.append(start(parent, end))
            wait_until(lambda: len(moved) == count)
        for end, child in zip(ends, children):
            print(child.poll())
            end.set()
            print(child.wait(PATIENCE))
    """
    assert common_output(source, before=LIBC).split() == ["None", str(-signal.SIGKILL)] * 2


def test_a_carrier_that_retires_does_not_kill_the_child_of_a_live_thread():
    source = """
        def mark_carrier():
            os.nice(1)  # so it retires as this thread ends, and drops its thread state
            marked.append((threading.get_native_id(), libc.pthread_self()))

        def parent():
            asks = "import ctypes; ctypes.CDLL(None).prctl(1, 9); print(flush=True); input()"
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            with treadle.no_preempt():
                home = threading.get_native_id()
                child = subprocess.Popen([sys.executable, "-Sc", asks], **pipes)
            child.stdout.readline()
            while not marked:
                call(lambda: threading.get_native_id() == home and mark_carrier())
            wait_until(lambda: marked[0][1] not in sys._current_exceptions())
            child.communicate(b"\\n")
            print(child.returncode)
            wait_until(lambda: not os.path.exists(f"/proc/self/task/{home}"))

        marked, libc.pthread_self.restype = [], ctypes.c_void_p
        call(parent)
    """
    assert green_output(source, before=LIBC, env={"TREADLE_CARRIERS": "1"}) == "0"


# The carrier's


def test_the_native_id_and_what_c_keeps_for_a_thread_are_the_carriers():
    source = """
        libc.pthread_self.restype = libc.uselocale.restype = libc.newlocale.restype = ctypes.c_void_p
        libc.pthread_key_create(ctypes.byref(key := ctypes.c_uint()), None)

        def state():
            with open("/proc/thread-self/comm") as name:
                kept = name.read().strip(), libc.pthread_getspecific(key), libc.uselocale(None) == locale
            return threading.get_native_id(), libc.pthread_self(), kept

        def state_where(is_right):
            while True:
                with treadle.no_preempt():  # a spare may take over at any time, and the thread must not move meanwhile
                    if is_right(threading.get_native_id()):
                        return state()
                migrate()

        def mark():
            with treadle.no_preempt():
                libc.prctl(15, b"marked")
                libc.pthread_setspecific(key, 7)
                libc.uselocale(ctypes.c_void_p(locale))
                before = state()
            shared = treadle.spawn(state_where, before[0].__eq__).join()
            print(before[2], before[1] != threading.get_ident(), shared == before)
            print([old == new for old, new in zip(before, state_where(before[0].__ne__))])

        locale = libc.newlocale(0, b"C.UTF-8", None)
        call(mark)
    """
    before = LIBC.replace("CDLL", "PyDLL")
    output = green_output(source, before=before, env={"TREADLE_CARRIERS": "1"})
    assert output.splitlines() == ["('marked', 7, True) True True", "[False, False, False]"]


def test_resource_usage_is_the_carriers():
    source = """
        from resource import RUSAGE_THREAD, getrusage
        def main():
            end = time.thread_time() + 0.05
            spin_until(lambda: time.thread_time() > end)
            print(sum(treadle.spawn(getrusage, RUSAGE_THREAD).join()[:2]) > 0.04)
        call(main)
    """
    assert green_output(source, env={"TREADLE_CARRIERS": "1"}) == "True"


def test_a_new_green_thread_does_not_inherit_how_its_starter_is_scheduled():
    source = """
        usual = os.nice(0)
        call(lambda: os.nice(1) and call(lambda: print(os.nice(0) - usual)))
        os.nice(1)
        call(lambda: print(os.nice(0) - usual))
    """
    assert green_output(source).split() == ["0", "0"]


def test_a_call_that_is_given_another_threads_native_id_acts_on_the_carrier():
    source = """
        def other():
            if threading.get_native_id() == waiter.native_id:
                seen.append(os.nice(0) - usual)

        seen, usual, waiter = [], os.nice(0), start(threading.Event().wait)
        os.setpriority(os.PRIO_PROCESS, waiter.native_id, usual + 1)
        wait_until(lambda: call(other) or call(lambda: move() or other()) or seen)
        print(seen[0])
    """
    assert green_output(source, env={"TREADLE_CARRIERS": "1"}) == "1"


def test_the_thread_clock_that_c_reads_is_the_carriers():
    source = """
        def read(clock):
            failed = libc.clock_gettime(clock, used := (ctypes.c_long * 2)())
            return failed or used[0] + used[1] / 1e9 > 0.04

        def fresh():
            print(read(time.CLOCK_THREAD_CPUTIME_ID), read(time.pthread_getcpuclockid(threading.get_ident())))

        def main():
            end = time.thread_time() + 0.05
            spin_until(lambda: time.thread_time() > end)
            treadle.spawn(fresh).join()
        call(main)
    """
    assert green_output(source, before=LIBC.replace("CDLL", "PyDLL"), env={"TREADLE_CARRIERS": "1"}) == "True -1"


def test_a_signal_that_only_a_waiting_thread_accepts_stays_pending_until_it_runs():
    source = """
        seen, go = [], threading.Event()
        signal.signal(signal.SIGUSR1, lambda *_: seen.append(True))
        settle(thread := start(go.wait))
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
        call(int)
        os.kill(os.getpid(), signal.SIGUSR1)
        print(signal.SIGUSR1 in signal.sigpending())
        go.set()
        wait_until(lambda: seen)
    """
    assert green_output(source, before=LIBC, env={"TREADLE_CARRIERS": "1"}) == "True"


@pytest.mark.skipif(sys.version_info < (3, 12), reason="fork warns from 3.12")
def test_fork_counts_the_carriers_as_threads():
    source = """
        import warnings
        with warnings.catch_warnings(record=True, action="always") as caught:
            os.waitpid(os.fork() or os._exit(0), 0)
        print(threading.active_count(), ["multi-threaded" in str(warning.message) for warning in caught])
    """
    assert green_output(source) == "1 [True]"


def test_faulthandler_lists_only_the_threads_that_are_running():
    source = """
        import faulthandler, tempfile
        def waiter():
            threading.Event().wait()

        def runner():
            with tempfile.TemporaryFile("w+") as file:
                faulthandler.dump_traceback(file)
                file.seek(0)
                text = file.read()
                print([name in text for name in ("in runner", "in waiter")])

        settle(start(waiter))
        call(runner)
    """
    assert green_output(source) == "[True, False]"
