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
from treadle.runtime.core import codes
from treadle.runtime.diagnostics.timeline import MARKS, Event, Timeline
from treadle.runtime.diagnostics.trace_files import as_html
from treadle.runtime.sched import registry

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


def test_a_stopped_thread_is_not_shown_as_ready(tmp_path):
    def main():
        gate = treadle.Semaphore(0)
        wait_until_blocked(sleeper := treadle.spawn(gate.acquire, name="sleeper", policy=treadle.Policy.FIFO))
        queued = treadle.spawn(int, name="queued", priority=-1, policy=treadle.Policy.FIFO)
        for thread in (sleeper, queued):
            thread.stop()
        gate.release()
        for thread in (sleeper, queued):
            thread.resume()

    with treadle.trace(tmp_path / "t.json"):
        treadle.run(main, carriers=1, max_carriers=1)
    stories = tracks(json.loads((tmp_path / "t.json").read_text()))
    for name in ("sleeper", "queued"):
        assert [event["name"] for event in stories[name] if event["ph"] == "X"][-3:] == ["stopped", "ready", "running"]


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


def test_the_main_thread_has_a_row_only_if_it_waits_for_more_than_the_runtime(tmp_path):
    def rows():
        data = json.loads(re.search(r'id="data">(.*?)</script>', (tmp_path / "t.html").read_text())[1])
        assert {event[0] for event in data["spans"] + data["marks"]} == set(data["rows"])
        return [dict(data["names"])[thread] for thread in data["rows"]]

    def outwait():
        wait_until(lambda: caller.state == codes.SLEEPING)

    caller = registry.current()
    with treadle.trace(tmp_path / "t.html"):
        treadle.run(outwait)
    assert rows() == ["main"]
    with treadle.trace(tmp_path / "t.html"), treadle.Runtime():
        treadle.spawn(outwait, name="joined").join()
    assert rows() == [caller.name, "joined"]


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


def in_chromium(page, script):
    """Open the page with the script added to it, and return the script's `seen`."""
    chromium = shutil.which("chromium") or pytest.skip("chromium is not on PATH")
    ending = f"<script>{script}\ndocument.body.textContent = JSON.stringify(seen);</script></html>"
    page.write_text(page.read_text().replace("</html>", ending))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom window-size=1000,600" + " no-sandbox" * (os.geteuid() == 0)
    profile = f"--user-data-dir={page.parent}/profile"
    command = [chromium, *(f"--{flag}" for flag in flags.split()), profile, page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=50, check=True).stdout
    return json.loads(html.unescape(re.search(r"<body>(\{.*\})", dom)[1]))


USER = """
const at = (type, x, y, more) => canvas.dispatchEvent(new (type === "wheel" ? WheelEvent : MouseEvent)(type,
  { clientX: x, clientY: canvas.getBoundingClientRect().top + y, cancelable: true, ...more }));
const shown = () => canvas.dataset.to - canvas.dataset.from;
const row = rows.findIndex(row => row.label.includes("script"));
const wait = rows[row].spans.find(span => span.doing.startsWith("waiting"));
at("mousemove", xOf((wait.start + wait.end) / 2), AXIS + ROW * row + 12);
const seen = { tip: tip.textContent, elements: tip.children.length, whole: shown() };
seen.clipped = tip.scrollWidth > tip.clientWidth;
seen.painted = pen.getImageData(margin, AXIS, width(), ROW).data.some((value, index) => index % 4 == 3 && value == 255);
at("wheel", 600, 100, { deltaY: -500 });
seen.zoomed = shown();
at("dblclick", 600, 100);
seen.reset = shown(), seen.title = document.title;
"""


@pytest.mark.slow
def test_the_page_draws_zooms_and_hovers_in_chromium(tmp_path):
    traced(tmp_path / "t.html")
    seen = in_chromium(tmp_path / "t.html", USER)
    assert seen["tip"].startswith(f"{HOSTILE}\nwaiting on semaphore for ")
    assert (seen["elements"], seen["title"], seen["painted"], seen["clipped"]) == (0, "Treadle trace", True, False)
    assert seen["zoomed"] < seen["whole"] / 2 and seen["reset"] == seen["whole"]


