import asyncio
import contextvars
import signal
import threading
from contextlib import closing

import pytest
import treadle
from support import PATIENCE, script_output, wait_until_blocked


@pytest.fixture(autouse=True)
def runtime(carriers):
    with treadle.Runtime(carriers=carriers):
        yield


def in_green_thread(fn, *args):
    return treadle.spawn(fn, *args).join(PATIENCE)


async def stall(log, started=None):
    try:
        if started:
            started.set()
        await asyncio.sleep(0)
        await asyncio.sleep(3600)
    finally:
        await asyncio.sleep(0.002)
        log.append("cleaned up")


def test_awaiting_a_thread_lets_the_loop_run():
    async def main():
        gate = treadle.Event()
        thread = treadle.spawn(lambda: gate.wait(PATIENCE) and "value")
        asyncio.get_running_loop().call_later(0.002, gate.set)
        return await asyncio.gather(thread, treadle.spawn(abs, -1)), await thread

    assert asyncio.run(main()) == (["value", 1], "value")
    assert in_green_thread(asyncio.run, main()) == (["value", 1], "value")


def test_awaiting_raises_what_join_would():
    async def main():
        with pytest.raises(ZeroDivisionError):
            await treadle.spawn(divmod, 1, 0)
        sleeper = treadle.spawn(treadle.sleep, 3600)
        asyncio.get_running_loop().call_soon(sleeper.cancel)
        with pytest.raises(treadle.ThreadCancelled):
            await sleeper
        detached = treadle.spawn(treadle.sleep, 3600, daemon=True)
        detached.detach()
        for thread in (treadle.Thread(print), treadle.current(), detached):
            with pytest.raises(RuntimeError):
                await thread

    in_green_thread(asyncio.run, main())


def test_cancelling_the_task_cancels_the_thread_and_waits_for_its_clean_up():
    log = []

    def work():
        try:
            treadle.sleep(3600)
        finally:
            treadle.sleep(0.002)
            log.append("cleaned up")

    async def main():
        thread = treadle.spawn(work)
        wait_until_blocked(thread)
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0):
                await thread
        assert log == ["cleaned up"]

    asyncio.run(main())


def test_waiting_for_coroutines_on_the_shared_loop():
    variable = contextvars.ContextVar("variable")

    async def describe():
        await asyncio.sleep(0)
        return variable.get(), asyncio.get_running_loop()

    def ask(n):
        variable.set(n)
        return treadle.wait_for_coroutine(describe())

    values, loops = zip(*[thread.join(PATIENCE) for thread in [treadle.spawn(ask, n) for n in range(50)]], strict=True)
    assert values == tuple(range(50))
    assert len(set(loops)) == 1


@pytest.mark.parametrize("error", [KeyError, TimeoutError, SystemExit])
def test_a_coroutines_exception_reaches_its_waiter_and_the_loop_goes_on(error):
    async def fail():
        raise error("from the coroutine")

    with pytest.raises(error, match="from the coroutine"):
        treadle.wait_for_coroutine(fail(), timeout=PATIENCE)
    assert treadle.wait_for_coroutine(asyncio.sleep(0, "next"), timeout=PATIENCE) == "next"


def test_there_and_back_on_the_callers_loop():
    async def where():
        return threading.get_ident()

    async def main():
        return await treadle.spawn(treadle.wait_for_coroutine, where(), asyncio.get_running_loop())

    assert asyncio.run(main()) == threading.get_ident()


def test_cancelling_the_thread_cancels_the_task_and_waits_for_its_clean_up():
    log, started = [], treadle.Event()
    waiter = treadle.spawn(treadle.wait_for_coroutine, stall(log, started))
    assert started.wait(PATIENCE)
    waiter.cancel()
    with pytest.raises(treadle.ThreadCancelled):
        waiter.join(PATIENCE)
    assert log == ["cleaned up"]


def test_a_time_out_does_too():
    log = []
    coro = stall(log)
    coro.send(None)  # into its `try`, since the time may run out before the loop gets to it
    with pytest.raises(TimeoutError, match="still running"):
        in_green_thread(treadle.wait_for_coroutine, coro, None, 0.005)
    assert log == ["cleaned up"]


def test_a_loop_that_is_closed_under_the_waiter():
    loop, coro = asyncio.new_event_loop(), asyncio.sleep(0)
    waiter = treadle.spawn(treadle.wait_for_coroutine, coro, loop)
    wait_until_blocked(waiter)
    loop.close()
    with pytest.raises(RuntimeError, match="closed"):
        waiter.join(PATIENCE)
    coro.close()


def test_a_time_out_does_not_wait_for_a_loop_that_is_not_running():
    loop, log, started = asyncio.new_event_loop(), [], treadle.Event()
    with closing(loop):
        waiter = treadle.spawn(treadle.wait_for_coroutine, stall(log, started), loop, 0.01, daemon=True)
        with pytest.raises(TimeoutError, match="coroutine was still running"):
            waiter.join(PATIENCE)
        loop.run_until_complete(asyncio.sleep(0))
        assert not started.is_set() and not asyncio.all_tasks(loop)


def test_a_signal_handlers_exception_cancels_the_task():
    log = []

    def interrupt(number, frame):
        raise LookupError

    async def signal_and_stall(waiter):
        while waiter.wait_reason is None:
            await asyncio.sleep(0)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        await stall(log)

    displaced = signal.signal(signal.SIGUSR1, interrupt)
    try:
        with pytest.raises(LookupError):
            treadle.wait_for_coroutine(signal_and_stall(treadle.current()), timeout=PATIENCE)
    finally:
        signal.signal(signal.SIGUSR1, displaced)
    assert log == ["cleaned up"]


@pytest.mark.parametrize("forks", [True, False])
def test_the_shared_loop_works_in_a_forked_child_and_where_there_is_no_fork(forks):
    script = f"""
        import asyncio, os, treadle, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        if not {forks}:
            del os.register_at_fork
        treadle.wait_for_coroutine(asyncio.sleep(0))
        if {forks} and os.fork():
            os._exit(os.wait()[1] != 0)
        print(treadle.wait_for_coroutine(asyncio.sleep(0, "works"), timeout={PATIENCE}))
    """
    assert script_output(script).strip() == "works"


def test_misuse():
    async def wait_for_own_loop():
        treadle.wait_for_coroutine(asyncio.sleep(0), asyncio.get_running_loop())

    with pytest.raises(RuntimeError, match="use await"):
        asyncio.run(wait_for_own_loop())
    with pytest.raises(TypeError, match="coro"):
        treadle.wait_for_coroutine(asyncio.sleep)
    with pytest.raises(TypeError, match="loop"):
        treadle.wait_for_coroutine(asyncio.sleep(0), 5)
    with pytest.raises(ValueError, match="timeout"):
        treadle.wait_for_coroutine(asyncio.sleep(0), timeout=float("nan"))


@pytest.mark.native
def test_the_shared_loops_executor_works_in_one_runtime_after_another():
    script = """
        import asyncio, treadle
        treadle.patch(threads=True)
        def main():
            print(treadle.wait_for_coroutine(asyncio.to_thread(abs, -1), timeout=20))
        treadle.spawn(main).join()
        treadle.run(main)
        treadle.run(main)
    """
    assert script_output(script).split() == ["1"] * 3
