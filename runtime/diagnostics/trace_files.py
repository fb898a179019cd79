"""A timeline as a file: Chrome's trace event format, which Perfetto opens, or one page of HTML."""

from __future__ import annotations

import json
from collections.abc import Iterator
from importlib import resources
from typing import Any

from .timeline import Timeline

FORMAT = 1
CARRIERS, THREADS = 1, 2  # the two "processes" of the JSON file


def as_json(timeline: Timeline) -> str:
    about = {"treadle_format": FORMAT, "dropped_events": timeline.dropped}
    return json.dumps({"traceEvents": list(_trace_events(timeline)), "displayTimeUnit": "ns", "otherData": about})


def _trace_events(timeline: Timeline) -> Iterator[dict[str, Any]]:
    names = timeline.names
    yield _label("process_name", CARRIERS, 0, "Carriers")
    yield _label("process_name", THREADS, 0, "Threads")
    # Viewers take a track's id to be unique across processes, so carriers have the odd ones and threads the even.
    for carrier in range(1, timeline.carriers + 1):
        yield _label("thread_name", CARRIERS, 2 * carrier + 1, f"carrier {carrier}")
    for thread, name in names.items():
        yield _label("thread_name", THREADS, 2 * thread + 2, name)
    for span in timeline.spans:
        common = {"ph": "X", "ts": span.start, "dur": span.length}
        details = {"carrier": span.carrier} if span.carrier else {}
        yield common | {"pid": THREADS, "tid": 2 * span.thread + 2, "name": span.doing, "args": details}
        if span.carrier:
            yield common | {"pid": CARRIERS, "tid": 2 * span.carrier + 1, "name": names[span.thread]}
    for mark in timeline.marks:
        track = {"pid": THREADS, "tid": 2 * mark.thread + 2}
        cause = {"by": names[mark.cause]} if mark.cause else {}
        yield {"ph": "i", "s": "t", "ts": mark.time, "name": mark.what, "args": cause} | track


def _label(kind: str, process: int, track: int, name: str) -> dict[str, Any]:
    return {"ph": "M", "name": kind, "pid": process, "tid": track, "args": {"name": name}}


def as_html(timeline: Timeline) -> str:
    data = {
        "format": FORMAT,
        "length": timeline.length,
        "dropped": timeline.dropped,
        "carriers": timeline.carriers,
        "names": sorted(timeline.names.items()),
        "rows": sorted(timeline.busy),
        "spans": [span for span in timeline.spans if span.thread in timeline.busy],
        "marks": [mark for mark in timeline.marks if mark.thread in timeline.busy],
    }
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")  # no name can end the script element
    page = resources.files(__package__).joinpath("timeline.html").read_text(encoding="utf-8")
    return page.replace("TRACE_DATA", text)
