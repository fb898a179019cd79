"""What CPython does to every thread reaches those that are switched out."""

import sys

import pytest
from control import common_output, green_output
from support import script_output

pytestmark = [pytest.mark.migration, pytest.mark.native]

ASYNC = """
    import ctypes
    set_async_exc = ctypes.pythonapi.PyThreadState_SetAsyncExc
    class Limit(BaseException):
        pass
    def inject(thread, kind=Limit, function=None):
        return (function or set_async_exc)(ctypes.c_ulong(thread.ident), kind and ctypes.py_object(kind))
"""


@pytest.mark.parametrize("sender", ["print(inject(thread))", "call(lambda: print(inject(thread)))"])
def test_an_asynchronous_exception_stops_a_busy_thread(sender):
    source = f"""
        def busy():
            try:
                running.set()
                spin_until(bool)
            except Limit as error:
                caught.append(error.__context__)

        running, caught = threading.Event(), []
        thread = start(busy)
        running.wait()
        {sender}
        join(thread)
        print(caught)
    """
    assert common_output(source, before=ASYNC).split() == ["1", "[None]"]


@pytest.mark.parametrize("wait", ["os.read(reader, 1)", "ctypes.CDLL(None).read(reader, bytes(8), 1)"])
def test_an_asynchronous_exception_is_raised_as_a_wait_returns(wait):
    source = f"""
        def waiter():
            try:
                log.append("waiting"), {wait}
                log.append("went on")
            except Limit:
                log.append("stopped")

        log, (reader, writer) = [], os.pipe()
        thread = start(waiter)
        wait_until(lambda: log)
        inject(thread, function=ctypes.PyDLL(None).PyThreadState_SetAsyncExc)
        os.write(writer, b"x")
        join(thread)
        print(*log)
    """
    assert common_output(source, before=ASYNC) == "waiting stopped"


def test_it_is_not_late_if_the_monitor_too_wants_a_safe_point_after_the_call():
    source = """
        from support import spinners

        def waiter():
            try:
                read(reader, bytes(8), 1)
                log.append("went on")
            except Limit:
                log.append("stopped")

        log, (reader, writer), read = [], os.pipe(), ctypes.CDLL(None).read
        for _ in range(10):
            with spinners(treadle.stats().carriers + 1):  # so that work is waiting for the caller's slot
                thread = start(waiter)
                wait_until(lambda: treadle.stats().held_by.get("_ctypes"))
            inject(thread, function=ctypes.PyDLL(None).PyThreadState_SetAsyncExc)
            os.write(writer, b"x")
            join(thread)
        print(*log)
    """
    assert green_output(source, before=ASYNC).split() == ["stopped"] * 10


@pytest.mark.parametrize("lock", ["threading.Lock()", "threading.RLock()"])
@pytest.mark.parametrize("moment", ["before", "after"])
def test_an_asynchronous_exception_leaves_a_conditions_wait_with_the_lock_held(lock, moment):
    source = f"""
        def waiter():
            with condition:
                try:
                    log.append("waiting"), condition.wait()
                except Limit:
                    log.append("stopped")

        log, condition = [], threading.Condition({lock})
        thread = start(waiter)
        wait_until(lambda: log)
        with condition:
            if "{moment}" == "before":
                inject(thread)
            condition.notify()
            settle(thread)
            if "{moment}" == "after":
                inject(thread)
            log.append("kept")
        join(thread)
        print(*log, condition.acquire(blocking=False))
    """
    if moment == "before":
        assert common_output(source, before=ASYNC) == "waiting kept stopped True"
    else:  # there is no telling when an OS thread is waiting to take the lock back
        assert green_output(source, before=ASYNC) == "waiting kept stopped True"


@pytest.mark.parametrize("wait", ["other.join()", "signal.sigwait([signal.SIGUSR1])"])
def test_an_asynchronous_exception_comes_out_of_the_wait_and_skips_no_clean_up(wait):
    source = f"""
        import signal
        def waiter():
            try:
                log.append("waiting"), {wait}
            except Limit:
                log.append("stopped")

        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
        log, other = [], start((gate := threading.Event()).wait)
        thread = start(waiter)
        wait_until(lambda: log)
        settle(thread)
        during = len(os.listdir("/proc/self/fd"))
        inject(thread)
        signal.pthread_kill(thread.ident, signal.SIGUSR1)
        gate.set()
        join(thread)
        print(*log, during - len(os.listdir("/proc/self/fd")))
    """
    assert green_output(source, before=ASYNC) == f"waiting stopped {2 if 'sigwait' in wait else 0}"


def test_an_interrupt_while_an_exception_is_being_put_off_does_not_nest():
    source = """
        def interrupt_again(event, args):
            if event == "sys._getframe" and armed:
                libc.tgkill(os.getpid(), threading.get_native_id(), signal.SIGRTMIN + 8)

        def waiter():
            try:
                log.append("waiting"), os.read(reader, 1)
            except Limit:
                armed.clear()
                log.append("stopped")

        import signal
        log, armed, libc, (reader, writer) = [], [], ctypes.PyDLL(None), os.pipe()
        sys.addaudithook(interrupt_again)
        settle(thread := start(waiter))
        armed.append(inject(thread))
        os.write(writer, b"x")
        join(thread)
        print(*log, len(armed))
    """
    assert green_output(source, before=ASYNC) == "waiting stopped 0"


