import concurrent.futures
import contextvars
import threading

import pytest
import treadle
from support import PATIENCE, script_output, wait_until


@pytest.fixture(autouse=True)
def runtime(carriers):
    with treadle.Runtime(carriers=carriers):
        yield


def test_results_and_exceptions():
    with treadle.Executor() as executor:
        assert isinstance(executor, concurrent.futures.Executor)
        assert executor.submit(dict, fn=1, self=2).result(PATIENCE) == {"fn": 1, "self": 2}
        assert list(executor.map(pow, [2, 3], [3, 2])) == [8, 9]
        assert isinstance(executor.submit(divmod, 1, 0).exception(PATIENCE), ZeroDivisionError)


def test_with_no_limit_every_job_runs_at_once():
    barrier = treadle.Barrier(1000)
    with treadle.Executor() as executor:
        futures = [executor.submit(barrier.wait, PATIENCE) for _ in range(1000)]
    assert sorted(future.result(0) for future in futures) == list(range(1000))


def test_a_limit_holds_and_the_rest_start_in_order():
    started, gate = [], treadle.Semaphore(0)
    with treadle.Executor(2) as executor:
        futures = [executor.submit(lambda n=n: started.append(n) or gate.acquire(timeout=PATIENCE)) for n in range(6)]
        for count in range(2, 7):
            wait_until(lambda count=count: len(started) >= count)
            assert not any(future.running() for future in futures[count:])
            gate.release()
        gate.release()
    assert started[2:] == [2, 3, 4, 5]


def test_a_waiting_job_sees_its_submitters_context():
    variable, gate = contextvars.ContextVar("variable"), treadle.Event()
    with treadle.Executor(1) as executor:
        executor.submit(gate.wait)
        futures = [(variable.set(n), executor.submit(variable.get))[1] for n in range(3)]
        gate.set()
    assert [future.result(0) for future in futures] == [0, 1, 2]


def test_cancelling_and_shutting_down():
    gate, executor = treadle.Event(), treadle.Executor(1)
    first, second, third = (executor.submit(gate.wait) for _ in range(3))
    wait_until(first.running)
    assert not first.cancel()
    assert second.cancel()
    executor.shutdown(wait=False, cancel_futures=True)
    assert concurrent.futures.wait([second, third], PATIENCE).done == {second, third}
    assert third.cancelled()
    with pytest.raises(RuntimeError, match="after shutdown"):
        executor.submit(print)
    gate.set()
    executor.shutdown()
    assert first.result(0) is True


def test_a_cancelled_job_does_not_cancel_its_reader_or_the_next_job():
    with treadle.Executor(1) as executor:
        cancelled = executor.submit(lambda: (treadle.current().cancel(), treadle.checkpoint()))
        pending = executor.submit(lambda: treadle.current().cancel())
        following = executor.submit(treadle.checkpoint)
    assert isinstance(cancelled.exception(0), treadle.ThreadCancelled)
    assert pending.result(0) is following.result(0) is None


def test_many_submitters_of_both_kinds():
    def submit_all():
        futures.extend([executor.submit(abs, -n) for n in range(200)])

    futures = []
    with treadle.Executor(3) as executor:
        submitters = [threading.Thread(target=submit_all), treadle.Thread(submit_all), treadle.Thread(submit_all)]
        for submitter in submitters:
            submitter.start()
        for submitter in submitters:
            submitter.join(PATIENCE)
    assert sorted(future.result(0) for future in futures) == sorted(list(range(200)) * 3)


def test_misuse():
    with pytest.raises(ValueError, match="max_workers"):
        treadle.Executor(0)
    with pytest.raises(TypeError, match="max_workers"):
        treadle.Executor(1.5)
    with treadle.Executor() as executor:
        with pytest.raises(TypeError, match="fn"):
            executor.submit(None)
        with pytest.raises(RuntimeError, match="own executor"):
            executor.submit(executor.shutdown).result(PATIENCE)


def test_every_future_is_settled_when_the_runtime_fails():
    source = """
        import treadle
        executor = treadle.Executor(2)
        def main():
            with treadle.no_preempt():
                futures.extend(executor.submit(treadle.sleep, 3600) for _ in range(5))
                raise KeyError
        futures = []
        try:
            treadle.run(main, carriers=1)
        except KeyError:
            executor.shutdown()
            print([future.done() for future in futures])
    """
    assert script_output(source) == str([True] * 5)
