"""Three threads under Sentry's profiler. As it exits, it prints what Sentry would have sent, as JSON.

The arguments are the kind of thread, and the kind of profiler.
"""

import atexit
import json
import sys
import threading
import time

import treadle
from treadle.runtime.sched.waiting import is_green

KIND, PROFILER = sys.argv[1:]
SPAWNED = ("spawned", "bound")
SAMPLES = 8  # and one more, which may not have been stored when the thread ends

sent, idents, seen = [], {}, dict.fromkeys(["red", "green", "blue"], 0)
atexit.register(lambda: print(json.dumps({"sent": sent, "idents": idents})))  # this runs after Sentry's own
if KIND in ("patched", "patched in a runtime"):
    treadle.patch(threads=True)

import sentry_sdk  # noqa: E402
from sentry_sdk.transport import Transport  # noqa: E402


class Keep(Transport):
    def capture_envelope(self, envelope):
        sent.extend([item.type, json.loads(item.get_bytes())] for item in envelope.items)


def count_samples(profiler):
    """So that each thread can go on until it has been sampled, however slow the machine is."""
    extract = profiler.extract_stack

    def extract_and_count(frame, *args):
        stack = extract(frame, *args)
        for name in seen.keys() & {function for _, _, function in stack[1]}:
            seen[name] += 1
        return stack

    profiler.extract_stack = extract_and_count


def red():
    while seen["red"] <= SAMPLES:
        pass


def green():
    while seen["green"] <= SAMPLES:
        sum(range(100))


def blue():
    while seen["blue"] <= SAMPLES:
        (treadle.sleep if KIND in SPAWNED else time.sleep)(0.002)


def begin(name):
    if hasattr(sentry_sdk, "start_transaction"):
        return sentry_sdk.start_transaction(name=name)
    return sentry_sdk.start_span(name=name)


def handle(work, together):
    assert is_green() == (KIND not in ("os", "bound"))
    idents[work.__name__] = str(threading.get_ident())
    with sentry_sdk.isolation_scope(), begin(work.__name__):
        together.wait()
        work()
        together.wait()


def main():
    if PROFILER == "continuous":
        sentry_sdk.profiler.start_profiler()
    with begin("first"):  # Sentry drops a span that ends while another is starting its flusher
        pass
    if KIND in SPAWNED:
        together = treadle.Barrier(3)
        threads = [treadle.spawn(handle, work, together, bound=KIND == "bound") for work in (red, green, blue)]
    else:
        together = threading.Barrier(3)
        threads = [threading.Thread(target=handle, args=(work, together)) for work in (red, green, blue)]
        for thread in threads:
            thread.start()
    for thread in threads:
        thread.join()


count_samples(sys.modules[f"sentry_sdk.profiler.{PROFILER}_profiler"])
options = {"profile_session_sample_rate": 1.0} if PROFILER == "continuous" else {"profiles_sample_rate": 1.0}
sentry_sdk.init(
    "http://key@127.0.0.1:9/1",
    transport=Keep,
    traces_sample_rate=1.0,
    release="test",
    server_name="test",
    auto_enabling_integrations=False,
    **options,
)
if KIND in (*SPAWNED, "patched in a runtime"):
    treadle.run(main)
else:
    main()
