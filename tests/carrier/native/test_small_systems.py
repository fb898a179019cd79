"""A kernel that has no MADV_GUARD_INSTALL, and a process that starts under `ulimit -v`."""

import platform
import signal
import subprocess

import pytest
from support import run_script, script_command, script_environment, script_output

pytestmark = pytest.mark.native

MADVISE = {"x86_64": 28, "aarch64": 233}.get(platform.machine())

# The script filters its own system calls, so that this advice gets EINVAL, as it does before Linux 6.13.
OLD_KERNEL = f"""
    import ctypes, errno, mmap, resource, struct, treadle

    LOAD, IF_EQUAL, RETURN, ALLOW, FAIL = 0x20, 0x15, 0x06, 0x7FFF0000, 0x50000
    steps = [
        (LOAD, 0, 0, 0), (IF_EQUAL, 0, 3, {MADVISE}),
        (LOAD, 0, 0, 32), (IF_EQUAL, 0, 1, 102),
        (RETURN, 0, 0, FAIL | errno.EINVAL), (RETURN, 0, 0, ALLOW),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    prctl, NO_NEW_PRIVS, SECCOMP, FILTER = ctypes.CDLL(None).prctl, 38, 22, 2
    assert prctl(NO_NEW_PRIVS, *map(ctypes.c_ulong, [1, 0, 0, 0])) == 0
    assert prctl(SECCOMP, ctypes.c_ulong(FILTER), struct.pack("HP", len(steps), ctypes.addressof(code))) == 0
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    with open("/proc/sys/vm/max_map_count") as setting:
        GUARDED = int(setting.read()) // 4
    gate = treadle.Semaphore(0)

    def park_threads(count):
        threads = []
        for _ in range(count):
            threads.append(treadle.spawn(gate.acquire, daemon=True))
            treadle.yield_now()  # so that it takes its stack now, and the guarded ones go first
        return threads

    def has_guard():  # a guard splits the mapping at the foot of the caller's stack, which is 256 KiB at most
        with open("/proc/thread-self/syscall") as call, open("/proc/self/maps") as maps:
            pointer = int(call.read().split()[-2], 16)
            starts = (int(line.partition("-")[0], 16) for line in maps)
            return any(0 <= pointer - start <= 256 << 10 for start in starts)

    def hash_ever_deeper(step):  # CPython does not check this recursion
        for depth in range(step, 100 * step, step):
            nest = ()
            for _ in range(depth):
                nest = (nest,)
            hash(nest)
            treadle.sleep(0.0001)
"""


def test_info_says_that_an_old_kernel_cannot_guard_every_stack():
    script = f"""{OLD_KERNEL}
    import runpy, sys
    sys.argv[1:] = ["info"]
    runpy.run_module("treadle", run_name="__main__")
    """
    assert "a canary on the rest" in script_output(script)


@pytest.mark.slow
def test_100_000_threads_on_an_old_kernel_leave_mappings_for_the_program():
    script = f"""{OLD_KERNEL}
    def main():
        threads = park_threads(100_000)
        own = [mmap.mmap(-1, 1) for _ in range(10_000)]
        gate.release(len(threads))
        return sum(thread.join() for thread in threads), len(own)

    print(*treadle.run(main, carriers=1))
    """
    assert script_output(script) == "100000 10000"


@pytest.mark.parametrize(
    ("others", "step", "death"),
    [
        pytest.param("0", 100_000, signal.SIGSEGV, id="guard"),
        pytest.param("GUARDED + 200", 100, signal.SIGABRT, id="canary", marks=pytest.mark.slow),
        pytest.param("GUARDED + 200", 1_000_000, signal.SIGSEGV, id="past the canary", marks=pytest.mark.slow),
    ],
)
def test_an_overflow_on_an_old_kernel_names_the_thread(others, step, death):
    result = run_script(f"""{OLD_KERNEL}
    def overflow():
        # Beyond the limit, the lowest stack of each batch still has a guard, and the monitor may add a batch any time.
        if has_guard() != ({others} == 0):
            treadle.spawn(overflow, name="deep hasher").join()
        else:
            hash_ever_deeper({step})

    def main():
        park_threads({others})
        treadle.spawn(overflow, name="deep hasher").join()

    treadle.run(main, carriers=1, stack_size=128 << 10)
    """)
    assert result.returncode == -death, result.stderr
    assert "'deep hasher' overflowed its stack" in result.stderr


FILL = """
    import sys, treadle

    def main():
        gate, threads = treadle.Semaphore(0), []
        try:
            while True:
                threads.append(treadle.spawn(gate.acquire))
                treadle.yield_now()
        except MemoryError as error:
            assert "stack_size" in str(error), error
        gate.release(len(threads))
        return sum(thread.join() for thread in threads)

    print(treadle.run(main, stack_size=int(sys.argv[1]), carriers=2))
"""


def threads_that_fit(mebibytes, stack_size):
    command = ["sh", "-c", f'ulimit -v {mebibytes << 10} && exec "$@"', "sh", *script_command(FILL, stack_size)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=40, env=script_environment())
    assert (result.returncode, result.stderr) == (0, "")
    return int(result.stdout)


def test_under_ulimit_v_spawn_fails_cleanly_and_smaller_stacks_go_further():
    large, small = threads_that_fit(2048, 8 << 20), threads_that_fit(2048, 1 << 20)
    assert 20 < large < 256
    assert small > 4 * large
