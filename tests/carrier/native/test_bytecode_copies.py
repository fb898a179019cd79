"""On 3.14t each carrier has its own copy of the bytecode, and a thread that moves must go on in the new carrier's."""

import textwrap

import pytest
from support import COPIES_BYTECODE, run_script, script_output

pytestmark = [
    pytest.mark.migration,
    pytest.mark.native,
    pytest.mark.skipif(not COPIES_BYTECODE, reason="this is not 3.14t"),
]

PRELUDE = """
import ctypes, gc, os, sys, threading, time, treadle
from support import migrate, wait_until, wait_until_blocked
from treadle.carrier.native.engine import withhold

def copy_of(frame):
    record = ctypes.c_size_t.from_address(id(frame) + object.__basicsize__ + 8).value
    return ctypes.c_int32.from_address(record + 72).value  # tlbc_index

def strays():
    '''The callers that are not in the same copy as a new call, or that have lost their place in it.'''
    frame, found = sys._getframe(1), []
    while frame is not None:
        if copy_of(frame) != copy_of(sys._getframe()) or not 0 <= frame.f_lasti < len(frame.f_code.co_code):
            found.append(frame.f_code.co_name)
        frame = frame.f_back
    return found

def run(main):
    treadle.run(lambda: treadle.spawn(main).join(), carriers=2, quantum=None)
"""


def output(source, *args, **options):
    return script_output(PRELUDE + textwrap.dedent(source), *args, **options)


NESTED = """
    def inner(item):
        migrate()
        print(strays())

    def steps():
        yield sorted([1], key=inner)
        print(strays())

    def main():
        list(steps())
        print(strays())

    run(main)
"""


def test_every_frame_goes_on_in_the_new_carriers_copy():
    assert output(NESTED).split() == ["[]"] * 3


def test_without_the_remedy_they_stay_in_the_old_one():
    source = """
        def main():
            withhold("bytecode")
            origin = threading.get_native_id()
            while threading.get_native_id() == origin:
                migrate()
            print(strays(), flush=True)
            os._exit(0)

        run(main)
    """
    assert output(source) == "['main']"


# Two threads in one copy would each specialise the load for a layout of its own, and one would read the other's offset.
CONTEST = """
    kinds = [type("Kind", (), {"__slots__": [f"pad{n}" for n in range(padding)] + ["value"]}) for padding in range(6)]

    def work(number):
        items = [kind() for kind in kinds]
        for item in items:
            for name in item.__slots__:
                setattr(item, name, -1)
            item.value = number
        while not done:
            for item in items:
                for _ in range(60):
                    assert item.value == number
                try:
                    raise KeyError
                except KeyError:
                    pass
            sorted(items, key=lambda item: treadle.yield_now() or 0)

    def main():
        global done
        withhold(*sys.argv[2:])
        with treadle.Group() as group:
            for number in range(12):
                group.spawn(work, number)
            try:
                treadle.sleep(float(sys.argv[1]))
                while treadle.stats().migrations < 500:
                    migrate()
            finally:
                done = True
        print("right")

    done = False
    treadle.run(main, carriers=3, quantum=0.0002)
"""


