"""Trace and profile functions belong to a green thread, and preemption neither loses nor invents their events."""

import sys
import threading

import pytest
import treadle
from support import migrate, spinners, until_preempted, wait_until_blocked

pytestmark = pytest.mark.migration

needs_monitoring = pytest.mark.skipif(sys.version_info < (3, 12), reason="sys.monitoring is new in 3.12")


def count_to(limit):
    total = 0
    while total < limit:
        total += 1
    return total


def events_of(install, function, *args):
    """The events that `function(*args)` gives to a hook set by `install`."""
    events = []

    def hook(frame, event, argument):
        if frame.f_code is function.__code__:
            events.append((event, frame.f_lineno))
        return hook

    install(hook)
    try:
        function(*args)
    finally:
        install(None)
    return events


@pytest.mark.parametrize("install", [sys.settrace, sys.setprofile])
def test_a_traced_thread_is_preempted_and_loses_no_event(carriers, install):
    def main():
        expected = events_of(install, count_to, 2000)
        with spinners(carriers):
            for _ in until_preempted(10):
                assert events_of(install, count_to, 2000) == expected
        return expected

    events = treadle.run(main, carriers=carriers, quantum=0.0002)
    assert (events[0][0], events[-1][0]) == ("call", "return")


@pytest.mark.parametrize(("install", "installed"), [(sys.settrace, sys.gettrace), (sys.setprofile, sys.getprofile)])
@pytest.mark.native
def test_a_hook_follows_its_thread_and_no_other(carriers, install, installed):
    def hook(frame, event, argument):
        seen.add((threading.get_ident(), frame.f_code))

    def main():
        install(hook)
        migrate()
        count_to(1)
        return threading.get_ident(), installed(), treadle.spawn(installed).join()

    seen = set()
    identity, own, others = treadle.run(main, carriers=carriers)
    assert (own, others) == (hook, None)
    assert (identity, count_to.__code__) in seen
    assert {thread for thread, _ in seen} == {identity}


def park_then_count(gate):
    gate.acquire()
    first = count_to(1)
    return first + 1


def wake_parked_threads_after(start_tracer, carriers):
    gate = treadle.Semaphore(0)
    with treadle.Runtime(carriers=carriers):
        threads = [treadle.spawn(park_then_count, gate) for _ in range(4)]
        wait_until_blocked(*threads)
        try:
            start_tracer()
        finally:
            gate.release(4)
    assert [thread.join() for thread in threads] == [2] * 4


@pytest.mark.native
@needs_monitoring
def test_parked_frames_report_to_a_monitor_started_meanwhile(carriers):
    def on_line(code, line):
        if code is park_then_count.__code__:
            lines.append(line - code.co_firstlineno)

    monitoring, tool, lines = sys.monitoring, 4, []
    monitoring.use_tool_id(tool, "test")
    monitoring.register_callback(tool, monitoring.events.LINE, on_line)
    try:
        wake_parked_threads_after(lambda: monitoring.set_events(tool, monitoring.events.LINE), carriers)
    finally:
        monitoring.set_events(tool, 0)
        monitoring.free_tool_id(tool)
    assert sorted(lines) == [2] * 4 + [3] * 4


@needs_monitoring
@pytest.mark.parametrize("name", ["settrace_all_threads", "setprofile_all_threads"])
def test_parked_threads_get_a_hook_set_for_all_threads(carriers, name):
    def hook(frame, event, argument):
        if event == "call" and frame.f_code is count_to.__code__:
            calls.append(treadle.current())

    calls, install = [], getattr(threading, name)
    try:
        wake_parked_threads_after(lambda: install(hook), carriers)
    finally:
        install(None)
    assert len(set(calls)) == len(calls) == 4


@pytest.mark.parametrize("install", [threading.settrace, threading.setprofile])
def test_new_threads_get_the_hook_that_threading_gives_to_new_threads(install):
    def hook(frame, event, argument):
        if event == "call" and frame.f_code is count_to.__code__:
            calls.append(frame.f_locals["limit"])

    calls = []
    with treadle.Runtime():
        install(hook)
        try:
            treadle.spawn(count_to, 3).join()
        finally:
            install(None)
        treadle.spawn(count_to, 4).join()
    assert calls == [3]