def test_an_asynchronous_exception_for_no_thread_finds_none_before_any_runtime():
    source = """
        import ctypes, treadle
        treadle.patch()
        print(ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(8), ctypes.py_object(KeyError)))
    """
    assert script_output(source) == "0"


def test_an_asynchronous_exception_can_be_withdrawn_or_sent_to_oneself():
    source = """
        def own():
            try:
                inject(threading.current_thread())
                print("went on")
            except Limit:
                print("stopped")

        (lock := threading.Lock()).acquire()
        waiting = threading.Event()
        thread = start(lambda: (waiting.set(), lock.acquire(), print("woke")))
        waiting.wait()
        settle(thread)
        if GREEN:
            inject(thread)
        print(inject(thread, None))
        lock.release()
        join(thread)
        call(own)
        wait_until(lambda: inject(thread, None) == 0)
    """
    assert common_output(source, before=ASYNC).split() == ["1", "woke", "stopped"]


def test_every_sample_sees_every_thread():
    source = """
        def spinner():
            started.append(True)
            while not done:
                pass

        def sleeper():
            secret = 42
            started.append(True)
            time.sleep(60)

        def sample():
            seen = set()
            for _ in range(30):
                time.sleep(0.0005)
                frames = _current_frames()
                seen.add(tuple(frames[one.ident].f_code.co_name for one in (*threads, threading.current_thread())))
            print(seen, frames[threads[0].ident].f_locals["secret"], frames[threads[0].ident].f_back.f_code.co_name)

        started, done = [], False
        threads = [start(work) for work in (sleeper, spinner, spinner)]
        wait_until(lambda: len(started) == 3)
        settle(threads[0])
        call(sample)
        sample()
        done = True
        join(*threads[1:])
        wait_until(lambda: threads[1].ident not in _current_frames())
    """
    output = common_output(source, before="from sys import _current_frames")
    assert output.splitlines() == ["{('sleeper', 'spinner', 'spinner', 'sample')} 42 run"] * 2


def test_the_exception_that_a_waiting_thread_handles_is_seen():
    source = """
        def handler():
            try:
                raise KeyError("mine")
            except KeyError:
                next(ready.set() or threading.Event().wait() for _ in [0])

        ready = threading.Event()
        threads = [start(handler), start(threading.Event().wait)]
        ready.wait()
        settle(*threads)
        found = [sys._current_exceptions()[thread.ident] for thread in threads]
        print(found if sys.version_info >= (3, 12) else [triple[1] for triple in found])
    """
    assert common_output(source) == "[KeyError('mine'), None]"


@pytest.mark.parametrize("death", ["pass", "local.cycle = local"])
def test_a_new_local_at_a_dead_ones_address_starts_empty(death):
    source = f"""
        import gc, queue, weakref

        class Local(threading.local):
            pass

        def worker():
            while True:
                local = jobs.get()
                local.token, found = Local(), dict(vars(local))
                del local
                answers.put(found)

        jobs, answers, addresses, strays = queue.Queue(), queue.Queue(), set(), []
        thread = start(worker)
        gc.freeze()
        for _ in range(30):
            jobs.put(local := Local())
            addresses.add(id(local))
            strays += answers.get()
            settle(thread)
            {death}
            del local
            gc.collect()
        print(strays, len(addresses) < 30)
    """
    assert common_output(source) == "[] True"


def test_the_tasks_of_a_loop_whose_thread_waits_are_seen():
    source = """
        async def main():
            loops.append(asyncio.get_running_loop())
            asyncio.current_task().set_name("main")
            other = asyncio.create_task(asyncio.sleep(60), name="other")
            ready.set()
            done.wait()

        loops, ready, done = [], threading.Event(), threading.Event()
        thread = start(asyncio.run, main())
        ready.wait()
        settle(thread)
        print(*sorted(task.get_name() for task in all_tasks(loop=loops[0])), current_task(loops[0]).get_name())
        done.set()
        join(thread)
    """
    before = "import asyncio; from asyncio import all_tasks, current_task"
    assert common_output(source, before=before) == "main other main"


@pytest.mark.skipif(sys.version_info < (3, 12), reason="new in CPython 3.12")
def test_threads_catch_up_with_monitoring_on_several_carriers_at_once():
    source = """
        def wait():
            while not done:
                time.sleep(0.0005)

        done = False
        threads = [start(wait) for _ in range(30)]
        for _ in range(100):
            sys.setprofile(lambda *event: None)
            time.sleep(0.001)
            sys.setprofile(None)
            time.sleep(0.001)
        done = True
        join(*threads)
        print({sys.monitoring.get_tool(tool) for tool in range(6)})
    """
    assert green_output(source, env={"TREADLE_CARRIERS": "3"}) == "{None}"


@pytest.mark.skipif(sys.version_info < (3, 12), reason="new in CPython 3.12")
def test_a_profiler_that_c_sets_for_all_threads_misses_those_that_wait():
    source = """
        import ctypes
        def waiter():
            go.wait()
            print(sys.getprofile())

        go = threading.Event()
        settle(thread := start(waiter))
        ctypes.pythonapi.PyEval_SetProfileAllThreads(None, ctypes.py_object("set"))
        print(sys.getprofile())
        go.set()
        join(thread)
    """
    assert green_output(source).split() == ["set", "None"]
