"""Warm and cold shutdowns of a Celery worker with Treadle's pool, and what becomes of its messages."""

import signal

import pytest
from celery_support import PATIENCE, new_site

pytestmark = [pytest.mark.slow, pytest.mark.timeout(120)]

LATE = {"task_acks_late": True}
TASKS = 10_000


@pytest.fixture
def site(tmp_path):
    with new_site(tmp_path) as site:
        yield site


@pytest.mark.native
@pytest.mark.timeout(400)
def test_each_task_finishes_once_across_a_restart(site):
    def send(numbers):
        with site.app.producer_or_acquire() as producer:
            for number in numbers:
                site.send("count", number, producer=producer)

    def await_finished(count):
        while (earlier := site.board.llen("finished")) < count:
            site.until(lambda: site.board.llen("finished") > earlier)

    send(range(TASKS - 1))
    with site.worker("-c", "200", settings=LATE) as worker:
        await_finished(TASKS // 2)
        worker.terminate()
        assert worker.wait(PATIENCE) == 0, site.log()
    assert site.messages() == (TASKS - 1 - site.board.llen("finished"), 0)
    send([TASKS - 1])  # so the second worker has work, however late the signal was
    with site.worker("-c", "200", settings=LATE) as worker:
        await_finished(TASKS)
        worker.terminate()
        assert worker.wait(PATIENCE) == 0, site.log()
    assert sorted(map(int, site.board.lrange("finished", 0, -1))) == list(range(TASKS))
    assert site.messages() == (0, 0)


@pytest.mark.parametrize("late", [False, True], ids=["early", "late"])
def test_a_warm_shutdown_finishes_what_has_begun_and_returns_the_rest(site, late):
    with site.worker("-c", "2", "-l", "debug", settings={"task_acks_late": late}) as worker:
        first, second, waiting = site.begin("hold"), site.begin("hold"), site.queue("hold")
        site.until(lambda: site.messages() == (0, 3 if late else 1))
        worker.terminate()
        site.until(lambda: "Stopping Pool" in site.output.read_text())
        site.release(first)
        assert site.outcome(first) == first.id
        site.until(lambda: site.messages() == (0, 2 if late else 1))  # acknowledged while the other still runs
        site.release(second)
        assert worker.wait(PATIENCE) == 0, site.log()
    assert (site.outcome(second), waiting.state, site.messages()) == (second.id, "PENDING", (1, 0))


def test_a_warm_shutdown_does_not_give_a_tasks_sockets_a_time_out(site):
    with site.worker("-c", "1", "-l", "debug") as worker:
        result = site.begin("socket_timeout")
        worker.terminate()
        site.until(lambda: "Stopping Pool" in site.output.read_text())
        site.release(result)
        assert site.outcome(result) is None
        assert worker.wait(PATIENCE) == 0, site.log()


def test_time_limits_go_on_during_a_warm_shutdown(site):
    with site.worker("-c", "2", "--time-limit", "2", settings=LATE) as worker:
        result = site.begin("forever", "spin")
        worker.terminate()
        assert worker.wait(PATIENCE) == 0, site.log()
    assert (site.outcome(result), site.messages()) == ("TimeLimitExceeded", (0, 0))


@pytest.mark.parametrize("after_warm", [False, True], ids=["at once", "after a warm one"])
def test_a_cold_shutdown_cancels_tasks_and_returns_those_that_are_acknowledged_late(site, after_warm):
    with site.worker("-c", "3", "-l", "debug", settings=LATE) as worker:
        spinner, *others = (site.begin("forever", way) for way in ("spin", "c", "swallow"))
        waiting = site.queue("hold")
        if after_warm:
            worker.terminate()
            site.until(lambda: "Stopping Pool" in site.output.read_text())
        worker.send_signal(signal.SIGQUIT)
        assert worker.wait(PATIENCE) >= 0, site.log()
    assert site.messages() == (4, 0)
    assert {result.state for result in (spinner, *others, waiting)} == {"PENDING"}
    assert not site.board.exists(f"at:{waiting.id}")
    assert site.board.exists(f"left:{spinner.id}")


def test_a_cold_shutdown_does_not_wait_for_each_task_in_turn(site):
    count = int(PATIENCE) + 10  # so a second for each would be too long
    with site.worker("-c", str(count), settings=LATE) as worker:
        for _ in range(count):
            site.begin("slow_to_start")
        worker.send_signal(signal.SIGQUIT)
        assert worker.wait(PATIENCE) >= 0, site.log()
    assert site.messages() == (count, 0)


def test_a_cold_shutdown_does_not_return_a_task_that_was_acknowledged_early(site):
    with site.worker("-c", "1") as worker:
        site.begin("forever", "spin"), site.queue("hold")
        worker.send_signal(signal.SIGQUIT)
        assert worker.wait(PATIENCE) >= 0, site.log()
    assert site.messages() == (1, 0)


def test_the_pool_goes_on_after_its_connection_is_lost(site):
    with site.worker("-c", "1"):
        site.outcome(site.send("echo"))
        site.until(lambda: site.board.client_kill_filter(_type="pubsub"))
        site.until(lambda: "Connection to broker lost" in site.output.read_text())
        site.until(lambda: site.app.control.ping(timeout=0.2))
        assert [site.outcome(site.send("echo", number)) for number in range(3)] == [0, 1, 2]
