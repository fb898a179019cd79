"""Stacks are reused, runaway recursion is caught, and an overflow names its thread."""

import signal
import sys

import pytest
import treadle
from support import run_script, script_output, wait_until_blocked

pytestmark = pytest.mark.migration

RECURSIONS = """
    import functools, json, sys, treadle

    def nested():
        nest = []
        for _ in range(100_000):
            nest = [nest]
        return nest

    class Mirror:
        def __repr__(self):
            return repr(Mirror())

        def __getattr__(self, name):
            return getattr(Mirror(), name)

    def python(): python()
    def repr_of_lists(): repr(nested())
    def repr_method(): repr(Mirror())
    def getattr_method(): Mirror().missing
    def json_dumps(): json.dumps(nested())
    def json_loads(): json.loads("[" * 100_000)
    def comparison(): nested() == nested()
    def sorted_key(_=None): sorted([0], key=sorted_key)
    def generator(): sum(generator() for _ in [0])

    name, stack_size = sys.argv[1], json.loads(sys.argv[2])
    with treadle.Runtime(stack_size=stack_size):
        try:
            treadle.spawn(globals()[name], name="runaway").join()
        except RecursionError:
            print("RecursionError")
"""

# 3.11 has one limit for Python calls and C calls, so it cannot be fitted to the stack.
HAS_C_BUDGET = sys.version_info >= (3, 12)
KINDS = "python repr_of_lists repr_method getattr_method json_dumps json_loads comparison generator".split()


def assert_overflow_was_reported(result, name):
    assert result.returncode in (-signal.SIGSEGV, -signal.SIGABRT), result.stderr
    assert name in result.stderr
    assert "stack_size" in result.stderr


@pytest.mark.parametrize("recursion", KINDS)
def test_endless_recursion_raises_in_the_joiner(recursion):
    assert script_output(RECURSIONS, recursion, 1 << 20) == "RecursionError"


def test_a_sort_whose_key_sorts_raises_in_the_joiner():
    assert script_output(RECURSIONS, "sorted_key", 1 << 20 if HAS_C_BUDGET else "null") == "RecursionError"


@pytest.mark.native
def test_by_default_recursion_through_c_goes_as_deep_as_on_an_os_thread():
    script = """
        import functools, json, threading, treadle

        def deepest(descend):
            low, high = 0, 3000
            while high - low > 1:
                try:
                    descend(middle := (low + high) // 2)
                    low = middle
                except RecursionError:
                    high = middle
            return low

        def cached(depth):
            count = functools.cache(lambda n: n and count(n - 1) + 1)
            count(depth)

        def measure():
            depths.append([deepest(cached), deepest(lambda depth: json.loads("[" * depth + "]" * depth))])

        depths = []
        (control := threading.Thread(target=measure)).start()
        control.join()
        treadle.run(measure)
        print([green >= plain > 100 for plain, green in zip(*depths)])  # a debug build stops at about 165
    """
    assert script_output(script) == "[True, True]"


@pytest.mark.native
def test_only_a_crowd_gets_small_stacks_by_default():
    def sizes():
        gate = treadle.Semaphore(0)
        threads = [treadle.spawn(gate.acquire) for _ in range(32_768)]
        gate.release(len(threads))
        return [thread._task.stack_size >> 20 for thread in (threads[0], *threads[-2:])]

    assert treadle.run(sizes) == [8, 8, 1]
    assert treadle.run(lambda: treadle.current()._task.stack_size, stack_size=1 << 20) == 1 << 20


@pytest.mark.native
@pytest.mark.parametrize("recursion", ["python", "repr_of_lists", "json_loads", "sorted_key"])
def test_endless_recursion_on_a_small_stack_raises_or_names_the_thread(recursion):
    result = run_script(RECURSIONS, recursion, 128 << 10)
    if HAS_C_BUDGET or recursion == "python":
        assert (result.returncode, result.stdout) == (0, "RecursionError\n"), result.stderr
    elif result.stdout != "RecursionError\n":
        assert_overflow_was_reported(result, "runaway")


