"""What single versions of CPython keep for each thread, or ask of libc about one."""

import asyncio
import sys
import weakref

import pytest
import treadle
from support import migrate, script_output

pytestmark = [pytest.mark.migration, pytest.mark.native]


def since(*version):
    return pytest.mark.skipif(sys.version_info < version, reason=f"new in CPython {version[0]}.{version[1]}")


@since(3, 14)
def test_naming_a_green_thread_leaves_its_carrier_alone():
    script = """
        import _thread, faulthandler, os, treadle

        def main():
            before = _thread._get_name()
            _thread.set_name("green")
            with open(os.devnull, "w") as nowhere:
                faulthandler.dump_traceback(nowhere, all_threads=True)  # it asks for every thread's name
            with open("/proc/thread-self/comm") as carriers:
                return _thread._get_name() == "green" != before == carriers.read().strip()

        print(treadle.run(main, carriers=1))
    """
    assert script_output(script) == "True"


@since(3, 14)
def test_a_subinterpreter_learns_the_bounds_of_the_green_stack():
    script = """
        import treadle
        from concurrent import interpreters

        def main():
            other = interpreters.create()
            try:
                other.exec("import json; json.loads('[' * 1_000_000)")
            except interpreters.ExecutionFailed as failure:
                return failure.excinfo.type.__name__
            finally:
                other.close()

        print(treadle.run(main))
    """
    assert script_output(script) == "RecursionError"


def test_the_smallest_stack_frees_objects_at_once():
    def drop():
        nest = [{1}]
        probe = weakref.ref(nest[0])
        del nest
        return probe()

    with treadle.Runtime():
        assert treadle.spawn(drop, stack_size=64 << 10).join() is None


def test_the_running_asyncio_task_moves_with_its_thread(carriers):
    async def move():
        task = asyncio.current_task()
        migrate()
        return asyncio.current_task() is task and asyncio.all_tasks() == {task}

    def main():
        threads = [treadle.spawn(asyncio.run, move()) for _ in range(3)]
        return [thread.join() for thread in threads]

    assert treadle.run(main, carriers=carriers) == [True] * 3


def test_an_asyncio_task_outlives_the_thread_that_made_it():
    loop = asyncio.new_event_loop()
    with treadle.Runtime(carriers=1):
        task = treadle.spawn(loop.create_task, asyncio.sleep(0, "done")).join()
        assert treadle.spawn(asyncio.all_tasks, loop).join() == {task}  # on the same stack, most likely
        assert treadle.spawn(loop.run_until_complete, task).join() == "done"
    loop.close()


@since(3, 15)
def test_a_lazy_import_that_another_thread_is_resolving_is_no_cycle(tmp_path):
    (tmp_path / "slow_module.py").write_text("import treadle\ntreadle.sleep(0.02)\nanswer = 42\n")
    script = """
        import sys, treadle
        sys.path.insert(0, sys.argv[1])
        lazy import slow_module

        def main():
            threads = [treadle.spawn(lambda: slow_module.answer) for _ in range(3)]
            return [thread.join() for thread in threads]

        print(treadle.run(main, carriers=1))
    """
    assert script_output(script, tmp_path) == "[42, 42, 42]"


@pytest.mark.skipif(not (hasattr(sys, "_jit") and sys._jit.is_available()), reason="this interpreter has no JIT")
def test_threads_share_the_processor_under_the_jit(carriers):
    script = """
        import sys, treadle
        from support import migrate

        def count(number):
            total = steps = 0
            while len(jitted) < 4:
                for _ in range(5000):
                    total += number
                    steps += 1
                    if sys._jit.is_active():
                        jitted.add(number)
                    if not steps % 997:
                        treadle.yield_now()
            migrate()
            return total == steps * number

        jitted = set()
        with treadle.Runtime(carriers=int(sys.argv[1]), quantum=0.0002):
            print([thread.join() for thread in [treadle.spawn(count, number) for number in range(4)]])
    """
    assert script_output(script, carriers, env={"PYTHON_JIT": "1"}) == str([True] * 4)


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="later CPythons are interrupted by a pending call")
def test_an_interrupt_that_a_switch_answers_leaves_the_eval_breaker_off():
    """Left on, it slows every call and loop."""
    script = """
        import ctypes, functools, operator, sys, treadle

        ctypes.pythonapi.PyInterpreterState_Get.restype = ctypes.c_void_p
        ceval = (ctypes.c_int * 2).from_address(ctypes.pythonapi.PyInterpreterState_Get() + 96)
        assert ceval[0] == sys.getrecursionlimit(), "this is not where the breaker is"

        def interrupt_and_yield():
            interrupt = functools.partial(ctypes.PyDLL(None)["raise"], runtime.signals[0])
            treadle.spawn(int)
            list(map(operator.call, [interrupt, treadle.yield_now]))  # with no bytecode between them
            return [ceval[1] for _ in range(100)]

        with treadle.Runtime(carriers=1, quantum=None) as runtime:
            print(min(treadle.spawn(interrupt_and_yield).join()))
    """
    assert script_output(script) == "0"


def test_a_cancellation_does_not_land_between_a_c_enter_and_its_block():
    script = """
        import ctypes, functools, operator, treadle
        from support import spin_until

        def enter_and_be_cancelled():
            interrupt = functools.partial(ctypes.PyDLL(None)["raise"], runtime.signals[0])
            steps = [functools.partial(log.append, "entered"), treadle.current().cancel, interrupt]

            class Resource:
                __enter__ = staticmethod(functools.partial(list, map(operator.call, steps)))

                def __exit__(self, *exception):
                    log.append("left")

            with treadle.cancel_anywhere(), Resource():
                spin_until(bool)

        log = []
        with treadle.Runtime(carriers=1) as runtime:
            try:
                treadle.spawn(enter_and_be_cancelled).join()
            except treadle.ThreadCancelled:
                print(*log)
    """
    assert script_output(script) == "entered left"
