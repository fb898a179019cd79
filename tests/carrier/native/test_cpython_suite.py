"""CPython's own tests pass inside a green thread that is preempted and moved all the while."""

import importlib.util
import json

import pytest
from support import run_script

pytestmark = [pytest.mark.migration, pytest.mark.native]

RUNNER = """
    import contextlib, inspect, io, json, os, re, sys, threading, time, unittest, treadle
    from support import FREE_THREADED, PATIENCE

    def jostle(tester):
        while not done:
            time.sleep(0)
            states.add(tester.state)
            treadle.yield_now()

    def watches_lifetimes(test):
        return re.search("__del__|weakref|is_tracked", inspect.getsource(getattr(test, test._testMethodName)))

    class Result(unittest.TextTestResult):
        def startTest(self, test):
            homes.add(threading.get_native_id())
            super().startTest(test)
            # Free-threaded, only the OS thread that made an object can free it, so one that is dropped after a
            # migration is freed a little later. A test that expects it to be gone at once has to stay on its carrier.
            # So does one that expects a tuple to be reused, which also only that OS thread can do.
            if FREE_THREADED and watches_lifetimes(test):
                stay.enter_context(treadle.no_preempt())

        def stopTest(self, test):
            stay.close()
            super().stopTest(test)

    def main(tests):
        "A short module is run again, until this very thread has been seen off its carrier, and on another."
        global done
        for _ in range(4):
            treadle.spawn(jostle, treadle.current())
        deadline = time.monotonic() + PATIENCE
        try:
            while True:
                result = unittest.TextTestRunner(log, resultclass=Result).run(unittest.TestSuite(tests))
                if not result.wasSuccessful() or (treadle.State.RUNNABLE in states and len(homes) > 1):
                    return result
                assert time.monotonic() < deadline, "the tests were not both preempted and moved"
        finally:
            done = True

    def flatten(suite):
        for test in suite:
            if isinstance(test, unittest.TestSuite):
                yield from flatten(test)
            else:
                yield test

    done, log, states, homes, stay = False, io.StringIO(), set(), set(), contextlib.ExitStack()
    os.chdir(sys.argv[2])
    tests = list(flatten(unittest.defaultTestLoader.loadTestsFromName("test.test_" + sys.argv[1])))
    tests = [test for test in tests if test.id() not in sys.argv[3:]]
    result = treadle.run(main, tests, carriers=3, max_carriers=3, quantum=0.0002, stack_size=8 << 20)
    stats = treadle.stats()
    with open("report.json", "w") as file:
        json.dump([result.wasSuccessful(), result.testsRun, stats.preemptions, stats.migrations, log.getvalue()], file)
"""

# The tests may be those of a later patch release, and then some fail without Treadle too.
CONTROL = """
    import io, os, sys, unittest
    os.chdir(sys.argv[2])
    suite = unittest.defaultTestLoader.loadTestsFromName("test.test_" + sys.argv[1])
    result = unittest.TextTestRunner(io.StringIO()).run(suite)
    print("failed:", *{getattr(test, "test_case", test).id() for test, _ in result.failures + result.errors})
"""

QUICK = ["contextlib", "sort"]
SLOW = ["json", "re", "decimal", "itertools", "functools", "exceptions"]


@pytest.mark.timeout(900)
@pytest.mark.parametrize("module", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)])
def test_module_passes(module, tmp_path):
    if not (importlib.util.find_spec("test") and importlib.util.find_spec(f"test.test_{module}")):
        pytest.skip("this interpreter was installed without its test package")
    left_out = []
    if module in SLOW:
        left_out = run_script(CONTROL, module, tmp_path, timeout=90).stdout.rpartition("failed:")[2].split()
    assert len(left_out) < 5
    result = run_script(RUNNER, module, tmp_path, *left_out, timeout=800)
    assert result.returncode == 0, result.stderr
    passed, tests, preemptions, migrations, log = json.loads((tmp_path / "report.json").read_text())
    assert passed, log
    assert tests > 10
    assert preemptions > 0
    assert migrations > 0
    print(f"{module}: {tests} tests, {preemptions} preemptions, {migrations} migrations")
