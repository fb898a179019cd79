"""Without a GIL, carriers share the guard and keep queues of their own. The scheduler's rules hold all the same."""

import socket
import threading

import pytest
import treadle
from support import (
    FREE_THREADED,
    PATIENCE,
    script_output,
    spin_for,
    spin_until,
    spinners,
    wait_until,
    wait_until_blocked,
)
from treadle.carrier.base.guard import locked_so_far
from treadle.runtime.core.slots import SLOTS
from treadle.runtime.core.task import Task, Waiter, WaitQueue

pytestmark = [pytest.mark.native, pytest.mark.skipif(not FREE_THREADED, reason="with a GIL, nobody shares the guard")]

TEAMS, TURNS = 32, 2000


def join_all(threads):
    return [thread.join(PATIENCE) for thread in threads]


def taken_from_slots():
    return [slot.taken for slot in SLOTS.by_number]


def rally(turns, timeout=None):
    def hit(mine, theirs):
        for _ in range(turns):
            assert mine.acquire(timeout=timeout)
            theirs.release()

    ping, pong = treadle.Semaphore(1), treadle.Semaphore(0)
    other = treadle.spawn(hit, pong, ping)
    hit(ping, pong)
    other.join()


def timed_rally(turns):
    rally(turns, timeout=PATIENCE)


def yield_in_scopes(turns):
    for _ in range(turns):
        with treadle.timeout(PATIENCE), treadle.shield():
            treadle.yield_now()


def pipe(turns):
    channel = treadle.Channel()
    sender = treadle.spawn(lambda: [channel.send(number) for number in range(turns)])
    assert [channel.receive() for _ in range(turns)] == list(range(turns))
    sender.join()


def contend(turns):
    def take_turns():
        for _ in range(turns):
            with mutex:
                treadle.yield_now()

    mutex = treadle.Mutex()
    other = treadle.spawn(take_turns)
    take_turns()
    other.join()


def notify(turns):
    def take_turns(parity):
        for number in range(parity, turns, 2):
            with changed:
                while turn[0] != number:
                    changed.wait()
                turn[0] += 1
                changed.notify()

    changed, turn = treadle.Condition(), [0]
    other = treadle.spawn(take_turns, 1)
    take_turns(0)
    other.join()


def signal(turns):
    for _ in range(turns):
        event = treadle.Event()
        treadle.spawn(event.set)
        event.wait()


def chat(turns):
    def answer():
        while data := treadle.read(far, 64):
            treadle.write(far, data)

    near, far = socket.socketpair()
    with near, far:
        other = treadle.spawn(answer)
        for number in range(turns):
            treadle.write(near, b"%d" % number)
            assert treadle.read(near, 64) == b"%d" % number
        near.shutdown(socket.SHUT_WR)
        other.join()


def breed(turns):
    for number in range(turns):
        assert treadle.spawn(abs, -number).join() == number


def locks_for_each_turn(play, length):
    def main():
        locks, taken, turns = locked_so_far()[0], taken_from_slots(), 0
        while not all(now > then for now, then in zip(taken_from_slots()[:2], taken, strict=False)):
            join_all([treadle.spawn(play, length) for _ in range(TEAMS)])  # until both carriers have had a part
            turns += TEAMS * length
        return (locked_so_far()[0] - locks) / turns

    return treadle.run(main, carriers=2)


@pytest.mark.parametrize("play", [rally, timed_rally, yield_in_scopes, pipe, contend, notify, signal, breed])
def test_independent_threads_seldom_lock_the_guard(play):
    assert 0 < locks_for_each_turn(play, TURNS) < 1 / 4  # with no sharing, at least two


