"""The compiled greenlet engine reads other threads' frames while they run in parallel."""

import pytest
from support import COPIES_BYTECODE, script_output

pytestmark = [pytest.mark.native, pytest.mark.skipif(not COPIES_BYTECODE, reason="greenlet needs the GIL here")]


def test_stacks_are_read_while_threads_switch_start_and_end():
    source = """
        import io, sys, treadle

        def descend(depth):
            return sorted([depth - 1], key=descend) if depth else treadle.yield_now()

        def churn():
            while not done:
                treadle.spawn(descend, 5).join()
                descend(8)

        def main():
            global done
            threads = [treadle.spawn(churn) for _ in range(12)]
            seen = 0
            for _ in range(100):
                treadle.dump(text := io.StringIO())
                seen += "in descend" in text.getvalue()
                treadle.yield_now()
            done = True
            for thread in threads:
                thread.join()
            print(seen > 0, sys._is_gil_enabled())

        done = False
        treadle.run(main, carriers=3, quantum=0.001, engine="greenlet")
    """
    assert script_output(source) == "True False"
