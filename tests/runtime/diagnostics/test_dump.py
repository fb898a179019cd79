"""`dump`, and the counts by state."""

import io
import os
import re
import signal
import threading
import time
import weakref
from functools import partial

import pytest
import treadle
from support import run_script, spin_until, spinners, wait_until, wait_until_blocked


def dumped():
    out = io.StringIO()
    treadle.dump(out)
    return out.getvalue()


def group_of(text, name):
    (group,) = [group for group in text.split("\n\n") if f"\n  {name}" in group]
    return group


def test_it_shows_state_priority_wait_holder_and_stack(carriers):
    mutex, gate = treadle.Mutex(), treadle.Semaphore(0)

    def hold():
        with mutex:
            gate.acquire()

    def inner():
        mutex.acquire()  # the line that waits
        mutex.release()

    def outer():
        inner()

    def main():
        holder = treadle.spawn(hold, name="holder", priority=-2)
        wait_until_blocked(holder)
        wait_until_blocked(treadle.spawn(outer, name="waiter", priority=4))
        text = dumped()
        gate.release()
        return text

    text = treadle.run(main, carriers=carriers)
    waiter = group_of(text, "waiter")
    assert waiter.startswith("1 thread, sleeping on mutex, priority 4\n  waiter waits on <Mutex ")
    assert "<Mutex locked by holder, 1 waiting>\n" in waiter and waiter.count("holder") == 1
    assert waiter.index("in outer") < waiter.index("in inner") < waiter.index("# the line that waits")
    assert group_of(text, "holder").startswith("1 thread, sleeping on semaphore, priority -2 (inherits 4)")
    assert "active" in group_of(text, "main") and "in dumped" in group_of(text, "main")
    assert "runtime" not in text.replace(__file__, "")


@pytest.mark.parametrize("kind", ["reading", "writing", pytest.param("RLock", marks=pytest.mark.native)])
def test_it_names_the_holder_of_other_locks(kind):
    rwlock, rlock = treadle.RWLock(), threading.RLock()

    def want():
        with rlock if kind == "RLock" else rwlock.writing():
            pass

    def main():
        with rlock if kind == "RLock" else getattr(rwlock, kind)():
            wait_until_blocked(treadle.spawn(want, name="waiter"))
            return dumped()

    waiter = group_of(treadle.run(main), "waiter")
    assert ", held by main\n" in waiter and "owner=" not in waiter


def test_threads_that_wait_for_one_object_share_a_line():
    shared, other = treadle.Semaphore(0), treadle.Semaphore(0)

    def wait(gate):
        gate.acquire()

    def main():
        for name, gate in zip("abcd", [shared, other, shared, shared], strict=True):
            wait_until_blocked(treadle.spawn(wait, gate, name=name, daemon=True))
        return dumped()

    assert group_of(treadle.run(main), "a, c").splitlines()[1:4] == [
        "  a, c wait on <Semaphore value=0, 3 waiting>",
        "  b waits on <Semaphore value=0, 1 waiting>",
        "  and 1 more",
    ]


@pytest.mark.parametrize("bound", [False, True])
def test_it_gives_the_time_that_is_left(bound):
    def within_a_timeout():
        with treadle.timeout(3000):
            treadle.sleep(9000)

    def main():
        spawn = partial(treadle.spawn, daemon=True, bound=bound)
        began = time.monotonic()
        threads = [
            spawn(treadle.sleep, 1000, name="sleeper"),
            spawn(treadle.Event().wait, 2000, name="patient"),
            spawn(within_a_timeout, name="limited"),
            spawn(treadle.Event().wait, name="endless"),
        ]
        wait_until_blocked(*threads)
        asleep = time.monotonic()
        treadle.sleep(0.11)
        least = time.monotonic() - asleep
        return dumped(), least, time.monotonic() - began

    text, least, most = treadle.run(main)
    for name, length in {"sleeper": 1000, "patient": 2000, "limited": 3000}.items():
        left = float(re.search(rf"\n  {name}.*, ([\d,.]+) s left\n", text)[1].replace(",", ""))
        assert length - most - 0.051 <= left <= length - least + 0.051
    assert group_of(text, "sleeper").startswith("1 thread, sleeping, priority 0\n  sleeper, ")
    assert "\n  endless waits on <Event unset, 1 waiting>\n" in text