@pytest.mark.native
@pytest.mark.parametrize(
    "prelude", ["", "enable()", "treadle.run(int); enable()", "enable(); treadle.run(int); disable()"], ids=repr
)
def test_an_overflow_that_cpython_does_not_check_names_the_thread(prelude):
    result = run_script(f"""
        import resource, treadle
        from faulthandler import disable, enable
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        {prelude}
        nest = ()
        for _ in range(600_000):
            nest = (nest,)
        with treadle.Runtime():
            treadle.spawn(hash, nest, name="deep hasher \\xe9\\u4e00\\U0001f600").join()
    """)
    assert_overflow_was_reported(result, "'deep hasher \xe9\u4e00\U0001f600'")
    assert ("Fatal Python error" in result.stderr) == prelude.endswith("enable()")


@pytest.mark.native
def test_any_other_crash_goes_to_the_handler_that_was_there_before():
    result = run_script("""
        import ctypes, faulthandler, resource, treadle
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        faulthandler.enable()
        treadle.run(ctypes.string_at, 8)
    """)
    assert result.returncode == -signal.SIGSEGV
    assert "Fatal Python error: Segmentation fault" in result.stderr
    assert "stack_size" not in result.stderr


@pytest.mark.native
@pytest.mark.skipif(not HAS_C_BUDGET, reason="there is no separate limit on C calls")
def test_a_larger_stack_allows_deeper_recursion_through_c():
    script = """
        import sys, treadle

        def depth(_=None):
            try:
                return next(map(depth, [0])) + 1
            except RecursionError:
                return 0

        sys.setrecursionlimit(100_000)
        with treadle.Runtime():
            print(*[treadle.spawn(depth, stack_size=size).join() for size in (128 << 10, 8 << 20)])
    """
    small, large = map(int, script_output(script).split())
    assert 0 < small < large
    assert large > 200


@pytest.mark.parametrize("stack_size", [64 << 10, 128 << 10, 1 << 20])
def test_nested_containers_are_freed_on_any_stack(stack_size):
    script = """
        import sys, treadle, weakref

        def main():
            nest = set()
            reference = weakref.ref(nest)
            for _ in range(10_000):
                nest = [nest]
            del nest
            return reference()

        print(treadle.run(main, stack_size=int(sys.argv[1]), quantum=None))
    """
    assert script_output(script, stack_size) == "None"


def test_python_frames_are_not_limited_by_the_stack():
    script = """
        import sys, treadle

        def descend(depth):
            return descend(depth - 1) + 1 if depth else treadle.yield_now() or 0

        sys.setrecursionlimit(60_000)
        print(treadle.run(descend, 50_000))
    """
    assert script_output(script) == "50000"


def address_space():
    with open("/proc/self/statm") as statm:
        return int(statm.read().split()[0]) * 4096


@pytest.mark.native
def test_the_stacks_of_dead_threads_are_reused(carriers):
    def batches(count):
        for _ in range(count):
            gate = treadle.Semaphore(0)
            threads = [treadle.spawn(gate.acquire) for _ in range(100)]
            wait_until_blocked(*threads)
            gate.release(100)
            for thread in threads:
                thread.join()
        return address_space()

    with treadle.Runtime(carriers=carriers, max_carriers=carriers):
        warm = treadle.spawn(batches, 3).join()
        assert treadle.spawn(batches, 50).join() - warm < 1000 << 20  # Without reuse: 40,000 MiB.


def test_threads_with_different_stack_sizes_mix(carriers):
    def work(depth):
        return sum(map(work, [depth - 1])) + 1 if depth else treadle.yield_now() or 0

    sizes = [128 << 10, 300_001, 1 << 20, 16 << 20]
    with treadle.Runtime(carriers=carriers):
        for _ in range(3):
            threads = [treadle.spawn(work, 10, stack_size=size) for size in sizes * 5]
            assert [thread.join() for thread in threads] == [10] * 20


@pytest.mark.native
def test_more_threads_than_the_kernel_allows_mappings():
    script = """
        import treadle

        def main():
            gate = treadle.Semaphore(0)
            threads = [treadle.spawn(gate.acquire) for _ in range(70_000)]
            while threads[-1].state is not treadle.State.SLEEPING:
                treadle.yield_now()
            gate.release(len(threads))
            return sum(thread.join() for thread in threads)

        print(treadle.run(main, carriers=1))
    """
    assert script_output(script) == "70000"
