"""After `patch`, waits on `multiprocessing`'s objects park and can be cancelled, and a cancellation loses nothing."""

import textwrap

import pytest
from control import QUIET, common_output
from support import script_output

pytestmark = [pytest.mark.native, pytest.mark.migration]

PRELUDE = """
import os, queue, struct, sys, threading, time, treadle
from support import PATIENCE, os_thread_count, wait_until, wait_until_blocked
if "patch first" in sys.argv:
    treadle.patch()
import multiprocessing, multiprocessing.queues, multiprocessing.synchronize
treadle.patch()
mp = multiprocessing.get_context("fork")
if "old kernel" in sys.argv:
    treadle.compat.stdlib.permits._capacity = 1

def parked(function, *args):
    thread = treadle.spawn(function, *args)
    wait_until_blocked(thread)
    return thread

def is_cancelled(thread):
    try:
        thread.join(PATIENCE)
    except treadle.ThreadCancelled:
        return True
    return False

def times_out(function, *args, after=0.002):
    try:
        with treadle.timeout(after):
            function(*args)
    except TimeoutError:
        return True
    return False

def in_child(function, *args):
    process = mp.Process(target=function, args=args, daemon=True)
    process.start()
    return process

def finish(*processes):
    for process in processes:
        process.join(PATIENCE)
        assert process.exitcode == 0, process

def holding(lock, function=int, *args):
    with lock:
        return function(*args)
"""
KERNELS = ["new kernel", pytest.param("old kernel", marks=pytest.mark.slow)]


def run(source, *args, options="carriers=1"):
    program = "\n".join([PRELUDE, textwrap.dedent(source), f"treadle.run(main, {options})", "print('done')"])
    assert script_output(program, *args, env=QUIET) == "done"


@pytest.mark.parametrize("variant", ["patch first", "old kernel"])
def test_every_wait_parks_and_ends_on_a_time_out_or_a_cancellation_and_then_still_works(variant):
    source = """
        def check(wait, allow):
            assert treadle.spawn(times_out, wait).join(PATIENCE), wait
            victim, survivor = parked(wait), parked(wait)
            victim.cancel()
            assert is_cancelled(victim), wait
            allow()
            survivor.join(PATIENCE)

        def main():
            for lock in mp.Lock(), mp.RLock(), mp.BoundedSemaphore():
                lock.acquire()
                check(lambda: holding(lock), lock.release)
                assert lock.acquire(False)
            semaphore, event, condition, barrier = mp.Semaphore(0), mp.Event(), mp.Condition(), mp.Barrier(3)
            check(semaphore.acquire, lambda: finish(in_child(semaphore.release)))
            assert not semaphore.acquire(timeout=0.001)
            check(event.wait, event.set)
            check(lambda: holding(condition, condition.wait), lambda: holding(condition, condition.notify))
            check(barrier.wait, lambda: (treadle.spawn(barrier.wait), barrier.wait()))
            for items in mp.Queue(), mp.SimpleQueue(), mp.JoinableQueue():
                check(items.get, lambda: items.put(1))
            check(items.join, items.task_done)
            for items in mp.Queue(1), mp.JoinableQueue(1):
                items.put(1)
                check(lambda: items.put(2), items.get)
                assert items.get() == 2 and items.qsize() == 0
    """
    run(source, variant)


def test_arguments_owners_and_counts_are_those_of_os_threads():
    source = """
        lock, semaphore = mp.RLock(), mp.Semaphore(0)
        def attempt(function, *args, **keywords):
            try:
                print(function(*args, **keywords))
            except Exception as error:
                print(type(error).__name__)

        def refused():
            for timeout in 0, -1, 0.001, "soon":
                attempt(lock.acquire, timeout=timeout)
                attempt(semaphore.acquire, False, timeout)
            attempt(lock.acquire, block=False)
            attempt(lock.release)
            attempt(mp.Condition().wait)

        def inherit():
            with lock, lock:
                move()
                print(lock._semlock._is_mine(), lock._semlock._count())
                condition = mp.Condition(lock)
                print(condition.wait(0.001), lock._semlock._count())
                call(attempt, lock.release)

        with lock:
            call(refused)
            heir = start(inherit)
            settle(heir)
        join(heir)
        print(lock)
    """
    output = common_output(source, before="import multiprocessing as mp")
    assert output.endswith("True 2\nFalse 2\nAssertionError\n<RLock(None, 0)>")