@pytest.mark.parametrize("seconds", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_threads_that_keep_respecialising_one_loop_read_the_right_values(seconds):
    assert output(CONTEST, seconds) == "right"


@pytest.mark.parametrize("event", ["JUMP", "BRANCH_LEFT", "BRANCH_RIGHT", "LINE", "INSTRUCTION", "CALL", "RAISE"])
def test_a_thread_that_moves_inside_a_monitoring_callback_takes_the_same_path(event):
    source = """
        def work():
            total = 0
            for number in range(3):
                try:
                    total += 6 // number if number < 2 else abs(number)
                except ZeroDivisionError:
                    total += 100
            return total

        def path(step):
            def note(code, place, *more):
                if code is work.__code__:
                    places.append(place)
                    step()

            places, event = [], getattr(sys.monitoring.events, sys.argv[1])
            sys.monitoring.register_callback(2, event, note)
            sys.monitoring.set_events(2, event)
            return work(), places

        def main():
            sys.monitoring.use_tool_id(2, "test")
            still, moving = path(int), path(migrate)
            print(still == moving, moving[0], treadle.stats().migrations >= len(moving[1]) > 0)

        run(main)
    """
    assert output(source, event) == "True 108 True"


def test_a_thread_moves_while_one_generator_hands_an_exception_to_another():
    source = """
        def inner():
            try:
                yield
            except KeyError:
                migrate()
            yield "caught"

        def outer():
            yield from inner()

        def main():
            steps = outer()
            next(steps)
            print(steps.throw(KeyError), strays())

        run(main)
    """
    assert output(source) == "caught []"


def test_a_thread_moves_under_hundreds_of_evaluation_loops():
    source = """
        def descend(depth):
            lost = next(map(descend, [depth - 1])) if depth else migrate() and 0
            return lost + len(strays())

        run(lambda: print(descend(400)))
    """
    assert output(source) == "0"


def test_a_copy_is_made_with_no_calls_to_spare_and_no_tool_hears_of_it():
    source = """
        def descend():
            try:
                descend()
            except RecursionError:
                origin = threading.get_native_id()
                for _ in iter(lambda: threading.get_native_id() == origin, False):
                    treadle.sleep(0.0001)

        def squat():
            while thread.is_alive():
                time.sleep(0.001)

        def main():
            global thread
            sys.monitoring.use_tool_id(2, "test")
            sys.monitoring.register_callback(2, sys.monitoring.events.PY_THROW, lambda *event: heard.append(event))
            sys.monitoring.set_events(2, sys.monitoring.events.PY_THROW)
            thread = treadle.spawn(descend)
            for squatter in [treadle.spawn(squat) for _ in range(3)]:
                squatter.join()
            print(thread.join(), heard)

        heard = []
        run(main)
    """
    assert output(source) == "None []"


def test_copies_are_freed_with_their_code():
    source = """
        def blocks_after(rounds):
            for _ in range(rounds):
                exec("migrate()")
            gc.collect()
            gc.collect()
            return sys.getallocatedblocks()

        def main():
            before = blocks_after(50)
            print(blocks_after(400) - before < 300, copy_of(sys._getframe()) > 16)
            gate.set()

        gate = threading.Event()
        for _ in range(20):  # a code object begins with room for 16 copies, so the carriers' will not fit
            threading.Thread(target=gate.wait, daemon=True).start()
        run(main)
    """
    assert output(source) == "True True"


def test_clearing_the_caches_spares_the_copy_of_a_carrier_that_has_ended():
    source = """
        def wait():
            homes.append(threading.get_native_id())
            gate.wait()
            return strays()

        def retire():
            if threading.get_native_id() == homes[0]:
                os.sched_setaffinity(0, os.sched_getaffinity(0))  # the carrier ends with this thread

        def main():
            thread = treadle.spawn(wait)
            wait_until_blocked(thread)
            wait_until(lambda: treadle.spawn(retire).join() or not os.path.exists(f"/proc/self/task/{homes[0]}"))
            sys._clear_internal_caches()
            gate.set()
            print(thread.join())

        homes, gate = [], treadle.Event()
        treadle.run(main, carriers=1)
    """
    assert output(source) == "[]"


def test_an_asyncio_task_names_only_the_carrier_that_has_its_list():
    """The OS thread that a task names unlinks it with no lock."""
    source = """
        import asyncio

        def owner_of(task):
            return ctypes.c_size_t.from_address(id(task) + type(task).__basicsize__ - 8).value

        def owners():
            return [owner_of(task) for task in tasks]

        async def main():
            tasks.extend(asyncio.create_task(asyncio.sleep(0)) for _ in range(100))
            migrate()
            own = owner_of(asyncio.create_task(asyncio.sleep(0)))
            print(set(owners()) <= {0, own}, owners()[-1] == own)
            caller = treadle.current()
            print(treadle.spawn(lambda: wait_until_blocked(caller) or set(owners()) == {0}).join())
            await asyncio.gather(*tasks)

        tasks = []
        withhold(*sys.argv[1:])
        run(lambda: asyncio.run(main()))
    """
    assert output(source) == "True True\nTrue"
    assert output(source, "task owners").endswith("\nFalse")


# ---- The self-check ----

INFO = """
    import sys, sysconfig, platform, treadle
    from treadle.carrier.native.engine import withhold
    from treadle.cli import main
    exec(sys.argv[1])
    print(treadle.run(lambda: treadle.spawn(treadle.stats).join().engine))
    main(["info"])
"""


@pytest.mark.parametrize("missing", ["loop variables", "callee registers"])
def test_an_interpreter_whose_next_instruction_is_not_found_gets_the_greenlet_engine(missing):
    result = run_script(INFO, f"withhold({missing!r})", env={"TREADLE_ENGINE": ""})
    reason = "a thread that changes carriers would stay in the old one's copy of the bytecode"
    assert result.returncode == 0 and result.stdout.startswith("greenlet\n")
    assert f"greenlet: the native engine cannot run here: {reason}" in result.stdout
    assert "RuntimeWarning" in result.stderr and reason in result.stderr


@pytest.mark.parametrize(
    ("pretence", "reason"),
    [
        ("sysconfig.get_config_vars()['Py_TAIL_CALL_INTERP'] = 1", "in a tail-calling interpreter"),
        ("platform.machine = lambda: 'aarch64'", "only on x86-64"),
        ("sys.version_info = (3, 15, 0, 'final', 0)", "it does not know free-threaded CPython"),
    ],
    ids=["tail calls", "aarch64", "3.15t"],
)
def test_a_build_that_it_is_not_written_for_gets_the_greenlet_engine_with_no_warning(pretence, reason):
    engine, _, why, *_ = script_output(INFO, pretence, env={"TREADLE_ENGINE": ""}).splitlines()
    assert engine == "greenlet"
    assert reason in why


def test_threads_move_when_the_copies_are_turned_off():
    assert output(NESTED, env={"PYTHON_TLBC": "0"}).split() == ["[]"] * 3
