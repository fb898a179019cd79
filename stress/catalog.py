"""Finds scenarios: the top-level functions named `stress_NAME`, in Treadle's own modules or in a user's file.

Files are parsed, not imported, so that none of a scenario's code runs in the runner's own process.
"""

from __future__ import annotations

import ast
import difflib
from dataclasses import dataclass
from pathlib import Path

PREFIX = "stress_"
MODULES = (
    "semaphores",
    "locks",
    "signalling",
    "channels",
    "scheduling",
    "cancellation",
    "fan_out",
    "mixing",
    "descriptors",
    "state",
    "lifetime",
    "neighbours",
)


class UsageError(Exception):
    """The command line names something that cannot be run."""


@dataclass(frozen=True)
class Scenario:
    name: str  # What selects it on the command line.
    summary: str
    function: str
    module: str | None = None  # Treadle's own scenarios have a module,
    path: str | None = None  # and a user's have a path.


def built_in() -> list[Scenario]:
    """Treadle's own scenarios, in the order in which they run."""
    folder = Path(__file__).parent / "scenarios"
    return [
        Scenario(_short(function), summary, function, module=f"{__package__}.scenarios.{module}")
        for module in MODULES
        for function, summary in _functions(folder / f"{module}.py").items()
    ]


def select(words: list[str]) -> list[Scenario]:
    """The scenarios that `words` name: each is NAME, FILE or FILE::NAME. No words means all of Treadle's own."""
    known = {scenario.name: scenario for scenario in built_in()}
    if not words:
        return list(known.values())
    chosen = []
    for word in words:
        file, _, name = word.partition("::")
        if word in known:
            chosen.append(known[word])
        elif name or file.endswith(".py") or Path(file).name != file or Path(file).is_file():
            chosen += _from_file(file, name)
        else:
            guess = "".join(f" Did you mean {match!r}?" for match in difflib.get_close_matches(word, known, n=1))
            raise UsageError(f"there is no scenario {word!r}.{guess} `treadle stress --list` shows them all")
    return chosen


def _from_file(file: str, name: str) -> list[Scenario]:
    functions = _functions(Path(file))
    if not functions:
        raise UsageError(f"{file} has no scenario: define a top-level function such as `def {PREFIX}cache(load):`")
    scenarios = [
        Scenario(f"{file}::{_short(function)}", summary, function, path=str(Path(file).resolve()))
        for function, summary in functions.items()
        if not name or name in (function, _short(function))
    ]
    if not scenarios:
        raise UsageError(f"{file} has no scenario {name!r}; it has {', '.join(map(_short, functions))}")
    return scenarios


def _functions(path: Path) -> dict[str, str]:
    """The file's scenario functions, each with the first line of its docstring."""
    try:
        tree = ast.parse(path.read_bytes(), str(path))
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except (SyntaxError, ValueError) as error:
        raise UsageError(f"{path} is not valid Python: {error}") from None
    found = {}
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and node.name.startswith(PREFIX):
            if isinstance(node, ast.AsyncFunctionDef):
                raise UsageError(f"{path}, line {node.lineno}: a scenario is a plain function; remove `async`")
            found[node.name] = (ast.get_docstring(node) or "").partition("\n")[0]
    return found


def _short(function: str) -> str:
    return function.removeprefix(PREFIX).replace("_", "-")