def test_hundreds_of_waiters_share_a_few_os_threads_and_do_not_spin():
    source = """
        def main():
            before, event, semaphores = os_thread_count(), mp.Event(), [mp.Semaphore(0) for _ in range(200)]
            if treadle.compat.stdlib.permits._capacity == 1:
                del semaphores[3:]
            threads = [treadle.spawn(event.wait) for _ in range(200)]
            threads += [treadle.spawn(semaphore.acquire) for semaphore in semaphores]
            wait_until(lambda: event._cond._sleeping_count.get_value() == 200)
            wait_until_blocked(*threads)
            assert os_thread_count() - before < 12

            def is_idle():
                began = time.process_time()
                treadle.sleep(0.05)
                return time.process_time() - began < 0.002
            wait_until(is_idle)
            finish(in_child(lambda: [event.set(), *(semaphore.release() for semaphore in semaphores)]))
            assert all(thread.join(PATIENCE) for thread in threads)
    """
    run(source)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_cancellation_that_meets_a_release_or_a_notification_loses_neither(kernel):
    source = """
        def wait_once(condition, woken):
            with condition, condition:
                woken.append(condition.wait())
            treadle.checkpoint()

        def main():
            semaphore, condition = mp.Semaphore(0), mp.Condition()
            for round in range(60):
                steps = [lambda: victim.cancel(), treadle.yield_now, lambda: give()][:: 1 if round % 2 else -1]
                if round % 4 < 2:
                    del steps[1]

                victim, give = parked(semaphore.acquire), semaphore.release
                for step in steps:
                    step()
                assert is_cancelled(victim) == semaphore.acquire(False)

                woken = []
                victim, other = parked(wait_once, condition, woken), parked(wait_once, condition, woken)
                wait_until(lambda: "2)" in repr(condition))
                give = condition.notify
                with condition:
                    for step in steps:
                        step()
                assert is_cancelled(victim)
                wait_until(lambda: woken)
                other.cancel()
                is_cancelled(other)
                assert woken == [True]
    """
    run(source, kernel)


def test_a_late_cancelled_sleeper_leaves_no_wake_up_behind():
    """Another sleeper's time-out has satisfied the notifier, which has cleared up and gone."""
    source = """
        def main():
            condition = mp.Condition()
            late, wake_ups = parked(holding, condition, condition.wait), condition._wait_semaphore._semlock
            late.stop()
            late.cancel()
            with condition:  # as a sleeper in another process does, whose time runs out during `notify`
                condition._sleeping_count.release()
            notifier = parked(holding, condition, condition.notify)
            wait_until(lambda: not any(wake_ups in each.lines for each in treadle.compat.stdlib.permits._watchers))
            condition._woken_count.release()
            notifier.join(PATIENCE)
            late.resume()
            is_cancelled(late)
            holding(condition, condition.notify)
    """
    run(source)


def test_a_pending_cancellation_does_not_break_into_a_hand_shake():
    source = """
        def when_cancelled(function, *args):
            treadle.current().cancel()
            function(*args)
            treadle.checkpoint()

        def contended(lock, function, *args):
            with lock:
                thread = parked(when_cancelled, function, *args)
            assert is_cancelled(thread)

        def main():
            event, items = mp.Event(), mp.JoinableQueue(1)
            waiter = parked(event.wait)
            contended(event._cond, event.set)
            assert waiter.join(PATIENCE)
            contended(items._cond, items.put, "item")
            assert items.get(timeout=PATIENCE) == "item"
            waiter = parked(items.join)
            contended(items._cond, items.task_done)
            waiter.join(PATIENCE)
    """
    run(source)


def test_a_cancellation_in_the_middle_of_a_message_leaves_the_queue_whole():
    source = """
        import pickle
        def main():
            for items in mp.Queue(), mp.SimpleQueue():
                if hasattr(items, "_sem"):
                    items._sem.acquire()
                message = pickle.dumps("item")
                os.write(items._writer.fileno(), struct.pack("!i", len(message)) + message[:3])
                reader = parked(items.get)
                reader.cancel()
                treadle.yield_now()
                os.write(items._writer.fileno(), message[3:])
                assert reader.join(PATIENCE) == "item"

            long = bytes(2**21)
            first = parked(items.put, long)
            wait_until(lambda: not items.empty())
            assert times_out(items.put, long + b"never sent")
            first.cancel()
            assert is_cancelled(first)
            child = in_child(items.put, "next")
            assert [items.get(), items.get()] == [long, "next"] and items.empty()
            finish(child)
            wait_until(lambda: all(priority is None for priority, _ in list(multiprocessing.util._finalizer_registry)))
    """
    run(source)


