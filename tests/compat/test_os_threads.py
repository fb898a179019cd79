"""Choosing the `threading.Thread`s that stay OS threads, and what becomes of those that outlive a runtime."""

import pytest
from support import script_output

pytestmark = [pytest.mark.native, pytest.mark.migration]

PRELUDE = """
    import threading, treadle
    from treadle.runtime.sched.waiting import is_green
    treadle.patch(threads=True)

    def inside(fn, **options):
        answers = []
        thread = threading.Thread(target=lambda: answers.append(fn()), **options)
        thread.start()
        thread.join()
        return answers[0]

    def kind(**options):
        return "green" if inside(is_green, **options) else "os"
"""


@pytest.mark.parametrize("call", ["main()", "treadle.run(main)"])
def test_the_block_covers_what_its_own_thread_starts_inside_it(call):
    source = f"""
    def main():
        try:
            with treadle.os_threads():
                with treadle.os_threads():
                    print(kind())
                print(kind(), inside(kind), treadle.spawn(kind).join())
                raise KeyError
        except KeyError:
            print(kind())
    {call}
    """
    assert script_output(PRELUDE + source).split() == ["os", "os", "green", "green", "green"]


def test_a_generator_may_end_the_block_on_another_thread():
    source = """
    def block():
        with treadle.os_threads():
            yield
    opened = block()
    next(opened)
    print(kind(), inside(lambda: opened.close() or kind()), kind())
    """
    assert script_output(PRELUDE + source).split() == ["os", "green", "green"]


def test_the_daemons_of_an_os_thread_outlive_a_runtime_that_it_has_no_part_in():
    source = """
    import queue
    from concurrent.futures import ThreadPoolExecutor
    questions, answers = queue.Queue(), queue.Queue()
    def serve():
        pool = ThreadPoolExecutor(1)  # its worker is a daemon, like the thread that starts it
        while True:
            answers.put(pool.submit(abs, questions.get()).result(20))
    def ask():
        questions.put(-1)
        return answers.get(timeout=20)
    with treadle.os_threads():
        threading.Thread(target=serve, daemon=True).start()
    print(treadle.run(ask), treadle.run(ask))
    with treadle.Runtime():
        print(kind(daemon=True))
    """
    assert script_output(PRELUDE + source).split() == ["1", "1", "green"]


def test_the_explorer_refuses_a_chosen_thread():
    source = """
    def program():
        with treadle.os_threads():
            threading.Thread(target=int, name="audio").start()
    try:
        treadle.stress.explore(program, runs=1)
    except Exception as error:
        print(error)
    """
    assert "audio was chosen to be one" in script_output(PRELUDE + source)


def test_a_pool_replaces_the_workers_that_a_runtime_took_with_it():
    source = """
    import logging
    from concurrent.futures import ThreadPoolExecutor
    logging.disable()  # a worker reports its cancellation
    pool = ThreadPoolExecutor(1)
    def use():
        print(pool.submit(is_green).result(10))
    for _ in range(2):
        treadle.run(lambda: treadle.spawn(use, daemon=True).join())
    use()
    """
    assert script_output(PRELUDE + source).split() == ["True"] * 3