def test_a_thread_with_no_frame_shows_where_it_was_spawned():
    gate, barrier = treadle.Semaphore(0), treadle.Barrier(2)

    def wait():
        gate.acquire()

    def main():
        with treadle.Group() as group:
            threads = [
                treadle.spawn(gate.acquire, name="compiled"),  # site 1
                treadle.spawn(partial(gate.acquire), name="partial"),  # site 2
                treadle.spawn(barrier.wait, name="own"),  # site 3
                group.spawn(gate.acquire, name="member"),  # site 4
                treadle.Thread(gate.acquire, name="started"),
                treadle.spawn(wait, name="framed"),
            ]
            threads[4].start()  # site 5
            wait_until_blocked(*threads)
            text = dumped()
            gate.release(5)
            barrier.wait()
        return text

    text = treadle.run(main)
    for site, name in enumerate(["compiled", "partial", "own", "member", "started"], 1):
        place, source = group_of(text, name).splitlines()[2:]
        assert re.fullmatch(rf'    Spawned at "{re.escape(__file__)}", line \d+, in main', place)
        assert source.endswith(f"# site {site}")
    assert "Spawned" not in group_of(text, "framed")


def test_the_spawn_site_keeps_no_frame_alive():
    class Local:
        pass

    def start():
        local = Local()
        return treadle.spawn(treadle.sleep, 1000, daemon=True), weakref.ref(local)

    def main():
        thread, local = start()
        wait_until_blocked(thread)
        assert local() is None and "in start" in dumped()

    treadle.run(main)


def test_it_lists_the_descriptors_of_one_wait(pipe):
    def main():
        wait_until_blocked(treadle.spawn(treadle.wait_fds, [pipe[0], twin], [], name="waiter", daemon=True))
        return dumped()

    twin = os.dup(pipe[0])
    text = treadle.run(main)
    os.close(twin)
    assert f"waiter waits on [<descriptor {pipe[0]}>, <descriptor {twin}>]" in text


def test_it_shows_threads_that_are_preempted_stopped_unstarted_bound_and_adopted():
    gate, spinning = treadle.Semaphore(0), []

    def wait_at_gate():
        gate.acquire()

    def spin():
        spinning.append(True)
        spin_until(lambda: not spinning)

    def main():
        plain = threading.Thread(target=lambda: (adopted.append(treadle.current()), wait_at_gate()), name="plain")
        adopted = []
        plain.start()
        bound = treadle.spawn(wait_at_gate, name="bound", bound=True)
        wait_until(lambda: adopted)
        wait_until_blocked(bound, *adopted)
        treadle.spawn(spin, name="preempted")
        stopped = treadle.spawn(spin, name="halted")
        wait_until(lambda: len(spinning) == 2)
        stopped.stop()
        treadle.spawn(int, name="fresh", priority=-1)
        text = dumped()
        spinning.clear()
        stopped.resume()
        gate.release(2)
        plain.join()
        return text

    text = treadle.run(main, carriers=1, max_carriers=1)
    assert "in spin" in group_of(text, "preempted")
    assert "stopped" in group_of(text, "halted") and "in spin" in group_of(text, "halted")
    assert "Spawned at" in group_of(text, "fresh")
    assert "File" not in group_of(text, "fresh") and "runnable, yet to run," in group_of(text, "fresh")
    assert text.count("yet to run") == 1
    assert "in wait_at_gate" in group_of(text, "bound") and "in wait_at_gate" in group_of(text, "plain")


@pytest.mark.parametrize("count", [2_000, pytest.param(100_000, marks=[pytest.mark.slow, pytest.mark.native])])
def test_threads_that_are_alike_make_one_screen(count):
    gate = treadle.Semaphore(0)

    def wait():
        gate.acquire()

    def main():
        wait_until_blocked(*[treadle.spawn(wait) for _ in range(count)])
        text = dumped()
        gate.release(count)
        return text

    text = treadle.run(main)
    assert f"{count:,} threads, sleeping on semaphore" in text and f"and {count - 3:,} more" in text
    assert len(text.splitlines()) < 40


