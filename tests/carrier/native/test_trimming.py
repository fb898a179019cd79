"""A thread that has waited a while gives back the memory that it is not using, and nothing else."""

import pytest
from support import script_output

pytestmark = pytest.mark.native

PRELUDE = """
    import io, os, re, resource, sys, time, treadle
    from pathlib import Path
    from support import spin_until, wait_until, wait_until_blocked

    def status(field, path="/proc/self/status"):
        return int(re.search(rf"^{field}:\\s+(\\d+)", Path(path).read_text(), re.MULTILINE)[1])

    def through_c(levels, then):
        '''Each level has a value on the C stack, in a sum, and another in its Python frame.'''
        if not levels:
            return then()
        return sum(map(lambda step: 1.5 if step else through_c(levels - 1, then), [1, 0])) + levels

    def through_python(levels, then):
        return through_python(levels - 1, then) + levels if levels else then()

    def dirty_stack(levels=16):
        sorted([0][:levels], key=lambda _: dirty_stack(levels - 1))

    def serve(gate, levels):
        def wait():
            through_python(100, int)
            dirty_stack()
            gate.acquire()
            dirty_stack()
            return 0

        # With enough levels, the innermost frames are in a chunk of CPython's.
        found = through_c(levels % 4, lambda: through_python(levels, wait))
        assert found == sum(range(levels + 1)) + sum(range(levels % 4 + 1)) + 1.5 * (levels % 4)

    def crowd(count):
        gate, before = treadle.Semaphore(0), status("VmRSS")
        threads = [treadle.spawn(serve, gate, number % 150) for number in range(count)]
        wait_until_blocked(*threads)
        return gate, threads, lambda: (status("VmRSS") - before) / count

    def finish(gate, threads):
        gate.release(len(threads))
        for thread in threads:
            thread.join()
"""


def check(source):
    assert script_output(PRELUDE + source) == ""


@pytest.mark.migration
def test_waiting_threads_shrink_and_then_go_on_intact():
    check("""
    def main():
        gate, threads, each = crowd(300)
        assert each() > 60, each()
        wait_until(lambda: each() < 45)
        treadle.dump(text := io.StringIO())
        assert "in wait" in text.getvalue()
        finish(gate, threads)

    treadle.run(main)
    """)


@pytest.mark.slow
def test_threads_that_wake_during_a_sweep_are_intact():
    check("""
    def main():
        gate, threads, each = crowd(6000)
        full = each()
        spin_until(lambda: each() < full - 1)
        assert each() > 45, "the sweep was over"
        finish(gate, threads)

    treadle.run(main)
    """)


@pytest.mark.slow
def test_a_forked_child_trims_its_own_threads():
    check("""
    import warnings
    warnings.simplefilter("ignore", DeprecationWarning)

    def shrink():
        gate, threads, each = crowd(600)
        wait_until(lambda: each() < 45)
        finish(gate, threads)

    with treadle.Runtime():
        gate, threads, _ = crowd(100)
        if (child := os.fork()) == 0:
            treadle.run(shrink)
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0
        finish(gate, threads)
    """)


@pytest.mark.slow
def test_a_busy_thread_keeps_its_pages_while_an_idle_one_is_trimmed():
    check("""
    def main():
        gate, threads, each = crowd(300)
        dirty_stack(200)
        faults = []
        while each() > 45 or len(faults) < 30:
            treadle.sleep(0.1)
            before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
            dirty_stack(200)
            faults.append(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
        assert max(faults) < 150, faults  # its C frames fill 250 pages
        finish(gate, threads)

    treadle.run(main)
    """)


@pytest.mark.slow
def test_once_all_are_trimmed_only_the_main_thread_wakes():
    check("""
    def wakings():
        others = set(os.listdir("/proc/self/task")) - {str(os.getpid())}
        return sum(status("voluntary_ctxt_switches", f"/proc/self/task/{task}/status") for task in others)

    def is_still():
        before = wakings()
        time.sleep(2.5)  # longer than two eras
        return wakings() == before

    with treadle.Runtime():
        gate, threads, each = crowd(300)
        wait_until(lambda: each() < 45)
        wait_until(is_still)
        finish(gate, threads)
    """)


def test_another_os_thread_bears_the_page_faults_of_a_crowd_that_is_starting():
    check("""
    import threading

    def faults_of(task):
        return int(Path(f"/proc/self/task/{task}/stat").read_text().rpartition(")")[2].split()[7])

    def wait():
        carriers.add(str(threading.get_native_id()))
        gate.acquire()

    def main():
        threads = []
        while sum(map(faults_of, set(os.listdir("/proc/self/task")) - carriers - {str(os.getpid())})) < 1000:
            assert len(threads) < 300_000
            threads += [treadle.spawn(wait) for _ in range(10_000)]
            treadle.yield_now()
        finish(gate, threads)

    gate, carriers = treadle.Semaphore(0), set()
    treadle.run(main, carriers=1, max_carriers=1)
    """)
