"""`imap` gives what `map` gives, stays within its limit, and leaves no thread behind."""

import gc
import itertools
import random
import weakref
from contextvars import ContextVar

import pytest
import treadle
from staging import BRIEF, Actor, blocked, cancellation_pending, green, in_order, join_all, linger, was_cancelled
from support import PATIENCE, script_output, wait_until

both_orders = pytest.mark.parametrize("ordered", [True, False])


def others():
    return [thread for thread in treadle.threads() if thread is not treadle.current() and thread.name != "MainThread"]


def sleepers():
    return sum(thread.wait_reason == "sleep" for thread in others())


@both_orders
@pytest.mark.parametrize("limit", [1, 7, 1000])
@green
def test_it_gives_what_map_gives(limit, ordered, carriers):
    def square(number):
        for _ in range(delays[number]):
            treadle.yield_now()
        return number * number

    delays = random.Random(1).choices(range(5), k=300)
    results = list(treadle.imap(square, range(300), limit=limit, ordered=ordered))
    assert (results if ordered else sorted(results)) == [number * number for number in range(300)]
    assert others() == []


@pytest.mark.parametrize("kind", Actor.KINDS)
@green
def test_any_kind_of_thread_may_consume_and_its_context_is_passed_on(kind):
    def consume():
        variable.set(10)
        return list(treadle.imap(lambda number: number + variable.get(), [1, 2])), list(treadle.imap(abs, []))

    variable = ContextVar("variable")
    assert Actor(kind, consume).result() == ([11, 12], [])


@green
def test_unordered_results_come_as_they_are_ready():
    gates = [treadle.Event() for _ in range(3)]
    results = treadle.imap(lambda index: gates[index].wait() and index, range(3), ordered=False)
    assert [gates[index].set() or next(results) for index in (2, 0, 1)] == [2, 0, 1]
    assert list(results) == []


@both_orders
@green
def test_an_endless_input_is_read_only_so_far_ahead_and_nothing_is_kept(ordered, carriers):
    class Item:
        pass

    def items():
        while True:
            leads.append(len(leads) + 1 - consumed)
            alive.add(item := Item())
            yield item

    leads, consumed, alive = [], 0, weakref.WeakSet()
    with treadle.imap(lambda item: item, items(), limit=5, ordered=ordered) as results:
        treadle.sleep(BRIEF)
        assert leads == [], "it began before a result was asked for"
        for _ in itertools.islice(results, 500):
            consumed += 1
        wait_until(lambda: len(leads) == 504)
        wait_until(lambda: gc.collect() >= 0 and len(alive) <= 6)
    assert max(leads) <= 5 and len(leads) == 504


@green
def test_as_many_calls_run_at_once_as_the_limit_allows():
    barrier = treadle.Barrier(100, timeout=PATIENCE)
    assert sorted(treadle.imap(lambda _: barrier.wait(), range(100))) == list(range(100))


@both_orders
@green
def test_an_input_that_waits_holds_back_no_result(ordered):
    numbers, seen = treadle.Channel(1), []
    numbers.send(0)
    for number in treadle.imap(lambda number: number + 1, numbers, ordered=ordered):
        seen.append(number)
        numbers.send(number) if number < 5 else numbers.close()
    assert seen == [1, 2, 3, 4, 5]


@green
def test_a_failure_is_raised_in_its_turn_once_the_rest_have_been_cancelled(capfd, carriers):
    def call(number):
        if number == 0:
            failed.wait()
        elif number == 1:
            while sleepers() < 2:
                treadle.yield_now()
            failed.set()
            raise KeyError(number)
        elif number == 4:
            failed.wait()
            with treadle.timeout(0):
                treadle.checkpoint()
        else:
            linger(log)
        return number

    log, failed = [], treadle.Event()
    results = treadle.imap(call, range(5))
    assert next(results) == 0
    with pytest.raises(KeyError):
        next(results)
    assert (log, others(), list(results)) == (["cleaned up"] * 2, [], [])
    gc.collect()
    assert capfd.readouterr().err == ""


