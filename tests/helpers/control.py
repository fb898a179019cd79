"""One program, run on OS threads as the control and then on green ones.

Besides `threading`, a program has these: `start(fn, *args)` gives a started thread, `call(fn, *args)` runs one to its
end, `move()` takes a green thread to another carrier, and `settle(*threads)` waits until green threads are off theirs.
"""

import textwrap

from support import script_output

PRELUDE = """
import os, sys, threading, time, treadle
from support import PATIENCE, migrate, os_thread_count, spin_for, spin_until, wait_until, wait_until_blocked

GREEN = sys.argv[1] == "green"

def start(fn, *args):
    thread = threading.Thread(target=fn, args=args, daemon=True)
    thread.start()
    return thread

def join(*threads):
    for thread in threads:
        thread.join(PATIENCE)
        assert not thread.is_alive(), thread
        # An OS thread outlives `join` for a moment, in which it can still take a signal that all the others block.
        deadline = time.monotonic() + PATIENCE
        while not GREEN and os.path.exists(f"/proc/self/task/{thread.native_id}"):
            assert time.monotonic() < deadline, thread
            time.sleep(0.0005)

def call(fn, *args):
    join(start(fn, *args))

def move():
    if GREEN:
        migrate()

def settle(*threads):
    idents = {thread.ident for thread in threads}
    wait_until_blocked(*[thread for thread in treadle.threads() if GREEN and thread.ident in idents])
"""
GO_GREEN = "if GREEN:\n    treadle.patch(threads=True)\n    treadle.spawn(int).join()\n"
QUIET = {"PYTHONWARNINGS": "ignore:This process:DeprecationWarning,ignore:The global interpreter lock:RuntimeWarning"}


def output_on(kind, source, *args, before="", env=None):
    """`before` runs before Treadle has changed anything."""
    program = "\n".join([PRELUDE, textwrap.dedent(before), GO_GREEN, textwrap.dedent(source)])
    return script_output(program, kind, *args, env=QUIET | (env or {}))


def green_output(source, *args, **options):
    return output_on("green", source, *args, **options)


def common_output(source, *args, **options):
    control = output_on("plain", source, *args, **options)
    assert green_output(source, *args, **options) == control
    return control
