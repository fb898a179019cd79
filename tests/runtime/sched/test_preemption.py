"""Threads that never yield are interrupted, and masked ones are not."""

import ctypes
import os
import signal
import sys
import threading
import time

import pytest
import treadle
from support import PATIENCE, script_output, spin_for, spin_until, spinners, until_preempted

pytestmark = pytest.mark.migration


def preemptions():
    return treadle.stats().preemptions


def test_more_spinners_than_carriers_all_make_progress(carriers):
    started = set()

    def spin(number):
        started.add(number)
        spin_until(lambda: len(started) == 8)

    with treadle.Runtime(carriers=carriers, max_carriers=carriers):
        for thread in [treadle.spawn(spin, number) for number in range(8)]:
            thread.join()
    assert preemptions() >= 8 - carriers


def test_every_shape_of_endless_loop_is_preempted():
    script = """
        import itertools, os, treadle

        def bare():
            while True: pass

        def counted():
            for _ in itertools.count(): pass

        def comprehension():
            [None for _ in itertools.repeat(0) if _]

        def generator_under_c():
            sum(0 for _ in itertools.repeat(0))

        def callback_under_c():
            any(map(lambda _: False, itertools.repeat(0)))

        def catching():
            while True:
                try:
                    raise KeyError
                except BaseException:
                    continue

        def main():
            for loop in [bare, counted, comprehension, generator_under_c, callback_under_c, catching]:
                treadle.spawn(loop)
                before = treadle.stats().preemptions
                treadle.yield_now()
                print(treadle.stats().preemptions > before, flush=True)
            os._exit(0)

        treadle.run(main, carriers=1, max_carriers=1)
    """
    assert script_output(script).split() == ["True"] * 6


def test_a_sleeper_wakes_within_a_few_slices_of_a_spinner(carriers):
    """Lateness is counted in switches while the sleeper has no carrier, which a busy machine does not stretch."""

    def heartbeat():
        with treadle.no_preempt():
            for _ in range(3):
                deadline = time.monotonic() + 0.05
                treadle.sleep(0.05)
                yield len({count for when, count in list(slices) if when > deadline})

    def spin():
        while not done:
            now = time.monotonic()
            if sleeper.state is not treadle.State.ACTIVE:
                slices.append((now, treadle.stats().switches))
            spin_for(0.0002)

    slices, done, sleeper = [], False, treadle.Thread(list, [heartbeat()])
    with treadle.Runtime(carriers=carriers, max_carriers=carriers):
        for _ in range(carriers):
            treadle.spawn(spin)
        try:
            sleeper.start()
            late = sleeper.join(PATIENCE)
        finally:
            done = True
    assert preemptions() >= 3
    assert max(late) <= 4 * carriers


def test_a_thread_with_no_rival_is_left_alone():
    treadle.run(spin_for, 0.05, carriers=1, quantum=0.001)
    assert preemptions() == 0


def rival_runs_during(hold_on, **options):
    """Start a rival on the only carrier, call `hold_on(rival_has_run)`, and return its result."""

    def main():
        ran = []
        return hold_on(lambda: treadle.spawn(ran.append, True), lambda: bool(ran))

    return treadle.run(main, **{"carriers": 1, "max_carriers": 1, "quantum": 0.001, **options})


def test_no_quantum_means_no_time_slicing():
    def hold_on(start_rival, rival_has_run):
        start_rival()
        spin_for(0.05)
        return rival_has_run()

    assert rival_runs_during(hold_on, quantum=None) is False
    assert preemptions() == 0


def test_no_preempt_nests_and_the_interrupt_arrives_on_leaving():
    def hold_on(start_rival, rival_has_run):
        with treadle.no_preempt():
            with treadle.no_preempt():
                start_rival()
                spin_for(0.02)
            spin_for(0.02)
            held_off = not rival_has_run()
        spin_until(rival_has_run)
        return held_off

    assert rival_runs_during(hold_on) is True
    assert preemptions() >= 1


def test_no_preempt_travels_with_the_thread_across_a_wait():
    def main():
        with spinners(1), treadle.no_preempt():
            treadle.sleep(0.001)  # Ends only if the spinner, which is not masked, is preempted.
            before = preemptions()
            spin_for(0.03)
            return before, preemptions()

    before, after = treadle.run(main, carriers=1, max_carriers=1, quantum=0.001)
    assert after == before > 0


def test_an_exception_unmasks():
    def hold_on(start_rival, rival_has_run):
        with pytest.raises(KeyError), treadle.no_preempt():
            raise KeyError
        start_rival()
        spin_until(rival_has_run)

    rival_runs_during(hold_on)
    assert preemptions() >= 1


@pytest.mark.native
@pytest.mark.parametrize("signals", [None, (signal.SIGUSR1, signal.SIGUSR2)], ids=["default", "usr"])
def test_preemption_stops_while_its_signal_is_blocked(signals):
    def main():
        ran = []
        change_mask(signal.SIG_BLOCK)
        try:
            treadle.spawn(ran.append, True)
            spin_until(lambda: signal_is_pending(preempt))
            spin_for(0.03)
            while_blocked = (bool(ran), preemptions())
        finally:
            change_mask(signal.SIG_UNBLOCK)
        spin_until(lambda: ran)
        return while_blocked

    def change_mask(how):
        """By the system call itself, since libc's functions leave Treadle's signals open."""
        rt_sigprocmask = {"x86_64": 14, "aarch64": 135}[os.uname().machine]
        assert (
            ctypes.CDLL(None).syscall(rt_sigprocmask, int(how), (1 << preempt - 1).to_bytes(8, "little"), None, 8) == 0
        )

    def signal_is_pending(number):
        return number in signal.sigpending()

    with treadle.Runtime(carriers=1, max_carriers=1, quantum=0.001, signals=signals) as runtime:
        preempt = runtime.signals[0]
        assert treadle.spawn(main).join() == (False, 0)
    assert preemptions() >= 1


@pytest.mark.native
def test_nothing_is_traced_between_interrupts():
    def main():
        with spinners(1):
            return {(sys.gettrace(), sys.getprofile()) for _ in until_preempted(10)}

    assert treadle.run(main, carriers=1, quantum=0.0005) == {(threading.gettrace(), threading.getprofile())}
    if sys.version_info >= (3, 12):
        assert not any("treadle" in (sys.monitoring.get_tool(tool) or "") for tool in range(6))


def test_preemption_goes_on_while_os_threads_compete_for_the_interpreter():
    done = False

    def compete():
        while not done:
            pass

    rival = threading.Thread(target=compete)
    with treadle.Runtime(carriers=1, quantum=0.0005), spinners(2):
        rival.start()
        try:
            spin_until(lambda: preemptions() >= 10)
        finally:
            done = True
            rival.join()


def test_a_semaphore_excludes_under_preemption(carriers):
    lock, inside = treadle.Semaphore(1), []

    def work():
        for _ in range(4):
            with lock:
                inside.append(treadle.current())
                for _ in until_preempted():
                    assert inside == [treadle.current()]
                inside.pop()

    with treadle.Runtime(carriers=carriers, quantum=0.0002), spinners(carriers):
        for thread in [treadle.spawn(work) for _ in range(6)]:
            thread.join()
    assert lock.value == 1
