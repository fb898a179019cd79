"""Cycles of mutexes and joins, and the deadlock of a whole program."""

import threading

import pytest
import treadle
from support import run_script, script_output, wait_until_blocked


def test_a_cycle_raises_in_the_thread_that_closes_it_and_names_each_line(carriers):
    left, right, go = treadle.Mutex(), treadle.Mutex(), treadle.Semaphore(0)

    def first():
        with left:
            go.acquire()
            with right:  # first's line
                return "through"

    def second(other):
        with right:
            go.release()
            return other.join()  # second's line

    def main():
        one = treadle.spawn(first, name="one")
        wait_until_blocked(one)
        one.stop()
        two = treadle.spawn(second, one, name="two")
        wait_until_blocked(two)
        one.resume()
        with pytest.raises(treadle.Deadlock) as caught:
            two.join()  # which passes on what `one` raised
        return str(caught.value)

    message = treadle.run(main, carriers=carriers)
    assert "cycle of 2 threads" in message
    order = ["one waits for two", "# first's line", "two waits for one", "# second's line"]
    assert sorted(order, key=message.index) == order
    assert not left.locked() and not right.locked()


@pytest.mark.parametrize("kind", [treadle.Condition, threading.Condition])
def test_a_cycle_that_a_condition_closes_by_taking_its_mutex_back(kind):
    outer, condition = treadle.Mutex(), kind(treadle.Mutex())

    def wait():
        with outer, condition:
            condition.wait()

    def main():
        waiter = treadle.spawn(wait)
        wait_until_blocked(waiter)
        with condition:
            condition.notify()
            with outer:
                pass
        waiter.join()

    with pytest.raises(treadle.Deadlock, match="cycle of 2 threads") as caught:
        treadle.run(main, carriers=1, quantum=None)
    assert "wait" in [entry.name for entry in caught.traceback]
    assert not outer.locked()


def close_a_ring(size, last_wait, first_timeout=None):
    """Each thread holds one mutex and wants the next. The caller is the last."""
    mutexes = [treadle.Mutex() for _ in range(size)]

    def link(index):
        with mutexes[index]:
            assert mutexes[index - 1].acquire(timeout=first_timeout if index == 1 else None)
            mutexes[index - 1].release()

    with mutexes[0]:
        for index in range(1, size):
            wait_until_blocked(treadle.spawn(link, index))
        return last_wait(mutexes[-1])


def test_a_long_cycle_is_found(carriers):
    with pytest.raises(treadle.Deadlock, match="cycle of 20 threads"):
        treadle.run(close_a_ring, 20, treadle.Mutex.acquire, carriers=carriers)


def test_a_cycle_through_an_os_thread_is_found():
    with treadle.Runtime(), pytest.raises(treadle.Deadlock, match="cycle of 3 threads"):
        close_a_ring(3, treadle.Mutex.acquire)


def test_a_cycle_with_a_time_out_in_the_closing_wait_is_no_deadlock():
    def in_a_timeout_block(mutex):
        with pytest.raises(TimeoutError), treadle.timeout(0.01):
            mutex.acquire()

    assert treadle.run(close_a_ring, 3, lambda mutex: mutex.acquire(timeout=0.01)) is False
    treadle.run(close_a_ring, 3, in_a_timeout_block)


def wait_until_cancelled(mutex):
    me = treadle.current()
    treadle.spawn(lambda: (wait_until_blocked(me), me.cancel()))
    with pytest.raises(treadle.Cancelled):
        mutex.acquire()
    return "blocked"


def test_a_cycle_with_a_time_out_elsewhere_is_no_deadlock():
    assert treadle.run(close_a_ring, 3, wait_until_cancelled, 60) == "blocked"


def test_false_turns_the_check_of_cycles_off():
    assert treadle.run(close_a_ring, 3, wait_until_cancelled, detect_deadlock=False) == "blocked"


STANDSTILL = """
    import signal, subprocess, threading, time, treadle
    gate = treadle.Semaphore(0)
    def wait_for_ever():
        try:
            gate.acquire()
        finally:
            print("left")
    def later(action):
        time.sleep(0.7)  # longer than a verdict takes
        action()
"""


@pytest.mark.parametrize("main", ["wait_for_ever", "lambda: treadle.spawn(wait_for_ever)"], ids=["fn", "after fn"])
def test_run_raises_with_the_dump_when_nothing_could_wake_anyone(main):
    result = run_script(STANDSTILL + f"    treadle.dump_on(signal.SIGTERM); treadle.run({main})")
    assert (result.returncode, result.stdout) == (1, "left\n")
    report = result.stderr.partition("Deadlock: every thread is blocked")[2]
    assert "sleeping on semaphore" in report and "in wait_for_ever" in report


WAKERS = {
    "timer": "treadle.spawn(lambda: (treadle.sleep(0.7), gate.release()))",
    "I/O": "treadle.spawn(lambda: (treadle.read(child.stdout.fileno(), 1), gate.release()))",
    "C call": "treadle.spawn(later, gate.release)",
    "bound timer": "treadle.spawn(lambda: (treadle.sleep(0.7), gate.release()), bound=True)",
    "OS thread": "threading.Thread(target=later, args=[gate.release]).start()",
    "handler": "signal.signal(signal.SIGALRM, lambda *_: gate.release()); signal.setitimer(signal.ITIMER_REAL, 0.7)",
}


def woken_by(waker):
    main = f"    def main():\n        {WAKERS[waker]}\n        wait_for_ever()\n"
    child = "with subprocess.Popen(['sleep', '0.8'], stdout=subprocess.PIPE) as child: " if waker == "I/O" else ""
    return f"{STANDSTILL}{main}    {child}treadle.run(main)"


@pytest.mark.parametrize("waker", WAKERS)
def test_there_is_no_deadlock_while_something_could_wake_a_thread(waker):
    assert script_output(woken_by(waker)) == "left"


def test_true_ignores_other_os_threads():
    stays = threading.Event()
    bystander = threading.Thread(target=stays.wait)
    bystander.start()
    try:
        with pytest.raises(treadle.Deadlock, match="every thread is blocked"):
            treadle.run(treadle.Semaphore(0).acquire, detect_deadlock=True)
    finally:
        stays.set()
        bystander.join()


def test_false_turns_the_check_for_a_standstill_off():
    script = STANDSTILL + "    signal.alarm(1); treadle.run(wait_for_ever, detect_deadlock=False)"
    assert run_script(script).returncode == -14  # still waiting when SIGALRM ended it
