"""A forked child keeps only the thread that forked, and the parent carries on."""

import pytest
from support import script_output

pytestmark = pytest.mark.migration

QUIET = {"PYTHONWARNINGS": "ignore:This process:DeprecationWarning"}

BUSY_PARENT = """
    import gc, multiprocessing, os, sys, threading, treadle
    from support import spin_until, spinners

    parent, strays, done = os.getpid(), [], False
    gate = treadle.Semaphore(0)

    def busy(pause):
        while not done:
            pause()
            if os.getpid() != parent:
                os._exit(99)

    def child():
        gate.release()
        assert gate.acquire(timeout=5), "a parent thread took the permit"
        treadle.sleep(0.005)
        gc.collect()

        def main():
            with spinners(2):
                spin_until(lambda: treadle.stats().preemptions >= 3)
            return treadle.stats().threads

        assert treadle.run(main, carriers=2) == 1
        assert treadle.spawn(abs, -5).join() == 5

    def fork():
        if pid := os.fork():
            return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        child()
        os._exit(0)

    def process():
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        process.join()
        return process.exitcode

    def forks():
        return [globals()[sys.argv[1]]() for _ in range(3)]

    with treadle.Runtime(carriers=int(sys.argv[3]), quantum=0.0005):
        pauses = [int, int, treadle.yield_now, lambda: treadle.sleep(0.0002)]
        threads = [treadle.spawn(busy, pause) for pause in pauses] + [treadle.spawn(gate.acquire)]
        try:
            print(*(treadle.spawn(forks).join() if sys.argv[2] == "green" else forks()))
            before = treadle.stats().preemptions
            spin_until(lambda: treadle.stats().preemptions > before)
        finally:
            done = True
            gate.release()
    print(threads[-1].join())
"""


@pytest.mark.parametrize("caller", ["green", "os"])
@pytest.mark.parametrize("how", ["fork", "process"])
def test_fork_beside_busy_carriers(carriers, how, caller):
    assert script_output(BUSY_PARENT, how, caller, carriers, env=QUIET).splitlines() == ["0 0 0", "True"]


def test_the_forking_thread_keeps_its_state_in_the_child():
    script = """
        import contextvars, os, threading, treadle

        variable, local, lock = contextvars.ContextVar("variable"), threading.local(), threading.RLock()

        def main():
            variable.set("variable")
            local.value = "local"
            with lock:
                pid = os.fork()
            if not pid:
                print(variable.get(), local.value, threading.current_thread() is threading.main_thread(), flush=True)
                os._exit(0)
            print(os.waitpid(pid, 0)[1])

        treadle.run(main)
    """
    assert script_output(script, env=QUIET).split() == ["variable", "local", "True", "0"]


@pytest.mark.parametrize(("ending", "code"), [("return", 0), ("sys.exit(5)", 5)])
def test_the_child_ends_when_the_green_thread_that_forked_does(ending, code):
    script = f"""
        import os, sys, treadle

        def main():
            if not (pid := os.fork()):
                {ending}
            print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))

        treadle.run(main)
    """
    assert script_output(script, env=QUIET) == str(code)


def test_a_child_can_leave_the_parents_runtime_block_and_exit_normally():
    script = """
        import os, treadle

        gate = treadle.Semaphore(0)
        with treadle.Runtime(carriers=2):
            waiter = treadle.spawn(gate.acquire)
            if pid := os.fork():
                print(os.waitpid(pid, 0)[1])
                gate.release()
            else:
                try:
                    waiter.join(5)
                except treadle.ThreadCancelled:
                    print("gone")
        print("parent" if pid else "child")
    """
    assert script_output(script, env=QUIET).split() == ["gone", "child", "0", "parent"]


def test_in_the_child_the_parents_threads_are_stopped_and_every_call_on_them_is_harmless():
    script = """
        import os, signal, treadle
        from support import spin_until, wait_until

        done, running = treadle.Event(), []

        def spin():
            running.append(treadle.current())
            spin_until(done.is_set)

        with treadle.Runtime(carriers=1):
            threads = [treadle.spawn(done.wait), treadle.spawn(spin), treadle.spawn(spin)]
            threads.append(treadle.spawn(spin, bound=True))
            wait_until(lambda: len(running) == 3)
            if not (pid := os.fork()):
                signal.alarm(20)
                for thread in threads:
                    thread.priority, thread.policy = -5, treadle.Policy.FIFO
                    thread.stop(), thread.resume(), thread.cancel(), thread.unpark(), thread.detach()
                    print(thread.state.name, thread.is_alive(), flush=True)
                os._exit(treadle.run(lambda: treadle.spawn(int).join()))
            print(os.waitpid(pid, 0)[1])
            done.set()
    """
    assert script_output(script, env=QUIET).splitlines() == ["STOPPED False"] * 4 + ["0"]


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_process_pool_works_from_a_green_thread(method):
    script = """
        import multiprocessing, sys, treadle
        from support import spinners

        def main():
            with spinners(1), multiprocessing.get_context(sys.argv[1]).Pool(2) as pool:
                return pool.map(abs, [-1, -2, -3])

        print(treadle.run(main, carriers=2))
    """
    assert script_output(script, method, env=QUIET) == "[1, 2, 3]"


def test_a_fork_handler_that_runs_before_ours_may_make_signal_calls():
    """asyncio has such a handler from 3.12. In the child there is no main thread to forward its call to."""
    script = """
        import os, signal, treadle, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        os.register_at_fork(after_in_child=lambda: signal.set_wakeup_fd(-1))
        def main():
            pid = os.fork()
            if pid == 0:
                os._exit(7)
            return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        print(treadle.run(main))
    """
    assert script_output(script) == "7"


def test_the_child_is_whole_before_a_handler_that_was_registered_after_first_use():
    """Here the hooks and the bridge to asyncio come later than the handler, and must still be ready for it."""
    script = """
        import os, signal, threading, treadle

        async def connect():
            return "connected"

        def in_child():
            signal.alarm(20)
            print(threading.current_thread().name, treadle.wait_for_coroutine(connect()), flush=True)

        def main():
            threading.current_thread()
            treadle.wait_for_coroutine(connect())
            if not (pid := os.fork()):
                os._exit(0)
            print(os.waitpid(pid, 0)[1])

        treadle.current()
        os.register_at_fork(after_in_child=in_child)
        treadle.run(main)
    """
    assert script_output(script, env=QUIET).splitlines() == ["MainThread connected", "0"]
