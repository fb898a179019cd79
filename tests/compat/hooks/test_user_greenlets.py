"""Each green thread has a main greenlet of its own, and may make more."""

from importlib.util import find_spec

import pytest
from control import common_output, green_output

pytestmark = [pytest.mark.migration, pytest.mark.native]

IMPORT = "from greenlet import error, getcurrent, greenlet"


@pytest.mark.parametrize("when", ["before", "after", "in a thread"])
def test_the_current_greenlet_tells_threads_apart_and_costs_no_os_thread(when):
    source = f"""
        {"call(exec, IMPORT, globals())" if when == "in a thread" else IMPORT}

        def work(number):
            own = mains[number] = getcurrent()
            barrier.wait()
            if number < 3:
                move()
            verdicts.add((getcurrent() is own, own.parent, own.dead))
            barrier.wait()

        mains, verdicts, barrier = {{}}, set(), threading.Barrier(101)
        threads = [start(work, number) for number in range(100)]
        barrier.wait()
        assert not GREEN or os_thread_count() < 50 + (os.cpu_count() or 1)
        barrier.wait()
        join(*threads)
        wait_until(lambda: all(main.dead for main in mains.values()))
        print(len({{getcurrent(), *mains.values()}}), verdicts)
    """
    before = f"IMPORT = {IMPORT!r}\n" + (IMPORT if when == "before" else "")
    assert common_output(source, before=before) == "101 {(True, None, False)}"


def test_a_main_greenlet_is_freed_once_after_its_thread():
    source = """
        import gc, greenlet, weakref
        per_thread = weakref.WeakKeyDictionary()
        for _ in range(50):
            call(lambda: per_thread.setdefault(greenlet.getcurrent()))
        wait_until(lambda: gc.collect() >= 0 and not per_thread)
        print(list(per_thread))
    """
    assert common_output(source) == "[]"


def test_threads_switch_greenlets_wait_and_spin_in_them():
    source = """
        def count(main, number):
            for step in range(20):
                time.sleep(0.0001)
                spin_for(0.0005)
                main.switch(number * step)

        def work(number):
            main = getcurrent()
            move()
            child = children[number] = greenlet(count)
            total = child.switch(main, number)
            for _ in range(19):
                time.sleep(0.0001)
                total += child.switch()
            results[number] = total, child.parent is main is getcurrent()

        children, results = {}, {}
        join(*[start(work, number) for number in range(4)])
        print(sorted(results.values()))
        try:
            children[0].switch()
        except error:
            print("refused")
    """
    expected = [str([(190 * number, True) for number in range(4)]), "refused"]
    assert common_output(source, before=IMPORT).splitlines() == expected


def test_threads_with_greenlets_do_not_use_up_the_pool_and_can_be_cancelled():
    source = """
        def work():
            try:
                greenlet(lambda: started.append(True) or time.sleep(60)).switch()
            finally:
                started.pop()

        def main():
            threads = [treadle.spawn(work) for _ in range(20)]
            wait_until(lambda: len(started) == 20)
            for thread in threads:
                thread.cancel()
            wait_until(lambda: not started and os_thread_count() < 10)
            print("done")

        started = []
        treadle.run(main, carriers=1, max_carriers=2)
    """
    assert green_output(source, before=IMPORT) == "done"


def test_an_explored_thread_may_make_greenlets():
    source = """
        def program():
            threads = [treadle.spawn(lambda: greenlet(abs).switch(-1)) for _ in range(2)]
            assert [thread.join() for thread in threads] == [1, 1]
        print(treadle.stress.explore(program, runs=5).runs > 0)
    """
    assert green_output(source, before=IMPORT) == "True"


@pytest.mark.skipif(not all(map(find_spec, ["sqlalchemy", "aiosqlite"])), reason="run `make libraries`")
def test_sqlalchemys_asyncio_layer_runs_in_threads():
    source = """
        import asyncio, sqlalchemy
        from sqlalchemy.ext.asyncio import create_async_engine

        async def query(number):
            engine = create_async_engine("sqlite+aiosqlite://")
            async with engine.connect() as connection:
                answers.append((await connection.execute(sqlalchemy.text(f"select {number}"))).scalar())
            await engine.dispose()

        answers = []
        join(*[start(asyncio.run, query(number)) for number in range(5)])
        print(sorted(answers))
    """
    assert green_output(source) == "[0, 1, 2, 3, 4]"
