import os
import shutil
import signal
import subprocess
import sys
import venv
from contextlib import suppress
from types import SimpleNamespace

import pytest

pytest.register_assert_rewrite("support")

import treadle  # noqa: E402
from support import GREENLET_ENABLES_GIL, NATIVE, ROOT, SUBPACKAGES, copy_project  # noqa: E402
from treadle.runtime.threads.lifecycle import current_runtime  # noqa: E402


def pytest_configure(config):
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:  # as in a shell's background job; scripts would inherit that
        signal.signal(signal.SIGINT, signal.default_int_handler)
    config.addinivalue_line("markers", "greenlet: asks for the greenlet engine by name")
    if GREENLET_ENABLES_GIL and not NATIVE:
        os.environ["PYTHON_GIL"] = "1"  # so that CPython does not warn of it in each script
    config.addinivalue_line("markers", "native: needs the native engine, so it is skipped on the greenlet engine")


def pytest_runtest_setup(item):
    if not NATIVE and item.get_closest_marker("native"):
        pytest.skip("needs the native engine")
    if NATIVE and GREENLET_ENABLES_GIL and item.get_closest_marker("greenlet"):
        pytest.skip("importing greenlet would enable the GIL for the tests that follow")


@pytest.fixture(params=[1, 3], ids=lambda count: f"carriers={count}")
def carriers(request):
    return request.param


@pytest.fixture
def pipe():
    ends = os.pipe()
    yield ends
    for fd in ends:
        with suppress(OSError):
            os.close(fd)


@pytest.fixture(autouse=True)
def no_runtime_left_running():
    """Fail a test that leaves a runtime behind. A default runtime with no threads gives way, and is ended here."""
    yield
    if current_runtime() is None:
        return
    try:
        with treadle.Runtime(carriers=1):
            pass
    except RuntimeError as error:
        pytest.fail(f"the test left a runtime running: {error}", pytrace=False)


@pytest.fixture(scope="session")
def uncompiled(tmp_path_factory):
    """The environment of a script that imports a copy of the source alone."""
    tree = tmp_path_factory.mktemp("uncompiled")
    ignored = shutil.ignore_patterns("*.so", "c")
    shutil.copytree(ROOT / "api", tree / "treadle", ignore=ignored)
    for folder in SUBPACKAGES:
        shutil.copytree(ROOT / folder, tree / "treadle" / folder, ignore=ignored)
    return {"PYTHONPATH": str(tree), "TREADLE_ENGINE": "greenlet"}


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """An environment where pip has installed Treadle, uncompiled. Type checkers cannot follow an editable install."""
    source, environment = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    copy_project(source)
    venv.create(environment, symlinks=True)
    (packages,) = environment.glob("lib/*/site-packages")
    options = ["--no-deps", "--no-build-isolation", "--target", packages]
    command = [sys.executable, "-m", "pip", "install", *options, source]
    subprocess.run(command, env=os.environ | {"TREADLE_PURE": "1", "TREADLE_CHECKED": ""}, check=True, timeout=200)
    return SimpleNamespace(python=environment / "bin/python", package=packages / "treadle")
