"""Running out of address space, mappings or OS threads raises at `spawn`, and harms no running thread."""

import pytest
from support import script_output

pytestmark = pytest.mark.native

PRELUDE = """
    import mmap, os, resource, sys, treadle
    from support import os_thread_count, wait_until, wait_until_blocked

    gate = treadle.Semaphore(0)

    def limit_address_space(extra):
        with open("/proc/self/statm") as statm:
            used = int(statm.read().split()[0]) * mmap.PAGESIZE
        resource.setrlimit(resource.RLIMIT_AS, (used + extra, resource.RLIM_INFINITY))

    def lift_limit():
        resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)

    def spawn_until_refused(threads, **options):
        for _ in range(20_000):
            try:
                threads.append(treadle.spawn(gate.acquire, **options))
            except (MemoryError, OSError, RuntimeError):
                return
        raise AssertionError("spawn never failed")

    def finish(threads):
        assert treadle.stats().threads == len(threads)
        gate.release(len(threads))
        assert all(thread.join() for thread in threads)
        print(treadle.spawn(str, "recovered").join())
"""


@pytest.mark.parametrize("bound", [False, True], ids=["green", "bound"])
def test_out_of_address_space(carriers, bound):
    script = f"""{PRELUDE}
    with treadle.Runtime(carriers={carriers}):
        threads = [treadle.spawn(gate.acquire)]
        wait_until_blocked(*threads)
        limit_address_space(200 << 20)
        spawn_until_refused(threads, bound={bound})
        lift_limit()
        finish(threads)
    """
    assert script_output(script) == "recovered"


def test_out_of_mappings():
    with open("/proc/sys/vm/max_map_count") as limit:
        if int(limit.read()) > 100_000:
            pytest.skip("vm.max_map_count is too high to reach quickly")
    script = f"""{PRELUDE}
    with treadle.Runtime(carriers=1):
        threads, hoard = [treadle.spawn(gate.acquire)], [None] * 100_000
        wait_until_blocked(*threads)
        try:
            for index in range(len(hoard)):
                hoard[index] = mmap.mmap(-1, 1)
        except (OSError, MemoryError):
            pass
        spawn_until_refused(threads)
        del hoard
        finish(threads)
    """
    assert script_output(script) == "recovered"


def test_a_stack_too_large_for_any_machine():
    script = f"""{PRELUDE}
    with treadle.Runtime():
        for size in 1 << 50, (1 << 63) - 1, 1 << 70:
            try:
                treadle.spawn(int, stack_size=size)
            except (MemoryError, OSError, ValueError) as error:
                print("stack_size" in str(error))
        finish([treadle.spawn(gate.acquire)])
    """
    assert script_output(script).split() == ["True", "True", "True", "recovered"]


# The limit on OS threads does not bind root, so the script gives up being root.
NO_MORE_OS_THREADS = f"""{PRELUDE}
    def allow_os_threads(allowed):
        if os.getuid() == 0:
            os.setuid(65534)
        hard = resource.getrlimit(resource.RLIMIT_NPROC)[1]
        resource.setrlimit(resource.RLIMIT_NPROC, (hard if allowed else 1, hard))

    treadle.run(int)
"""


def test_out_of_os_threads_for_a_bound_thread_or_a_runtime():
    script = f"""{NO_MORE_OS_THREADS}
    allow_os_threads(False)
    try:
        treadle.run(int)
    except (OSError, RuntimeError):
        print("no runtime")
    allow_os_threads(True)
    with treadle.Runtime():
        threads = [treadle.spawn(gate.acquire)]
        wait_until_blocked(*threads)
        allow_os_threads(False)
        spawn_until_refused(threads, bound=True)
        finish(threads)
    """
    assert script_output(script).splitlines() == ["no runtime", "recovered"]


def test_without_a_spare_threads_wait_for_a_carrier_and_the_pool_recovers():
    script = f"""{NO_MORE_OS_THREADS}
    reader, writer = os.pipe()
    with treadle.Runtime(carriers=1):
        treadle.spawn(int).join()
        allow_os_threads(False)
        readers = [treadle.spawn(os.read, reader, 1) for _ in range(5)]
        wait_until(lambda: treadle.stats().handoffs >= 2)
        print(readers[-1].state.name)
        os.write(writer, b"x" * 5)
        print(len([thread.join() for thread in readers]))

        allow_os_threads(True)
        treadle.spawn(treadle.sleep, 0.01).join()
        readers = [treadle.spawn(os.read, reader, 1) for _ in range(5)]
        print(treadle.spawn(os.write, writer, b"x" * 5).join(20))
    """
    assert script_output(script).split() == ["RUNNABLE", "5", "5"]
