"""What the tests of the explorer share."""

import pytest
from treadle.stress import ScheduleFailure, explore


def failure_of(fn, **options):
    with pytest.raises(ScheduleFailure) as caught:
        explore(fn, **{"seed": 1, **options})
    return caught.value
