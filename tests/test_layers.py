"""Imports go one way, and `import treadle` is light and changes nothing."""

import ast
import re
from graphlib import TopologicalSorter

import pytest
from support import ROOT, script_output

LAYERS = ["carrier", "runtime", "sync", "compat", "stress", "exercises", "api"]  # each may import those before it
SUFFIXES = (".py", ".pyx", ".pxd")
STUDENTS_FILES = ("templates", "solutions")  # these use the public names, as a student does


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("treadle", *(parts[1:] if parts[0] == "api" else parts))).removesuffix(".__init__")


MODULES = {
    module_name(path): path
    for layer in LAYERS
    for path in [*sorted((ROOT / layer).rglob("*.pyx")), *sorted((ROOT / layer).rglob("*.py"))]
    if not set(path.parts) & set(STUDENTS_FILES)
}


def layer_of(name):
    return MODULES[name].relative_to(ROOT).parts[0]


def imports_of(name):
    """The project's modules that this one imports anywhere, or imports or cimports in its .pyx and .pxd."""
    path = MODULES[name]
    python, *cython = (file.read_text() if file.exists() else "" for file in map(path.with_suffix, SUFFIXES))
    lines = re.findall(r"^ *(from \.\S* c?import .*)", "\n".join(cython), re.MULTILINE)
    source = "\n".join([python, *(line.replace(" cimport ", " import ") for line in lines)])
    package = name.split(".") if path.stem == "__init__" else name.split(".")[:-1]
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            origin = ".".join(filter(None, [*base, node.module]))
            found = {
                f"{origin}.{alias.name}" if f"{origin}.{alias.name}" in MODULES else origin for alias in node.names
            }
            yield from found & MODULES.keys() - {name}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    edges = [(name, target) for name in MODULES if layer_of(name) == layer for target in imports_of(name)]
    assert edges
    assert [edge for edge in edges if LAYERS.index(layer_of(edge[1])) > LAYERS.index(layer)] == []


def test_there_is_no_cycle_of_imports():
    order = list(TopologicalSorter({name: set(imports_of(name)) for name in MODULES}).static_order())
    assert order.index("treadle.runtime.sched.scheduler") < order.index("treadle.sync.semaphore")


def test_importing_is_light_and_changes_nothing():
    script = """
        import gc, signal, sys, threading, time
        def state():
            handlers = [signal.getsignal(number) for number in signal.valid_signals()]
            return handlers, list(gc.callbacks), list(sys.meta_path), dict(vars(threading.Condition)), time.sleep
        before, loaded = state(), set(sys.modules)
        import treadle
        assert state() == before
        print(*sorted(set(sys.modules) - loaded))
    """
    loaded = set(script_output(script).split())
    assert "treadle.sync.semaphore" in loaded
    assert not loaded & {"asyncio", "greenlet", "socket", "ssl", "json", "logging", "inspect", "treadle.stress"}


def test_the_explorer_is_reached_from_the_package():
    script = "import treadle; print(treadle.stress.explore(lambda: None, runs=1).runs)"
    assert script_output(script).strip() == "1"
