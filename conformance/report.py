"""What is printed: some lines for each suite as it ends, and a table of them all."""

import textwrap

HEADINGS = ["suite", "tests", "left out", "pass, python", "pass, treadle", "listed", "unlisted", "switches", "seconds"]
LINES_OF_A_MESSAGE = 12
MOST_SHOWN = 40


def details(comparison):
    lines = [f"{comparison.suite.name}: {'ok' if comparison.conforms else 'FAILED'}"]
    lines += [f"  {doubt}" for doubt in comparison.doubts]
    refused = sorted({*comparison.plain.refused, *comparison.green.refused})
    lines += [f"  the guard refused {attempt}" for attempt in refused]
    lines += [f"  {outcome}, as listed: {test}" for test, outcome in comparison.listed.items()]
    for test, outcome in list(comparison.unlisted.items())[:MOST_SHOWN]:
        lines.append(f"  {outcome} only under treadle run: {test}")
        message = comparison.green.messages.get(test, "").strip().splitlines()[-LINES_OF_A_MESSAGE:]
        lines += [textwrap.indent(line[:200], " " * 6) for line in message]
    if len(comparison.unlisted) > MOST_SHOWN:
        lines.append(f"  and {len(comparison.unlisted) - MOST_SHOWN:,} more")
    return "\n".join(lines)


def row(comparison):
    plain, green = comparison.plain, comparison.green
    counts = [len(plain.outcomes), plain.left_out, len(plain.passed), len(green.passed)]
    counts += [len(comparison.listed), len(comparison.unlisted), green.switches]
    return [comparison.suite.name, *(f"{count:,}" for count in counts), f"{plain.seconds:.0f}, {green.seconds:.0f}"]


def table(comparisons):
    rows = [HEADINGS, *map(row, comparisons)]
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    rows.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in others)])
    return "\n".join(f"| {' | '.join([name.ljust(first), *map(str.rjust, cells, others)])} |" for name, *cells in rows)
