"""Tests that need `treadle.patch()`, which cannot be undone.

They are named `check_*.py` so that pytest does not find them by itself: `test_patch.py` runs each file in a process of
its own. To run one directly: `pytest check_sockets.py`, in this folder. A test that takes `carriers` runs as the main
green thread of a runtime with that many.
"""

import functools
import inspect
import socket

import pytest
import treadle
from transfers import MUCH


@pytest.fixture(scope="session", autouse=True)
def patched():
    treadle.patch()


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if "carriers" not in pyfuncitem.funcargs:
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(pyfuncitem.obj).parameters}
    treadle.run(functools.partial(pyfuncitem.obj, **arguments), carriers=arguments["carriers"])
    return True


@pytest.fixture(params=[None, 20.0], ids=["blocking", "timed"])
def socket_timeout(request):
    return request.param


@pytest.fixture
def pair(socket_timeout):
    near, far = socket.socketpair()
    with near, far:
        near.settimeout(socket_timeout)
        yield near, far


@pytest.fixture
def download(tmp_path):
    (tmp_path / "download").write_bytes(MUCH)
    with open(tmp_path / "download", "rb") as file:
        yield file