@in_order
def test_no_more_is_read_after_a_failure():
    numbers = itertools.count(-2)
    with pytest.raises(ZeroDivisionError):
        list(treadle.imap(lambda number: 1 / number, numbers, limit=5))
    assert next(numbers) == 3


@both_orders
@green
def test_a_failure_of_the_input_comes_after_the_items_before_it(ordered):
    seen = []
    with pytest.raises(ZeroDivisionError):
        seen.extend(treadle.imap(lambda n: treadle.sleep(BRIEF) or n, (6 // n for n in (3, 2, 0, 1)), ordered=ordered))
    assert sorted(seen) == [2, 3]


@green
def test_a_call_cannot_pass_for_the_end():
    with pytest.raises(RuntimeError, match="raised StopIteration"):
        list(treadle.imap(next, [iter("a"), iter("")]))
    with pytest.raises(treadle.ThreadCancelled):
        list(treadle.imap(lambda _: treadle.current().cancel() or treadle.checkpoint(), [1]))


def test_nor_can_the_end_of_the_runtime():
    results = treadle.imap(abs, range(9), limit=1)
    assert treadle.run(next, results) == 0
    with pytest.raises(treadle.ThreadCancelled):
        next(results)


@green
def test_a_thread_that_cannot_start_fails_in_its_turn(monkeypatch):
    class Refused(treadle.Thread):
        def start(self):
            if self._args == (2,):
                raise MemoryError
            super().start()

    monkeypatch.setattr("treadle.sync.mapping.Thread", Refused)
    seen = []
    with pytest.raises(MemoryError):
        seen.extend(treadle.imap(abs, range(5)))
    assert seen == [0, 1]


@pytest.mark.parametrize("how", ["close", "block", "block that fails", "cancelled closer"])
@green
def test_closing_cancels_the_calls_and_the_input_and_waits_for_them(how, carriers):
    def items():
        yield from range(4)
        linger(log)

    log = []
    results = treadle.imap(lambda number: number and linger(log), items())
    assert next(results) == 0
    wait_until(lambda: sleepers() == 4)
    if how == "cancelled closer":
        treadle.current().cancel()
    if "close" in how:
        results.close()
    elif how == "block":
        with results:
            pass
    else:
        with pytest.raises(KeyError), results:
            raise KeyError
    assert (log, others()) == (["cleaned up"] * 4, [])
    assert cancellation_pending() == (how == "cancelled closer")
    results.close()
    assert list(results) == []


@pytest.mark.parametrize("block", [treadle.Mutex, treadle.shield])
@green
def test_a_generator_is_closed_on_the_thread_that_ran_it(block):
    def items():
        try:
            with block():
                threads.append(treadle.current())
                yield from itertools.count()
        finally:
            threads.append(treadle.current())

    threads, generator = [], items()
    with treadle.imap(abs, generator, limit=2) as results:
        assert next(results) == 0
    assert len(threads) == 2 and threads[0] is threads[1]


@green
def test_a_time_out_in_a_generator_is_raised_there():
    def items():
        with treadle.timeout(0):
            yield from range(2)
            treadle.sleep(PATIENCE)

    seen = []
    with pytest.raises(TimeoutError):
        seen.extend(treadle.imap(abs, items(), limit=1))
    assert seen == [0, 1]


@green
def test_closing_the_end_of_a_pipeline_closes_all_of_it():
    log = []
    first = treadle.imap(lambda number: number and linger(log), range(3))
    with treadle.imap(abs, first, limit=1) as second:
        assert next(second) == 0
        wait_until(lambda: sleepers() == 2)
    assert (log, others()) == (["cleaned up"] * 2, [])


@green
def test_closing_ends_another_threads_wait_and_a_call_may_do_it():
    results = treadle.imap(treadle.sleep, [PATIENCE])
    consumer = blocked(list, results)
    results.close()
    assert consumer.join(PATIENCE) == []
    results = treadle.imap(lambda number: results.close() if number else treadle.sleep(PATIENCE), range(2))
    assert (list(results), others()) == ([], [])


@green
def test_a_failure_in_cleaning_up_is_reported(capfd):
    def call(number):
        try:
            treadle.sleep(number)
        except treadle.Cancelled:
            raise OSError("could not clean up") from None

    with treadle.imap(call, [0, PATIENCE]) as results:
        next(results)
        wait_until(sleepers)
    printed = []
    wait_until(lambda: gc.collect() < 0 or printed.append(capfd.readouterr().err) or "not clean up" in "".join(printed))


@green
def test_a_consumer_that_is_cancelled_takes_the_calls_with_it(carriers):
    log = []
    results = treadle.imap(linger, [log] * 3)
    consumer = treadle.spawn(list, results)
    wait_until(lambda: sleepers() == 3)
    consumer.cancel()
    assert was_cancelled(consumer) and (log, others()) == (["cleaned up"] * 3, [])
    with pytest.raises(RuntimeError, match="`with` block"):
        next(results)


@both_orders
@green
def test_in_a_block_a_time_out_loses_nothing(ordered):
    gate = treadle.Event()
    with treadle.imap(lambda number: gate.wait() and number, range(9), limit=3, ordered=ordered) as results:
        for _ in range(5):
            with pytest.raises(TimeoutError), treadle.timeout(0.001):
                next(results)
        gate.set()
        assert sorted(results) == list(range(9))


@green
def test_a_loop_that_is_left_early_cancels_the_rest():
    log = []
    for _ in treadle.imap(lambda number: number and linger(log), itertools.count(), limit=3):
        wait_until(lambda: sleepers() == 2)
        break
    wait_until(lambda: gc.collect() >= 0 and not others())
    assert log == ["cleaned up"] * 2


def test_one_that_is_left_unfinished_does_not_hold_up_the_exit():
    script = """
        import itertools, treadle
        results = treadle.imap(abs, itertools.count())
        print(next(results), next(results))
    """
    assert script_output(script) == "0 1"


def test_ctrl_c_on_the_main_thread_is_never_swallowed():
    script = """
        import signal, treadle
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        treadle.spawn(int).join()
        for number in range(300):
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.0002 + number * 1e-6)
                while True:
                    list(treadle.imap(abs, [1]))
                    next(treadle.as_completed([treadle.spawn(int)]))
            except KeyboardInterrupt:
                pass
        print("all arrived")
    """
    assert script_output(script) == "all arrived"


@green
def test_several_consumers_share_the_results(carriers):
    results = treadle.imap(abs, range(1000), limit=4)
    shares = join_all([treadle.spawn(list, results) for _ in range(6)])
    assert sorted(itertools.chain(*shares)) == list(range(1000))


@both_orders
def test_no_schedule_loses_a_result_or_a_thread(ordered):
    def program():
        results, seen = treadle.imap(lambda number: number, range(4), limit=2, ordered=ordered), []
        with treadle.Group() as group:
            group.spawn(seen.extend, results)
            results.close()
        assert len(set(seen)) == len(seen) and (not ordered or seen == list(range(len(seen))))
        lengths.add(len(seen))

    lengths = set()
    treadle.stress.explore(program, runs=300, seed=1)
    assert {0, 4} < lengths


@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("fn", 1, TypeError),
        ("iterable", 1, TypeError),
        ("limit", 0, ValueError),
        ("limit", None, TypeError),
        ("limit", 2.0, TypeError),
        ("ordered", "no", TypeError),
    ],
)
def test_a_bad_argument_is_refused_at_the_call(name, value, kind):
    with pytest.raises(kind, match=f"^{name} must"):
        treadle.imap(**{"fn": abs, "iterable": [], name: value})
