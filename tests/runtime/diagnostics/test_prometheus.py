"""The manual's collector, scraped while the runtime's threads are in known states."""

import json
import re

import pytest
from support import NATIVE, ROOT, script_output

pytest.importorskip("prometheus_client")

MANUAL = (ROOT / "docs/inspecting.md").read_text(encoding="utf-8")
RECIPE = re.search(r"### Prometheus.*?```python\n(.*?)```", MANUAL, re.DOTALL)[1]
SCRAPES = """
import ctypes, json, os
from prometheus_client.parser import text_string_to_metric_families
from support import wait_until, wait_until_blocked

def scrape():
    families = [family for family in text_string_to_metric_families(main()) if family.name.startswith("treadle_")]
    samples = [sample for family in families for sample in family.samples]
    values = {" ".join([sample.name, *sample.labels.values()]): sample.value for sample in samples}
    return {family.name: family.type for family in families}, values

reader, writer = os.pipe()
with treadle.Runtime(carriers=3):
    gate = treadle.Semaphore(0)
    threads = [treadle.spawn(gate.acquire) for _ in range(5)]
    wait_until_blocked(*threads)
    threads[0].stop()
    threads += [treadle.spawn(ctypes.CDLL(None).read, reader, ctypes.create_string_buffer(1), 1) for _ in range(2)]
    wait_until(lambda: treadle.stats().held_by == {LIBRARY: 2})
    types, during = scrape()
    threads[0].resume()
    gate.release(5)
    os.write(writer, b"xx")
    for thread in threads:
        thread.join()
_, after = scrape()
print(json.dumps([types, during, after, treadle.stats().switches]))
"""


@pytest.mark.slow
def test_the_recipe_exports_gauges_counters_and_libraries():
    library = "_ctypes" if NATIVE else "python"
    types, during, after, switches = json.loads(script_output(RECIPE + SCRAPES.replace("LIBRARY", repr(library))))
    gauges, counters = "carriers spares threads held", "switches preemptions migrations handoffs runnable_seconds"
    assert types == {
        f"treadle_{name}": kind for kind, names in [("gauge", gauges), ("counter", counters)] for name in names.split()
    }
    states = [f"treadle_threads {state}" for state in ("runnable", "active", "sleeping", "stopped")]
    assert ([during[state] for state in states], [after[state] for state in states]) == ([0, 2, 4, 1], [0, 0, 0, 0])
    assert (during["treadle_carriers"], during[f"treadle_held {library}"]) == (3, 2)
    assert {name: value for name, value in after.items() if "held" in name} == {"treadle_held python": 0}
    assert 7 <= during["treadle_switches_total"] < after["treadle_switches_total"] == switches


@pytest.mark.slow
@pytest.mark.native
def test_the_recipe_works_when_threads_are_green():
    assert script_output(f"import treadle\ntreadle.patch(threads=True)\n{RECIPE}\nprint('scraped')") == "scraped"
