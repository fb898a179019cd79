"""Draws the docs' chart from a run: `python -m benchmarks --json | python -m benchmarks.chart > docs/chart.svg`."""

import json
import math
import sys
from collections.abc import Iterator
from typing import Any

from .report import number

PANELS = {
    "queues": "Round trip through two queue.Queues",
    "tls": "Round trip under TLS",
    "yield": "Yield",
    "handoff": "Semaphore hand-off",
    "spawn": "Spawn and join",
    "lateness": "p99 lateness of a sleep beside spinners",
    "echo": "Echo server's processor time for a message",
    "flask-burn": "p99 of a Flask route beside CPU burners",
}
WIDTH, HEIGHT, COLUMNS = 440, 170, 2
LABEL, BAR, ROW = 80, 240, 20


def panel(job: dict[str, Any]) -> Iterator[str]:
    better = "longer" if job["unit"].endswith("/s") else "shorter"
    yield f'<text y="16" font-weight="bold">{PANELS[job["job"]]}</text>'
    yield f'<text y="32" fill="#666" font-size="11">{job["unit"]}; {better} is better</text>'
    values = {name: figures["value"] for name, figures in job["medians"].items()}
    for index, (name, value) in enumerate(values.items()):
        top, length = 40 + index * ROW, max(BAR * value / max(values.values()), 1)
        colour = "#0b6e4f" if name == "treadle" else "#a9b4c2"
        yield f'<text y="{top + 12}">{name}</text>'
        yield f'<rect x="{LABEL}" y="{top}" width="{length:.1f}" height="{ROW - 5}" fill="{colour}"/>'
        yield f'<text x="{LABEL + length + 5:.1f}" y="{top + 12}">{number(value)}</text>'


def chart(jobs: list[dict[str, Any]]) -> Iterator[str]:
    size = f'width="{WIDTH * COLUMNS}" height="{HEIGHT * math.ceil(len(jobs) / COLUMNS) + 10}"'
    yield f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    yield f'<rect {size} fill="white"/>'
    for index, job in enumerate(jobs):
        yield f'<g transform="translate({12 + index % COLUMNS * WIDTH} {8 + index // COLUMNS * HEIGHT})">'
        yield from panel(job)
        yield "</g>"
    yield "</svg>"


if __name__ == "__main__":
    print(*chart([job for job in json.load(sys.stdin)["jobs"] if job["job"] in PANELS and job["medians"]]), sep="\n")
