"""Runs `treadle stress` for the tests."""

import argparse
import contextlib
import io
import json
import textwrap

from treadle.stress import cli


def stress(*args):
    """Run the command in this process (its scenarios still get their own), and return (status, stdout, stderr)."""
    parser = argparse.ArgumentParser(prog="treadle stress")
    cli.add_arguments(parser)
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            status = cli.main(parser.parse_args([str(arg) for arg in args]))
        except SystemExit as error:
            status = error.code
    return status, out.getvalue(), err.getvalue()


def stress_one(*args):
    """Run one scenario, check that the exit status agrees with the verdict, and return its entry in the JSON."""
    status, out, _ = stress("--json", *args)
    document = json.loads(out)
    (result,) = document["scenarios"]
    assert document["passed"] == (result["status"] == "passed")
    assert status == (0 if document["passed"] else 1)
    return result


def scenario_file(folder, source, name="mine.py"):
    path = folder / name
    path.write_text(textwrap.dedent(source))
    return path


def squeezed(text):
    """Without white space, so that it does not matter where the lines were wrapped."""
    return "".join(text.split())