def test_it_survives_threads_that_switch_start_and_end(carriers):
    def churn(depth):
        return churn(depth - 1) if depth else treadle.spawn(treadle.yield_now).join()

    def keep_churning():
        while not done:
            churn(5)

    def main():
        nonlocal done
        for _ in range(4):
            treadle.spawn(keep_churning)
        wait_until(lambda: "in churn" in dumped())
        texts = [(dumped(), treadle.yield_now())[0] for _ in range(50)]
        done = True
        return texts

    done = False
    assert all("in main" in text for text in treadle.run(main, carriers=carriers))


def test_a_broken_repr_does_not_stop_it():
    class Sulky(treadle.Semaphore):
        def __repr__(self):
            raise ValueError

    def main():
        gate = Sulky(0)
        wait_until_blocked(treadle.spawn(gate.acquire))
        text = dumped()
        gate.release()
        return text

    assert "Sulky object at" in treadle.run(main)


@pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="needs SIGUSR1")
def test_a_signal_dumps_while_every_carrier_is_stuck():
    result = run_script("""
        import os, signal, sys, threading, treadle
        from support import wait_until
        reader, writer = os.pipe()
        stuck, done = [], False

        class Out:
            def write(self, text):
                global done
                sys.stdout.write(text)
                done = True
                os.write(writer, b"x")

        def stuck_in_c():
            stuck.append(1); os.read(reader, 1)

        def stuck_masked():
            with treadle.no_preempt():
                stuck.append(1)
                while not done: pass

        def send():
            wait_until(lambda: len(stuck) == 2)
            os.kill(os.getpid(), signal.SIGUSR1)

        def main():
            treadle.dump_on(signal.SIGUSR1, Out())
            threading.Thread(target=send).start()
            treadle.spawn(stuck_in_c)
            treadle.spawn(stuck_masked)

        treadle.run(main, carriers=2, max_carriers=2)
    """)
    assert (result.returncode, result.stderr) == (0, "")
    assert "in stuck_in_c" in result.stdout and "in stuck_masked" in result.stdout


def test_a_file_that_is_not_one_is_refused():
    with pytest.raises(TypeError, match="file"):
        treadle.dump("out.txt")


def test_dump_on_refuses_at_once_what_would_fail_in_the_handler():
    with pytest.raises(TypeError, match="text file"):
        treadle.dump_on(signal.SIGUSR1, io.BytesIO())
    assert signal.getsignal(signal.SIGUSR1) is signal.SIG_DFL
    for bad, error in (("USR1", TypeError), (0, ValueError), (signal.SIGKILL, ValueError)):
        with pytest.raises(error, match="signal_number"):
            treadle.dump_on(bad)


def test_stats_count_threads_by_state():
    def main():
        gate = treadle.Semaphore(0)
        sleepers = [treadle.spawn(gate.acquire) for _ in range(5)]
        wait_until_blocked(*sleepers)
        sleepers[0].stop()
        waiting = [treadle.spawn(int, priority=-1) for _ in range(3)]
        waiting[0].stop()
        during = treadle.stats()
        sleepers[0].resume()
        waiting[0].resume()
        gate.release(5)
        for thread in sleepers + waiting:
            thread.join()
        return [(s.threads, s.active, s.runnable, s.sleeping, s.stopped) for s in (during, treadle.stats())]

    assert treadle.run(main, carriers=1, max_carriers=1) == [(9, 1, 2, 4, 2), (1, 1, 0, 0, 0)]


def test_threads_that_only_compute_are_never_counted_as_sleeping():
    def main():
        sleeping = set()
        with spinners(8):
            while (now := treadle.stats()).preemptions < 60:
                sleeping.add(now.sleeping)
        return sleeping

    assert treadle.run(main, carriers=2, quantum=0.0005) == {0}


def test_time_spent_waiting_to_run_grows_only_while_threads_wait():
    def main():
        before = treadle.stats().time_runnable
        spin_until(lambda: treadle.current().cpu_time > 0.01)
        assert treadle.stats().time_runnable == before
        with spinners(3):
            spin_until(lambda: treadle.stats().time_runnable > before + 0.05)

    treadle.run(main, carriers=1)