def test_a_runtime_does_not_inherit_a_low_level_from_the_last():
    def demote():
        treadle.current().priority = -5

    for _ in range(5):
        treadle.run(demote, carriers=2)
        assert locks_for_each_turn(rally, TURNS // 10) < 1 / 4


def test_read_and_write_lock_the_guard_only_to_harvest():
    """A turn is two messages. Each could need a harvest of its own, which takes four locks."""
    assert 0 < locks_for_each_turn(chat, TURNS // 10) < 8  # with no sharing, over thirty


def test_messages_on_sockets_seldom_lock_the_guard():
    source = """
        import socket, treadle
        from treadle.carrier.base.guard import locked_so_far

        def answer(connection):
            with connection:
                while data := connection.recv(64):
                    connection.sendall(data)

        def ask(connection, name):
            with connection:
                for number in range(200):
                    connection.sendall(message := b"%d %d" % (name, number))
                    assert connection.recv(64) == message

        def main():
            with treadle.Group() as group:
                for name in range(100):
                    near, far = socket.socketpair()
                    group.spawn(answer, far)
                    group.spawn(ask, near, name)

        treadle.patch()
        treadle.run(main, carriers=2)
        print(locked_so_far()[0], treadle.stats().migrations)
    """
    locks, migrations = map(int, script_output(source).split())
    assert 0 < locks / (2 * 100 * 200) < 2.5  # with no sharing, over three for each message
    assert migrations > 0


def test_a_woken_thread_stays_with_its_waker():
    treadle.run(lambda: join_all([treadle.spawn(rally, TURNS) for _ in range(TEAMS)]), carriers=2)
    stats = treadle.stats()
    assert stats.switches >= TEAMS * TURNS
    assert stats.migrations < stats.switches / 10


@pytest.mark.migration
@pytest.mark.parametrize("carriers", [2, 4])
def test_idle_carriers_take_the_threads_that_a_busy_one_wakes(carriers):
    """Without slices, each can get past the others' count only on a carrier of its own."""

    def meet(gate):
        gate.acquire()
        present.append(threading.get_native_id())
        spin_until(lambda: len(present) == carriers)

    def main():
        enough = SLOTS.steals + 10  # the monitor would move them too, but later
        while SLOTS.steals < enough:
            present.clear()
            gate = treadle.Semaphore(0)
            guests = [treadle.spawn(meet, gate) for _ in range(carriers - 1)]
            wait_until_blocked(*guests)
            rally(200)  # which brings out a scout
            gate.release(carriers)
            meet(gate)
            join_all(guests)
            assert len(set(present)) == carriers

    present = []
    treadle.run(main, carriers=carriers, quantum=None)
    assert treadle.stats().migrations > 0


class Busy:
    """Pairs of threads that keep every carrier switching, and never let its queue run dry."""

    def __init__(self, pairs=16, **options):
        self.done, self.turns = False, [0] * pairs
        self.threads = [treadle.spawn(self.play, index, **options) for index in range(pairs)]
        self.advance()

    def play(self, index):
        def echo():
            for _ in there:
                back.release()

        there, back = treadle.Channel(1), treadle.Semaphore(0)
        other = treadle.spawn(echo, priority=treadle.current().priority)
        while not self.done:
            there.send(None)
            back.acquire()
            self.turns[index] += 1
        there.close()
        other.join()

    def advance(self):
        before = list(self.turns)
        wait_until(lambda: all(now > then + 100 for now, then in zip(self.turns, before, strict=True)))

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.done = True
        join_all(self.threads)


def test_threads_in_the_queue_of_a_carrier_that_never_switches_run_on_another():
    def hog():
        ran = []
        children = [treadle.spawn(ran.append, number) for number in range(5)]
        spin_until(lambda: len(ran) == 5)
        before = list(busy.turns)
        spin_until(lambda: all(now > then for now, then in zip(busy.turns, before, strict=True)))
        join_all(children)
        return sorted(ran)

    with treadle.Runtime(carriers=2), Busy() as busy:
        assert treadle.spawn(hog, policy=treadle.Policy.FIFO).join(PATIENCE) == list(range(5))


def test_neither_the_shared_queue_nor_a_slots_starves_the_other():
    with treadle.Runtime(carriers=2) as runtime, Busy() as busy, spinners(3) as computing:
        wait_until(lambda: all(thread.cpu_time > 0.01 for thread in computing))
        before = list(busy.turns)
        wait_until(lambda: all(now > then + 2 for now, then in zip(busy.turns, before, strict=True)))
        assert runtime.stats().preemptions > 0


def test_a_less_urgent_thread_gets_no_carrier_while_slots_have_threads():
    with treadle.Runtime(carriers=2):
        with Busy() as busy:
            low = treadle.spawn(lambda: busy.done, priority=-1)
            for _ in range(5):
                busy.advance()
        assert low.join(PATIENCE)


def test_a_thread_that_lowers_its_priority_gives_way_to_those_in_slots():
    def step_down():
        treadle.current().priority = -1
        return busy.done

    with treadle.Runtime(carriers=2):
        with Busy() as busy:
            low = treadle.spawn(step_down)
            wait_until(lambda: low.priority == -1)
            busy.advance()
        assert low.join(PATIENCE)


def test_the_slots_follow_the_level_that_the_carriers_run():
    with treadle.Runtime(carriers=2):
        for priority in (5, -5, 0):
            with Busy(priority=priority):
                wait_until(lambda priority=priority: SLOTS.level == 32 + priority)
                taken = sum(taken_from_slots())
                wait_until(lambda taken=taken: sum(taken_from_slots()) > taken + 1000)


def test_threads_in_slots_can_be_stopped_counted_and_listed():
    with treadle.Runtime(carriers=2) as runtime, Busy() as busy:
        started = [thread for thread in treadle.threads() if thread.name.startswith("thread-")]
        assert len(started) == runtime.stats().threads == 32
        assert started[0] is busy.threads[0]
        for thread in started:
            thread.stop()
        assert (runtime.stats().stopped, runtime.stats().runnable) == (32, 0)
        for thread in started:
            thread.resume()
        busy.advance()


def test_threads_are_listed_oldest_first_whichever_carrier_started_them():
    def chain(length):
        made.append(treadle.current())
        if length:
            treadle.spawn(chain, length - 1)
        else:
            complete.set()
        end.wait()

    made, complete, end = [], treadle.Event(), treadle.Event()
    with treadle.Runtime(carriers=2), Busy():
        treadle.spawn(chain, 500)
        assert complete.wait(PATIENCE)
        listed = treadle.threads()
        end.set()
    assert [thread for thread in listed if thread in made] == made


def test_nothing_in_a_slot_is_lost_when_the_number_of_carriers_changes():
    with treadle.Runtime(carriers=3) as runtime, Busy() as busy:
        sleepers = treadle.spawn(lambda: [treadle.spawn(treadle.sleep, 0.002 * n) for n in range(20)]).join(PATIENCE)
        for count in (1, 2, 4, 2, 1, 3):
            runtime.carriers = count
            assert SLOTS.open == (count if count > 1 else 0)
            busy.advance()
        join_all(sleepers)


def test_a_child_that_is_forked_among_busy_carriers_can_use_its_own():
    source = """
        import os, warnings, treadle
        warnings.simplefilter("ignore", DeprecationWarning)

        def churn():
            while not done:
                treadle.spawn(treadle.sleep, 1e-5).join()

        def family():
            return sum(child.join() for child in [treadle.spawn(abs, -n) for n in range(100)])

        done = False
        with treadle.Runtime(carriers=3):
            for _ in range(16):
                treadle.spawn(churn)
            for _ in range(10):
                if not (pid := os.fork()):
                    os._exit((treadle.run(family, carriers=2), treadle.stats().threads) != (4950, 0))
                print(os.waitpid(pid, 0)[1], end="", flush=True)
            done = True
    """
    assert script_output(source) == "0" * 10


def test_the_guard_can_be_locked_while_more_carriers_than_cores_share_it():
    """One of them has nearly always lost its core in the middle of an operation."""

    def loop(index):
        own = treadle.Semaphore()
        while not done:
            own.acquire()
            own.release()
            turns[index] += 1

    done, turns = False, [0] * 16
    with treadle.Runtime(carriers=16) as runtime:
        try:
            for index in range(16):
                treadle.spawn(loop, index)
            wait_until(lambda: all(turns))
            gaps = []
            for _ in range(15):
                before = sum(turns)
                runtime.stats()
                gaps.append(sum(turns) - before)
                wait_until(lambda goal=before + gaps[-1] + 20_000: sum(turns) > goal)
        finally:
            done = True
    assert sorted(gaps)[-4] < 100_000  # how many operations got ahead of the locker


def test_threads_that_take_long_turns_are_shared_out():
    def take_turns():
        while not done:
            spin_for(300e-6)
            treadle.yield_now()

    def start_crowd():
        wait_until(lambda: loner.state is treadle.State.ACTIVE)
        for _ in range(40):
            treadle.spawn(take_turns)

    done = False
    with treadle.Runtime(carriers=2, quantum=None):
        try:
            loner = treadle.spawn(take_turns)
            treadle.spawn(start_crowd)
            wait_until(lambda: min(slot.count for slot in SLOTS.by_number[:2]) >= 10)
        finally:
            done = True


def test_nobody_shares_the_guard_if_the_gil_is_on():
    source = """
        import treadle
        from treadle.runtime.core.slots import SLOTS
        print(treadle.run(lambda: SLOTS.open, carriers=2))
    """
    assert [script_output(source, env={"PYTHON_GIL": setting}) for setting in "01"] == ["2", "0"]


@pytest.mark.parametrize("kind", [Task, Waiter, WaitQueue, treadle.Semaphore, treadle.Mutex, treadle.Channel])
def test_records_that_carriers_write_to_begin_cache_lines_of_their_own(kind):
    assert {id(record) % 64 for record in [kind() for _ in range(50)]} == {0}