@pytest.mark.slow
def test_exit_gives_a_reader_time_for_the_rest_of_a_message_and_then_gives_up():
    source = """
        def put_and_go():
            sender = treadle.spawn(items.put, bytes(2**21))
            wait_until(lambda: not items.empty())
            sender.cancel()
            assert is_cancelled(sender)
            cancelled.set()

        def main():
            global items, cancelled
            items, cancelled = mp.SimpleQueue(), mp.Event()
            child = in_child(put_and_go)
            cancelled.wait()
            assert len(items.get()) == 2**21
            finish(child)
            put_and_go()
    """
    run(source)


@pytest.mark.slow
def test_a_proxy_does_not_return_the_reply_to_a_cancelled_call():
    source = """
        def main():
            with mp.Manager() as manager:
                event = manager.Event()
                assert event.is_set() is False and times_out(event.wait, after=0.05)
                treadle.spawn(event.set).join()
                assert event.clear() is None and event.is_set() is False
    """
    run(source)


def test_a_pending_cancellation_does_not_keep_a_managers_lock_from_being_released():
    source = """
        def cancelled_inside(lock):
            with lock:
                treadle.current().cancel()
            treadle.checkpoint()

        def main():
            with mp.Manager() as manager:
                lock = manager.Lock()
                assert is_cancelled(treadle.spawn(cancelled_inside, lock))
                assert lock.acquire(False)
    """
    run(source)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_green_waiter_gets_its_turn_beside_processes_that_always_want_the_lock(kernel):
    """The lock is never free for long enough to be found so, and other waits come and go meanwhile."""
    source = """
        def hog(lock, stop):
            while not stop.value:
                holding(lock, time.sleep, 0.01)
                time.sleep(0.002)

        def churn(stop):
            semaphore = mp.Semaphore(0)
            while not stop.value:
                semaphore.acquire(timeout=0.005)

        def main():
            lock, stop = mp.Lock(), mp.RawValue("b")
            hogs = [in_child(hog, lock, stop) for _ in range(3)]
            try:
                for _ in range(8):
                    treadle.spawn(churn, stop)
                for _ in range(10):
                    treadle.sleep(0.02)
                    assert not times_out(holding, lock, after=PATIENCE / 4)
            finally:
                stop.value = 1
            finish(*hogs)
    """
    run(source, kernel)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_storm_of_time_outs_in_several_processes_loses_nothing(kernel, carriers):
    source = """
        import random
        ROUNDS, THREADS = 40, 6

        def persist(function, *args):
            while times_out(function, *args, after=random.expovariate(1000)):
                pass

        def work(condition, tokens, items, total):
            def take_token():
                with condition:
                    condition.wait_for(lambda: tokens.value)
                    tokens.value -= 1

            def add_item():
                item = items.get()
                with treadle.shield(), total.get_lock():
                    total.value += len(item)
                items.task_done()

            for _ in range(ROUNDS):
                persist(take_token)
                persist(items.put, bytes(70_000))
                persist(add_item)
                with condition:
                    tokens.value += 1
                    condition.notify()

        def team(*shared):
            for thread in [treadle.spawn(work, *shared) for _ in range(THREADS)]:
                thread.join(PATIENCE)

        def main():
            tokens, items, total = mp.RawValue("i", 4), mp.JoinableQueue(2), mp.Value("q")
            shared = mp.Condition(), tokens, items, total
            children = [in_child(team, *shared) for _ in range(2)]
            team(*shared)
            finish(*children)
            items.join()
            assert (tokens.value, items.qsize(), total.value) == (4, 0, 3 * THREADS * ROUNDS * 70_000)
    """
    run(source, kernel, options=f"carriers={carriers}")


@pytest.mark.slow
def test_a_wait_for_another_process_is_no_deadlock():
    source = """
        def main():
            semaphore = mp.Semaphore(0)
            in_child(lambda: (time.sleep(1.5), semaphore.release()))  # several of the detector's periods
            assert semaphore.acquire()
    """
    run(source, options="detect_deadlock=True")


@pytest.mark.slow
def test_a_thread_that_was_stopped_for_good_takes_no_permit():
    source = """
        def stubborn():
            with treadle.shield():
                semaphore.acquire()

        def leave_one_behind():
            thread = treadle.Thread(stubborn, daemon=True)
            thread.start()
            wait_until_blocked(thread)

        def main():
            semaphore.release()
            wait_until(lambda: not treadle.compat.stdlib.permits._watchers)
            assert semaphore.acquire(False)

        semaphore = mp.Semaphore(0)
        treadle.run(leave_one_behind)
    """
    run(source)
