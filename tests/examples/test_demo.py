"""The example that `make demo` runs."""

import hashlib
import re
import subprocess
import sys

import pytest
from support import NATIVE, ROOT

DEMO = ROOT / "examples" / "search_stdlib.py"


def demo(*args):
    return subprocess.run([sys.executable, DEMO, *args], capture_output=True, text=True, timeout=50)


def figure(pattern, text):
    return int(re.search(pattern.replace("N", r"([\d,]+)"), text)[1].replace(",", ""))


def test_it_finds_what_a_plain_loop_finds_beside_a_spinner(tmp_path):
    texts = {f"{index:03}.py": b"hay\n" * 5000 + b"a needle\n" * (index % 7) for index in range(200)}
    for name, text in texts.items():
        (tmp_path / name).write_bytes(text)
    (tmp_path / "notes.txt").write_text("needle")
    (tmp_path / "dangling.py").symlink_to(tmp_path / "nowhere")

    result = demo("ne+dle", "--root", tmp_path, "--carriers", "1")

    assert (result.returncode, result.stderr) == (0, "")
    assert figure("Searched N files", result.stdout) == 200
    assert figure("N lines in", result.stdout) == sum(text.count(b"needle") for text in texts.values())
    digests = b"".join(hashlib.sha256(text).digest() for text in texts.values())
    assert hashlib.sha256(digests).hexdigest() in result.stdout
    assert f"Skipped {tmp_path / 'dangling.py'}" in result.stdout
    assert figure("N preemptions", result.stdout) > 0


@pytest.mark.slow
def test_it_searches_the_standard_library():
    result = demo()
    assert (result.returncode, result.stderr) == (0, "")
    assert figure("Searched N files", result.stdout) > 400
    assert figure("N lines in", result.stdout) > 10
    assert figure("beat N times", result.stdout) > 1
    assert figure("N preemptions", result.stdout) > 0
    assert (figure("N migrations", result.stdout) > 0) == NATIVE


@pytest.mark.parametrize(("args", "message"), [(["("], "regular expression"), (["--root", "nowhere"], "no Python")])
def test_bad_usage(args, message):
    result = demo(*args)
    assert result.returncode == 2
    assert message in result.stderr
