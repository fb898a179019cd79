"""Tracers, profilers and debuggers see every line of a green thread, and preemption goes on under them."""

import cProfile
import io
import json
import pdb
import pstats
import subprocess
import sys
import textwrap

import pytest
import treadle
from support import script_environment, spinners, until_preempted

pytestmark = pytest.mark.migration
QUANTUM = 0.0005


def step(number):
    doubled = 2 * number
    return doubled + 1


def work_until_preempted(times=5):
    """Returns how many steps that took."""
    steps = 0
    for _ in until_preempted(times):
        step(steps)
        steps += 1
    return steps


def run_beside_spinners(fn, carriers):
    def main():
        with spinners(carriers + 1):
            return fn()

    return treadle.run(main, carriers=carriers, quantum=QUANTUM)


def test_a_trace_function_loses_no_line(carriers):
    events = []

    def tracer(frame, event, argument):
        if frame.f_code is step.__code__:
            events.append((event, frame.f_lineno - step.__code__.co_firstlineno))
        assert frame.f_code.co_name != "spin", "another thread's frame reached this thread's tracer"
        return tracer

    def traced():
        sys.settrace(tracer)
        try:
            return work_until_preempted(10), sys.gettrace()
        finally:
            sys.settrace(None)

    steps, last_tracer = run_beside_spinners(traced, carriers)
    assert last_tracer is tracer
    assert events == [("call", 0), ("line", 1), ("line", 2), ("return", 2)] * steps


def test_calls_and_returns_pair_up_in_each_thread(carriers):
    def profiled():
        stack, returned, mismatches = [], [], []

        def profiler(frame, event, argument):
            if event == "call":
                stack.append(frame)
            elif event == "return":
                (returned if stack.pop() is frame else mismatches).append(frame.f_code)

        sys.setprofile(profiler)
        steps = work_until_preempted(3)
        treadle.sleep(0.001)  # a switch that the profiler sees begin
        sys.setprofile(None)
        return returned.count(step.__code__) - steps, stack, mismatches

    def main():
        return [thread.join() for thread in [treadle.spawn(profiled) for _ in range(carriers + 2)]]

    assert run_beside_spinners(main, carriers) == [(0, [], [])] * (carriers + 2)


def test_cprofile_counts_every_call():
    profile = cProfile.Profile()

    def main():
        with spinners(1) as (spinner,):
            while not spinner.cpu_time:  # from 3.12 one profile sees every thread, so this one makes no more calls
                treadle.yield_now()
            return profile.runcall(work_until_preempted)

    steps = treadle.run(main, carriers=1, quantum=QUANTUM)
    assert [calls for (_, _, name), (_, calls, *_) in pstats.Stats(profile).stats.items() if name == "step"] == [steps]


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="there one profile sees every thread")
def test_cprofile_sees_only_its_own_thread():
    def work(steps):
        for number in range(steps):
            step(number)
            treadle.yield_now()

    def profiled(steps):
        profile = cProfile.Profile()
        profile.runcall(work, steps)
        return {name: figures for (_, _, name), figures in pstats.Stats(profile).stats.items()}["step"][4]

    def main():
        return [thread.join() for thread in [treadle.spawn(profiled, steps) for steps in (100, 70)]]

    callers = treadle.run(main, carriers=1)
    assert [{key[2]: figures[0] for key, figures in each.items()} for each in callers] == [{"work": 100}, {"work": 70}]


def test_a_tracer_that_is_attached_to_a_running_frame_gets_only_lines():
    """As by `breakpoint()`, which spends long enough in the standard library for a preemption to fall due."""
    library = {"__name__": "bdb", "sys": sys}
    source = """
        def attach(frame, tracer, me):
            while me.cpu_time < 0.01:
                pass
            frame.f_trace = tracer
            sys.settrace(lambda *_: None)
    """
    exec(textwrap.dedent(source), library)
    events = set()

    def debugged():
        library["attach"](sys._getframe(), lambda frame, event, argument: events.add(event), treadle.current())
        step(1)
        sys.settrace(None)

    run_beside_spinners(debugged, 1)
    assert events == {"line"}


def test_pdb_stops_steps_and_prints_after_preemptions(carriers):
    def debugged():
        work_until_preempted()
        answer = step(20)
        return answer

    commands = "next\nstep\nnext\nnext\np doubled\ncontinue\n"
    out = io.StringIO()
    debugger = pdb.Pdb(stdin=io.StringIO(commands), stdout=out, nosigint=True, readrc=False)
    assert run_beside_spinners(lambda: debugger.runcall(debugged), carriers) == 41
    assert "-> answer = step(20)" in out.getvalue() and "(Pdb) 40\n" in out.getvalue()


COVERED = """
    import treadle
    from support import spinners, until_preempted

    def work(index):
        for _ in until_preempted(3):
            pass
        if index == 0:
            return "zero"
        if index == 1:
            treadle.sleep(0.001)
            return "one"
        if index < 0:
            return "never"
        return "many"

    def main():
        with spinners(3):
            for thread in [treadle.spawn(work, index) for index in range(4)]:
                thread.join()

    treadle.run(main, carriers=2, quantum=0.0005)
"""


@pytest.mark.parametrize("flags", [[], ["--timid"]], ids=["default tracer", "Python tracer"])
def test_coverage_finds_exactly_the_line_that_never_ran(tmp_path, flags):
    source = textwrap.dedent(COVERED)
    (tmp_path / "covered.py").write_text(source)
    for command in (["run", *flags, "--include=covered.py", "covered.py"], ["json", "-q"]):
        command = [sys.executable, "-m", "coverage", *command]
        subprocess.run(command, cwd=tmp_path, env=script_environment(), check=True, timeout=40)
    missing = json.loads((tmp_path / "coverage.json").read_text())["files"]["covered.py"]["missing_lines"]
    assert [source.splitlines()[number - 1].strip() for number in missing] == ['return "never"']
