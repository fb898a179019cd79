"""`trace`, its two formats, and the HTML page in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
import sys
from itertools import pairwise

import pytest
import treadle
from support import NATIVE, migrate, spinners, wait_until, wait_until_blocked

HOSTILE = '</script><script>document.title="run"</script><img src=x onerror="document.title=\'run\'"> "\\ é'


def workload():
    gate = treadle.Semaphore(0)
    waiter = treadle.spawn(gate.acquire, name=HOSTILE, policy=treadle.Policy.FIFO)  # no slice ends in its story
    wait_until_blocked(waiter)
    with spinners(2):
        wait_until(lambda: treadle.stats().preemptions > 4)
    gate.release()
    waiter.join()
    if NATIVE:
        migrate()


def traced(path, **options):
    with treadle.trace(path, **options):
        treadle.run(workload, carriers=1)
    return path.read_text()


def tracks(document):
    """Each track's events, by its name."""
    events = document["traceEvents"]
    names = {event["tid"]: event["args"]["name"] for event in events if event["name"] == "thread_name"}
    return {name: [e for e in events if e["tid"] == tid and e["ph"] != "M"] for tid, name in names.items()}


def test_json_tells_a_threads_story_in_order(tmp_path):
    story = tracks(json.loads(traced(tmp_path / "t.json")))[HOSTILE]
    spans = [event["name"] for event in story if event["ph"] == "X"]
    assert spans == ["ready", "running", "waiting on semaphore", "ready", "running"]
    marks = [(event["name"], event["args"]) for event in story if event["ph"] == "i" and event["name"] != "migrated"]
    assert marks == [("spawned", {"by": "main"}), ("woken", {"by": "main"})]


def test_json_has_every_switch_preemption_and_migration(tmp_path):
    document = json.loads(traced(tmp_path / "t.json"))
    stats, names = treadle.stats(), [event["name"] for event in document["traceEvents"]]
    assert names.count("preempted") == stats.preemptions > 0
    assert names.count("migrated") == stats.migrations >= NATIVE
    assert sum(event["ph"] == "X" and event["pid"] == 1 for event in document["traceEvents"]) == stats.switches
    assert document["otherData"] == {"treadle_format": 1, "dropped_events": 0}
    for events in tracks(document).values():
        spans = [event for event in events if event["ph"] == "X"]
        assert all(one["ts"] + one["dur"] <= other["ts"] + 0.002 for one, other in pairwise(spans))
    assert "main" in {event["name"] for event in tracks(document)["carrier 1"]}


def test_only_the_last_events_are_kept(tmp_path):
    document = json.loads(traced(tmp_path / "t.json", events=10))
    assert document["otherData"]["dropped_events"] > 10
    assert 0 < sum(event["ph"] == "X" and event["pid"] == 2 for event in document["traceEvents"]) <= 10


def test_a_trace_inside_a_thread_is_written_when_its_block_fails(tmp_path):
    def main():
        with treadle.trace(tmp_path / "t.json"):
            raise KeyError

    with pytest.raises(KeyError):
        treadle.run(main)
    assert [event["name"] for event in tracks(json.loads((tmp_path / "t.json").read_text()))["main"]] == ["running"]


def test_bad_use_fails_at_once_and_changes_nothing(tmp_path):
    with pytest.raises(ValueError, match=r"\.json or \.html"):
        treadle.trace(tmp_path / "t.txt")
    with pytest.raises(FileNotFoundError), treadle.trace(tmp_path / "missing" / "t.json"):
        pytest.fail("the block ran")
    with treadle.trace(tmp_path / "outer.html"):
        with pytest.raises(RuntimeError, match="only one"), treadle.trace(tmp_path / "inner.json"):
            pytest.fail("the block ran")
    assert [path.name for path in tmp_path.iterdir()] == ["outer.html"]


def test_html_is_self_contained_and_keeps_names_as_text(tmp_path):
    page = traced(tmp_path / "t.html")
    assert page.count("</script>") == 2 and "<img" not in page and "http" not in page
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    assert HOSTILE in dict(data["names"]).values()


@pytest.mark.native
def test_the_command_traces_a_whole_program(tmp_path):
    script = tmp_path / "program.py"
    script.write_text("import threading, time; threading.Thread(target=time.sleep, args=[0.01], name='nap').start()")
    command = [sys.executable, "-m", "treadle", "run", "--trace"]
    subprocess.run([*command, tmp_path / "t.json", script], check=True, timeout=40)
    story = tracks(json.loads((tmp_path / "t.json").read_text()))["nap"]
    assert "waiting on sleep" in [event["name"] for event in story]
    refused = subprocess.run([*command, "t.txt", script], capture_output=True, text=True, timeout=40)
    assert (refused.returncode, refused.stderr) == (2, "treadle run: path must end in .json or .html, not 't.txt'\n")


USER = """<script>
const at = (type, x, y, more) => canvas.dispatchEvent(new (type === "wheel" ? WheelEvent : MouseEvent)(type,
  { clientX: x, clientY: canvas.getBoundingClientRect().top + y, cancelable: true, ...more }));
const shown = () => canvas.dataset.to - canvas.dataset.from;
const row = rows.findIndex(row => row.label.includes("script"));
const wait = rows[row].spans.find(span => span.doing.startsWith("waiting"));
at("mousemove", xOf((wait.start + wait.end) / 2), AXIS + ROW * row + 12);
const seen = { tip: tip.textContent, elements: tip.children.length, whole: shown() };
seen.painted = pen.getImageData(LABELS, AXIS, width(), ROW).data.some((value, index) => index % 4 == 3 && value == 255);
at("wheel", 400, 100, { deltaY: -500 });
seen.zoomed = shown();
at("dblclick", 400, 100);
seen.reset = shown(), seen.title = document.title;
document.body.textContent = JSON.stringify(seen);
</script>"""


@pytest.mark.slow
def test_the_page_draws_zooms_and_hovers_in_chromium(tmp_path):
    chromium = shutil.which("chromium") or pytest.skip("chromium is not on PATH")
    page = tmp_path / "t.html"
    page.write_text(traced(page).replace("</html>", USER))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom window-size=1000,600" + " no-sandbox" * (os.geteuid() == 0)
    command = [chromium, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}/profile", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=50, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(\{.*\})", dom)[1]))
    assert seen["tip"].startswith(f"{HOSTILE}\nwaiting on semaphore for ")
    assert (seen["elements"], seen["title"], seen["painted"]) == (0, "Treadle trace", True)
    assert seen["zoomed"] < seen["whole"] / 2 and seen["reset"] == seen["whole"]
