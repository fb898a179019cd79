"""Treadle as it is installed with no compiler: the choice of engine, and a guard that bytecode holds."""

import sys

import pytest
from support import run_script, script_output

pytestmark = pytest.mark.greenlet

CHOICE = """
    import warnings, treadle
    from treadle.cli import main
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        print(*[treadle.run(treadle.stats).engine for _ in range(2)])
    print([str(warning.message) for warning in caught])
    main(["info"])
    try:
        treadle.run(int, engine="native")
    except RuntimeError as error:
        print(error)
"""


def choice_after(prelude, env):
    engines, warnings, _, info, *_, refusal = script_output(f"    {prelude}{CHOICE}", env=env).splitlines()
    assert engines == "greenlet greenlet"
    return warnings.count("using the greenlet engine"), info, refusal


@pytest.mark.native
def test_an_uncompiled_install_warns_once_where_native_was_expected(uncompiled):
    warnings, info, refusal = choice_after("", uncompiled | {"TREADLE_ENGINE": ""})
    assert warnings == 1
    assert "greenlet: the native engine cannot run here" in info and "C compiler" in info
    assert "the native engine cannot run here" in refusal and "C compiler" in refusal


def test_it_does_not_warn_on_a_system_that_native_is_not_for(uncompiled):
    prelude = "import platform; platform.machine = lambda: 'riscv64'; platform.libc_ver = lambda: ('', '')"
    warnings, info, refusal = choice_after(prelude, uncompiled | {"TREADLE_ENGINE": ""})
    assert warnings == 0
    assert "it needs Linux" in info and "it needs Linux" in refusal


@pytest.mark.native
def test_a_failed_self_check_falls_back():
    prelude = """import treadle.carrier.native.engine as native
    def fail():
        raise NotImplementedError("the layout is wrong")
    native.NativeEngine = fail"""
    warnings, info, refusal = choice_after(prelude, {"TREADLE_ENGINE": ""})
    assert warnings == 1
    assert "the layout is wrong" in info and "the layout is wrong" in refusal
    patching = run_script(f"if True:\n    {prelude}\n    import treadle; treadle.patch()", env={"TREADLE_ENGINE": ""})
    assert "needs the native engine, which cannot run here: the layout is wrong" in patching.stderr


def test_a_missing_greenlet_is_named(uncompiled):
    result = run_script("import sys, treadle; sys.modules['greenlet'] = None; treadle.run(int)", env=uncompiled)
    assert "Install the package greenlet" in result.stderr


def test_it_runs_with_the_calls_of_linux_hidden(uncompiled):
    script = """
        import os, select, signal, _signal, socket, sys, time
        for module, names in {
            select: "epoll poll kqueue",
            os: "fork register_at_fork eventfd pidfd_open sched_getaffinity sched_yield",
            signal: "SIGRTMIN SIGRTMAX pthread_sigmask pthread_kill sigwait sigtimedwait setitimer",
            _signal: "SIGRTMIN SIGRTMAX pthread_sigmask pthread_kill sigwait sigtimedwait setitimer",
            time: "pthread_getcpuclockid clock_gettime",
        }.items():
            for name in names.split():
                vars(module).pop(name, None)
        sys.modules.update(resource=None, fcntl=None)
        import treadle
        from support import spinners, wait_until, wait_until_blocked
        from treadle.stress import explore

        def main():
            near, far = socket.socketpair()
            with near, far, spinners(3):
                wait_until(lambda: treadle.stats().preemptions > 0)
                reader = treadle.spawn(treadle.read, near.fileno(), 5)
                wait_until_blocked(reader)
                treadle.write(far.fileno(), b"hello")
                print(reader.join())

        treadle.run(main, carriers=2)
        explore(lambda: treadle.spawn(int).join(), runs=3)
    """
    assert script_output(script, env=uncompiled) == "b'hello'"


def test_a_collection_under_the_guard_leaves_its_finalizers_for_later(uncompiled):
    script = """
        import gc, treadle
        from treadle.carrier.base import guard
        mutex, events = treadle.Mutex(), []
        class Cycle:
            def __del__(self):
                with mutex:
                    events.append("finalized")
        treadle.current()
        cycle = Cycle()
        cycle.itself = cycle
        guard.lock()
        del cycle
        gc.collect()
        events.append("unlocked")
        guard.unlock()
        gc.collect()
        print(*events)
    """
    assert script_output(script, env=uncompiled) == "unlocked finalized"


def test_a_finalizer_that_gets_in_may_wake_but_not_wait(uncompiled):
    script = """
        import treadle
        from support import wait_until_blocked
        from treadle.carrier.base import guard
        semaphore, event, channel = treadle.Semaphore(0), treadle.Event(), treadle.Channel()
        threads = [treadle.spawn(*call) for call in [[semaphore.acquire], [event.wait], [list, channel]]]
        sleeper = treadle.spawn(treadle.sleep, 60)
        wait_until_blocked(*threads, sleeper)
        class Finalized:
            def __del__(self):
                semaphore.release(), event.set(), channel.close(), sleeper.cancel()
                try:
                    semaphore.acquire()
                except RuntimeError:
                    print("refused", event.is_set())
        guard.lock()
        Finalized()
        guard.unlock()
        print(*[thread.join() for thread in threads])
        try:
            sleeper.join()
        except treadle.ThreadCancelled:
            print("cancelled")
    """
    assert script_output(script, env=uncompiled).splitlines() == ["refused False", "True True []", "cancelled"]


def test_a_signal_under_the_guard_is_handled_once_the_caller_goes_on(uncompiled):
    script = """
        import signal, treadle
        from treadle.carrier.base import guard
        treadle.current()
        print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
        try:
            guard.lock()
            signal.raise_signal(signal.SIGINT)
            print("put off")
            guard.unlock()
            print("lost")
        except KeyboardInterrupt:
            print(guard.reentered())
    """
    assert script_output(script, env=uncompiled).splitlines() == ["True", "put off", "False"]


@pytest.mark.skipif(
    hasattr(sys, "gettotalrefcount") and sys.version_info >= (3, 12),
    reason="a debug CPython aborts if tracing ends while any greenlet is switched out in code that was traced",
)
def test_a_storm_of_keyboard_interrupts_loses_no_permit(uncompiled):
    script = """
        import signal, treadle
        semaphore, armed, interrupts = treadle.Semaphore(1), False, 0
        def interrupt(*_):
            global armed
            if armed:
                armed = False
                raise KeyboardInterrupt
        def contend():
            while interrupts < 300:
                with semaphore:
                    treadle.yield_now()
        signal.signal(signal.SIGALRM, interrupt)
        with treadle.Runtime(carriers=1):
            rival = treadle.spawn(contend)
            signal.setitimer(signal.ITIMER_REAL, 0.0003, 0.0003)
            while interrupts < 300:
                try:
                    armed = True
                    while True:
                        with semaphore:
                            pass
                except KeyboardInterrupt:
                    interrupts += 1
            signal.setitimer(signal.ITIMER_REAL, 0)
            rival.join()
        print(semaphore)
    """
    assert script_output(script, env=uncompiled) == "<Semaphore value=1, 0 waiting>"
