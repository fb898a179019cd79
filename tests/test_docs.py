"""The docs' examples run, and print what the docs say. Their links lead somewhere, and every public name is in them."""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest
import treadle
from support import NATIVE, ROOT, run_script

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
# On a terminal, `print` is a blocking call, and other threads run meanwhile. No example may count on its being quick.
RUN_WITH_SLOW_OUTPUT = """
    import io, runpy, sys
    from time import sleep

    class SlowOutput(io.TextIOWrapper):
        def write(self, text):
            sleep(0.003)
            return super().write(text)

    sys.stdout = SlowOutput(sys.stdout.detach(), encoding="utf-8")
    runpy.run_path("example.py", run_name="__main__")
"""


def examples():
    """A `text` block straight after an example is its output."""
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for match in EXAMPLE.finditer(text):
            yield pytest.param(*match.groups(), id=f"{page.name}:{len(text[: match.start()].splitlines()) + 1}")


@pytest.mark.parametrize(("source", "output"), list(examples()))
def test_an_example_runs(source, output, tmp_path, monkeypatch):
    for package in re.findall(r"^(?:import|from) (\w+)", source, re.MULTILINE):
        if find_spec(package) is None:
            pytest.skip(f"{package} is not installed")
    if not NATIVE and re.search(r"^treadle\.patch", source, re.MULTILINE):
        pytest.skip("patch needs the native engine")
    monkeypatch.chdir(tmp_path)
    Path("example.py").write_text(source, encoding="utf-8")
    result = run_script(RUN_WITH_SLOW_OUTPUT)
    assert result.returncode == 0, result.stderr
    assert result.stdout == (output or result.stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_in_the_docs():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in treadle.__all__ if not re.search(rf"`[^`\n]*\b{name}\b[^`\n]*`", text)] == []