def staged_page(path):
    """A page with each kind of bar and of mark, whose bars are from 1 to 400 microseconds long."""
    kinds = [codes.SPAWNED, codes.RAN, codes.WAITED, codes.WOKE, codes.MOVED, codes.RAN, codes.PREEMPTED]
    kinds += [codes.HALTED, codes.WOKE, codes.RAN, codes.ENDED]
    names = {1: "fetch #1", 2: "handle_a_request #2", 3: "far too long " * 20}
    events = [
        Event(step * length / 1e6, kind, thread, thread, 0, names[thread], "sleep")
        for thread, length in {1: 400, 2: 40, 3: 1}.items()
        for step, kind in enumerate(kinds)
    ]
    path.write_text(as_html(Timeline(sorted(events), {}, 0.00404, 0)), encoding="utf-8")
    return path


LABELS = """
const seen = { labels: [], spilt: [] }, { fillRect, fillText } = pen;
let bar;
pen.fillRect = (...box) => { bar = box; fillRect.apply(pen, box); };
pen.clip = () => seen.spilt.push("clipped");
pen.fillText = (text, x, y) => {
  const limit = y < AXIS ? view.clientWidth : x < margin ? margin : bar[0] + bar[2];
  if (x + pen.measureText(text).width > limit) seen.spilt.push(text);
  if (y > AXIS) seen.labels.push([Math.floor((y - AXIS) / ROW), x < margin ? "row" : "bar", text]);
  fillText.call(pen, text, x, y);
};
for (let length = whole; length > 1; length /= 1.2) for (const start of [0, length / 3]) show(start, length);
"""


@pytest.mark.slow
def test_a_label_is_whole_or_absent_at_every_zoom(tmp_path):
    seen = in_chromium(staged_page(tmp_path / "t.html"), LABELS)
    labels = sorted(set(map(tuple, seen["labels"])))
    carriers = ["carrier 3", "carrier 2", "carrier 1"]  # of the threads. They are numbered as they are first used.
    assert seen["spilt"] == []
    assert [text for _, kind, text in labels if kind == "row"] == [
        *reversed(carriers),
        *("fetch #1", "handle_a_request #2", "#3"),
    ]
    assert [(row, text) for row, kind, text in labels if kind == "bar"] == [
        *((1, "handle_a_request #2"), (2, "fetch #1")),
        *enumerate(carriers, 3),
    ]


LEGEND = """
const colourAt = (pen, x, y) => pen.getImageData(Math.floor(x), y, 1, 1).data.join();
const heightAt = (pen, x, top, length) =>
  pen.getImageData(Math.floor(x), top, 1, length).data.filter((value, index) => index % 4 == 3 && value == 255).length;
const seen = { keys: {}, drawn: {} }, index = rows.findIndex(row => row.thread === 1), top_ = AXIS + index * ROW;
for (const key of document.querySelectorAll("#legend span")) {
  const name = key.textContent.split(",")[0], sample = key.firstChild.getContext("2d");
  seen.keys[name] = name in MARKS ? colourAt(sample, 12, 8) : [colourAt(sample, 2, 8), heightAt(sample, 2, 0, 16)];
}
for (const span of rows[index].spans) {
  const x = xOf(span.end) - 7;
  seen.drawn[span.doing.split(" ")[0]] = [colourAt(pen, x, top_ + MIDDLE), heightAt(pen, x, top_, ROW)];
}
for (const { what, time } of rows[index].marks) seen.drawn[what] = colourAt(pen, xOf(time), top_ + MARKS[what].y);
"""


@pytest.mark.slow
def test_the_legend_has_the_colour_of_every_bar_and_mark(tmp_path):
    seen = in_chromium(staged_page(tmp_path / "t.html"), LEGEND)
    assert set(seen["keys"]) == {"running", "ready", "waiting", "stopped", *MARKS.values()}
    assert seen["keys"] == seen["drawn"]
    assert len({str(look) for look in seen["keys"].values()}) == len(seen["keys"])
