"""The models of docs/scaling.md pass an exhaustive search, and each fault that is planted in them is found."""

import shutil

import pytest

model = pytest.importorskip("tools.model.search", reason="a wheel's tests do not come with tools/")

MISSING = [name for name in model.PROGRAMS if not shutil.which(name)]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.timeout(300),
    pytest.mark.skipif(bool(MISSING), reason=f"{' and '.join(MISSING)} must be installed"),
]

STUCK = "invalid end state"
NEVER_ENDS = "(state[task]==1)"  # spin gives ZOMBIE as 1, and SLEEPING as 2
WOKEN_TWICE = "]==2)"
STARVES = "acceptance cycle"
LOST_WAKE_UP = "no_lost_wake_up"

# Each fault, and a part of the error that it must cause.
FAULTS = {
    "guard": {
        "MAIN_WORD_READ_FIRST": "lockers",
        "LOCKER_DOES_NOT_WAIT": "lockers",
        "SLOT_WORD_STORED": "lockers",
        "SLOT_NOT_CHECKED": "slot_of",
    },
    "semaphore": {
        "LATCH_RELEASED_BEFORE_SWITCH": "on_carrier",
        "SHARE_RELEASED_BEFORE_SWITCH": "on_carrier",
        "STATE_NOT_READ_AFRESH": NEVER_ENDS,
        "WAKER_WITHOUT_LATCH": WOKEN_TWICE,
        "TIME_OUT_WITHOUT_GUARD": WOKEN_TWICE,
        "TIMER_LEFT_SET": WOKEN_TWICE,
    },
    "cycle": {"NO_TASK_LATCHES": STUCK, "ONLY_THE_OWNERS_LATCH": STUCK, "ONLY_A_THIRD_COUNTS": STUCK},
    "levels": {
        "SLOT_QUEUE_WITHOUT_SCOUT": LOST_WAKE_UP,
        "SCOUT_PARKS_WITHOUT_GUARD": LOST_WAKE_UP,
        "SCOUT_NOT_REPLACED": LOST_WAKE_UP,
        "NO_SCOUT_AFTER_HAND_OFF": LOST_WAKE_UP,
        "IDLE_CARRIER_JUST_PARKS": LOST_WAKE_UP,
        "SPILL_WAKES_NOBODY": LOST_WAKE_UP,
        "PREEMPTED_TASK_WAKES_NOBODY": LOST_WAKE_UP,
        "LOWER_LEVEL_WITHOUT_SPILL": "one_level",
        "LEVEL_FALLS_WITHOUT_SPILL": "one_level",
        "BACK_FROM_C_WITHOUT_SPILL": "one_level",
        "LEVEL_RISES_TOO_SOON": "one_level",
        "LEVEL_FALLS_WITHOUT_PREEMPTION": "most_urgent_run",
    },
    "order": {
        "TIE_GOES_TO_SLOT_QUEUE": STARVES,
        "STILL_QUEUE_IGNORED": STARVES,
        "BALANCE_GIVES_OLDEST": STARVES,
        "STEALS_BEHIND_OWN_TASKS": STARVES,
    },
}


@pytest.mark.parametrize("arguments", [*FAULTS, "cycle TASKS=3"])
def test_a_model_passes(arguments):
    outcome = model.search(*arguments.split())
    assert outcome.passed, outcome.report


@pytest.mark.parametrize(("name", "fault"), [(name, fault) for name in FAULTS for fault in FAULTS[name]])
def test_a_planted_fault_is_found(name, fault):
    outcome = model.search(name, f"FAULT_{fault}")
    assert not outcome.passed
    assert outcome.error and FAULTS[name][fault] in outcome.error, outcome.report


def test_a_search_that_is_cut_short_does_not_pass():
    outcome = model.search("cycle", depth=20)
    assert outcome.error is None and not outcome.passed


def test_every_model_and_fault_is_tried():
    assert {path.stem for path in model.FOLDER.glob("*.pml")} == set(FAULTS)
    planted = {macro for name in FAULTS for macro in model.macros_of(name) if macro.startswith("FAULT_")}
    assert planted == {f"FAULT_{fault}" for faults in FAULTS.values() for fault in faults}
