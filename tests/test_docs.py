"""The docs' examples run, and print what the docs say. Their links lead somewhere, and every public name is in them."""

import ast
import re
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import pytest
import treadle
from support import NATIVE, ROOT, run_script

MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*MANUAL, ROOT / "CONTRIBUTING.md"]
FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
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
def test_an_example_says_what_it_should_do(source, output):
    asserts = any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(source)))
    assert output or asserts, "follow the example with a `text` block of its output, or give it an `assert`"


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
    assert result.stdout == (output or "")
    if tests := re.findall(r"^def test_", source, re.MULTILINE):  # running the file has only defined them
        result = run_script("import pytest; raise SystemExit(pytest.main(['-q', 'example.py']))")
        assert f"{len(tests)} passed" in result.stdout and result.returncode == 0, result.stdout


def links(page):
    """The file and the anchor, which may be empty, of each link that has no scheme such as `https:`."""
    prose = re.sub(r"`[^`]*`", "", FENCED.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose):
        yield (page.parent / path if path else page), anchor


def anchors(text):
    """The anchors that GitHub gives to a page's headings. It numbers the repeats of a heading, from 1."""
    seen = Counter()
    for heading in re.findall(r"^#{1,6} +(.+?) *$", FENCED.sub("", text), re.MULTILINE):
        words = re.sub(r"\]\([^)]*\)", "", heading)
        anchor = re.sub(r"[^\w -]", "", words).lower().replace(" ", "-")
        yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
        seen[anchor] += 1


def test_anchors_are_made_as_on_github():
    text = "# `patch(threads=True)`\n## Time-outs, and [I/O](io.md)\n```sh\n# a comment\n```\n## Exit\n### Exit\n"
    assert list(anchors(text)) == ["patchthreadstrue", "time-outs-and-io", "exit", "exit-1"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    assert [str(target) for target, _ in links(page) if not target.exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_anchors_lead_to_headings(page):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links(page)
        if anchor and target.suffix == ".md" and target.exists()
        if anchor not in anchors(target.read_text(encoding="utf-8"))
    ]
    assert broken == []


def test_every_public_name_is_in_the_docs():
    text = "".join(page.read_text(encoding="utf-8") for page in MANUAL)
    assert [name for name in treadle.__all__ if not re.search(rf"`[^`\n]*\b{name}\b[^`\n]*`", text)] == []
