"""The native engine builds cleanly and works with the compilers and flags that distributions use."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from servers import program
from support import copy_project, script_environment

pytestmark = [pytest.mark.slow, pytest.mark.native, pytest.mark.timeout(900)]

TESTS = ["test_migration.py", "test_identity.py", "test_signal_masks.py", "test_switch_points.py"]


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    copy = tmp_path_factory.mktemp("tree")
    copy_project(copy)
    for path in [*copy.glob("sync/*.py"), *copy.glob("runtime/**/*.py")]:  # as git may check them out on Windows
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    return copy


def run(*arguments, cwd, **environment):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "timeout": 800}
    result = subprocess.run([sys.executable, *arguments], cwd=cwd, env=script_environment(environment), **options)
    assert result.returncode == 0, result.stdout[-6000:]
    return result.stdout


@pytest.mark.parametrize(("compiler", "flags"), [("gcc", "-flto -fno-plt"), ("clang", "-fno-plt")])
def test_the_engine_builds_and_moves_threads(tree, tmp_path, compiler, flags):
    """-fno-plt matters on an interpreter that is not position-independent, such as Debian's."""
    settings = {"CC": program(compiler, compiler), "CFLAGS": f"{flags} -DNDEBUG", "LDFLAGS": flags}
    build = ["build", "--build-base", tmp_path / "build", "--build-lib", tmp_path / "lib"]
    log = run("setup.py", "--quiet", *build, cwd=tree, TREADLE_NATIVE="1", TREADLE_QUICK_BUILD="1", **settings)
    assert [line for line in log.splitlines() if re.search(r"^(?!build/c/)\S+:\d+:.*warning:", line)] == []
    built = {"PYTHONPATH": os.fspath(tmp_path / "lib"), "TREADLE_ENGINE": "native"}
    assert run("-c", "import treadle; print(treadle.__file__)", cwd=tmp_path, **built).startswith(str(tmp_path))
    run("-m", "pytest", "-q", "-p", "no:cacheprovider", *TESTS, cwd=Path(__file__).parent, **built)
