"""The stacks of ended threads go back to the OS. How much is left, and how soon, is measured in benchmarks/."""

import pytest
from support import script_output

pytestmark = pytest.mark.native

CROWD = """
    import os, pathlib, treadle
    from support import spin_until, wait_until

    def resident():
        return int(pathlib.Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    def dig(gate, depth=40):
        return next(map(dig, [gate], [depth - 1])) if depth else gate.acquire()  # through C, to dirty the stack

    def crowd(size):
        "Parks threads with deep stacks and ends them. Returns the memory in use halfway up to their peak."
        before, gate = resident(), treadle.Semaphore(0)
        threads = [treadle.spawn(dig, gate) for _ in range(size)]
        wait_until(lambda: all(thread.state is treadle.State.SLEEPING for thread in threads))
        peak = resident()
        assert peak - before > size * 8192, "the threads used too little stack to tell"
        gate.release(size)
        for thread in threads:
            thread.join()
        return (before + peak) / 2
"""


def test_an_idle_carrier_reaps():
    script_output(f"""{CROWD}
    def main():
        halfway = crowd(5000)
        wait_until(lambda: treadle.sleep(0.02) or resident() < halfway)

    treadle.run(main, carriers=1)
    """)


def test_a_long_death_row_is_reaped_though_no_carrier_is_idle():
    script_output(f"""{CROWD}
    def keep_busy():
        while True:
            treadle.yield_now()

    def main():
        treadle.spawn(keep_busy, priority=-1, daemon=True)
        halfway = crowd(12_000)
        spin_until(lambda: resident() < halfway)

    treadle.run(main, carriers=1)
    """)
