"""Where the native engine does not fit, the scheduler is still compiled, for the greenlet engine."""

import os
import subprocess
import sys

import pytest
from support import GREENLET_ENABLES_GIL, copy_project, script_output

pytestmark = [pytest.mark.slow, pytest.mark.native, pytest.mark.timeout(900)]


def build(folder, **environment):
    """Returns the environment of a script that uses the build."""
    copy_project(folder)
    (folder / "carrier/native/fit.py").write_text("def misfit():\n    return 'it does not know this CPython'\n")
    command = [sys.executable, "setup.py", "--quiet", "build", "--build-lib", "lib"]
    settings = os.environ | {"TREADLE_QUICK_BUILD": "1", "TREADLE_NATIVE": "", "TREADLE_PURE": ""} | environment
    subprocess.run(command, cwd=folder, env=settings, check=True, timeout=800)
    gil = {"PYTHON_GIL": "1"} if GREENLET_ENABLES_GIL else {}
    return {"PYTHONPATH": str(folder / "lib"), "TREADLE_ENGINE": "", **gil}


USE = """
    import treadle
    from support import be_preempted
    from treadle.cli import main
    print(treadle.stats().engine)
    treadle.run(be_preempted)
    main(["info"])
    try:
        treadle.patch()
    except RuntimeError as error:
        print(error)
"""


def facts(output):
    return {" ".join(line.split()) for line in output.splitlines()}


def test_the_greenlet_engine_gets_the_compiled_scheduler(tmp_path):
    assert facts(script_output(USE, env=build(tmp_path))) >= {
        "greenlet",
        "engine greenlet: the native engine cannot run here: it does not know this CPython",
        "scheduler compiled",
        "patching the standard library needs the native engine, which cannot run here: it does not know this CPython",
    }
    assert not any(tmp_path.glob("lib/treadle/carrier/native/*.so"))


def test_a_module_that_compiles_but_does_not_load_leaves_none_compiled(tmp_path):
    compiler = tmp_path / "cc"
    compiler.write_text('#!/bin/sh\nwhile [ "$1" != -o ]; do shift || exit 1; done\necho rubbish >"$2"\n')
    compiler.chmod(0o755)
    environment = build(tmp_path, CC=str(compiler), LDSHARED=str(compiler))
    assert "scheduler uncompiled" in facts(script_output(USE, env=environment))
    assert not any(tmp_path.glob("lib/**/*.so"))
