"""Compiled, the queues have only C methods. So these tests import their source, assertions and all, by another name."""

import importlib
import shutil
import sys
from types import SimpleNamespace

import pytest
from support import ROOT

PACKAGE = "treadle_source"
MODULES = ("codes", "readyqueue", "task", "timers", "waitqueue")


@pytest.fixture(scope="session")
def unguarded_core(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in ("carrier/base", "runtime/core"):
        shutil.copytree(ROOT / name, folder / PACKAGE / name, ignore=shutil.ignore_patterns("*.so"))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        modules = {name: importlib.import_module(f"{PACKAGE}.runtime.core.{name}") for name in MODULES}
    return SimpleNamespace(guard=sys.modules[f"{PACKAGE}.carrier.base.guard"], **modules)


@pytest.fixture
def core(unguarded_core):
    """The modules, with their guard held."""
    unguarded_core.guard.lock_from_monitor()  # `lock` would wrap this process's signal handlers
    yield unguarded_core
    unguarded_core.guard.unlock()
