"""An OS thread that calls Treadle is adopted."""

from support import script_output


def test_an_interrupted_adoption_leaves_the_other_threads_listed():
    """Adopting runs Python code, so Ctrl-C can cut it short."""
    output = script_output("""
        import threading, treadle

        class Interrupted(threading.Thread):
            @property
            def name(self):
                raise KeyboardInterrupt

            def run(self):
                try:
                    treadle.current()
                except KeyboardInterrupt:
                    print("interrupted")

        done = treadle.Event()
        waiter = treadle.spawn(done.wait)
        treadle.current()
        other = Interrupted()
        other.start()
        other.join()
        print(waiter in treadle.threads())
        done.set()
    """)
    assert output.split() == ["interrupted", "True"]


def test_an_adopted_thread_cannot_be_started():
    output = script_output("""
        import treadle

        try:
            treadle.current().start()
        except RuntimeError as error:
            print(error)
        print(treadle.threads() == [treadle.current()])
    """)
    assert output.splitlines() == ["MainThread has already been started", "True"]
