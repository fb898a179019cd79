"""The scaling jobs run, notice a wrong result, and are judged the right way up. Nothing here depends on a speed."""

from dataclasses import replace

import pytest
import treadle
from support import NATIVE

from benchmarks import report
from benchmarks.contenders import go_scaling, python
from benchmarks.jobs import GROUPS, JOBS
from benchmarks.programs.kits import treadle_kit
from benchmarks.programs.workloads import WORKLOADS, WrongResult
from benchmarks.results import run_job


class Fixed:
    """A contender that always reaches the same rate."""

    def __init__(self, rate):
        self.rate = rate

    def obstacle(self):
        return None

    def measure(self):
        return {"value": self.rate}


def test_the_group_has_a_job_for_each_program():
    assert [job.name for job in GROUPS["scaling"]] == [f"scale-{name}" for name in WORKLOADS]


@pytest.mark.parametrize("workload", WORKLOADS)
def test_a_program_runs_on_two_carriers(workload):
    if workload == "echo" and not NATIVE:
        pytest.skip("patch needs the native engine")
    figures = python("scaling.rate", workload=workload, carriers=2, count=3).measure()
    assert figures["switches"] >= 8  # no program has fewer threads


def test_two_processes_are_timed_together():
    figures = python("scaling.apart", workload="own-mutex", processes=2, seconds=0.01).measure()
    turns = figures["value"] * figures["seconds"] / (2 * 8)
    assert turns == pytest.approx(round(turns))


@pytest.mark.slow
@pytest.mark.parametrize("workload", WORKLOADS)
def test_a_program_runs_in_go(workload):
    contender = go_scaling(workload, 2)
    if obstacle := contender.obstacle():
        pytest.skip(obstacle)
    assert set(contender.measure()) == {"value", "seconds"}


@pytest.mark.parametrize("workload", ["pipelines", "one-channel"])
def test_a_channel_that_changes_a_message_is_noticed(workload):
    def channel(capacity):
        made = treadle.Channel(capacity)
        return lambda number: made.send(number or 1), made.receive

    kit = replace(treadle_kit(), channel=channel)
    with pytest.raises(WrongResult):
        treadle.run(lambda: WORKLOADS[workload](kit, 2))


def test_a_semaphore_that_invents_a_permit_is_noticed():
    kit = replace(treadle_kit(), semaphore=lambda value: treadle.Semaphore(value + 1))
    with pytest.raises(WrongResult):
        treadle.run(lambda: WORKLOADS["pairs"](kit, 2))


@pytest.mark.parametrize(("name", "two", "met"), [("pairs", 150, True), ("pairs", 149, False), ("one-mutex", 80, True)])
def test_the_target_is_two_carriers_over_one(name, two, met):
    contenders = {"two carriers": Fixed(two), "one carrier": Fixed(100), "two processes": Fixed(190)}
    result = run_job(replace(JOBS[f"scale-{name}"], contenders=contenders, obstacle=None))
    assert [verdict.met for verdict in result.verdicts] == [met]
    assert report.scaling_table([result])[1].split() == [f"scale-{name}", f"{two / 100:.2f}", "1.90", "-", "-"]
