"""Every public name has a docstring that gives its arguments, result and errors, and `help` shows its signature."""

import ast
import inspect
import pydoc
import re
import sys
from pathlib import Path

import pytest
import treadle
import treadle.stress


def definition(value):
    """Its syntax tree, from the source: compiled code keeps no annotations."""
    file = Path(sys.modules[value.__module__].__file__)
    source = file.with_name(file.name.partition(".")[0] + ".py").read_text(encoding="utf-8")
    return next(node for node in ast.parse(source).body if getattr(node, "name", None) == value.__name__)


def is_setter(node):
    return any(getattr(decorator, "attr", None) == "setter" for decorator in node.decorator_list)


def public_names():
    for package in (treadle, treadle.stress):
        for name in package.__all__:
            value = getattr(package, name)
            node = definition(value)
            yield pytest.param(value, node, id=name)
            for member in node.body if isinstance(node, ast.ClassDef) else ():
                if isinstance(member, ast.FunctionDef) and not member.name.startswith("_") and not is_setter(member):
                    yield pytest.param(getattr(value, member.name), member, id=f"{name}.{member.name}")


def parameters(node):
    if isinstance(node, ast.ClassDef):
        node = next((member for member in node.body if getattr(member, "name", None) == "__init__"), None)
    arguments = [] if node is None else [each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)]
    return [name for name in arguments if name not in ("self", "_")]


@pytest.mark.parametrize(("value", "node"), list(public_names()))
def test_a_public_name_is_documented(value, node):
    text = inspect.cleandoc(value.__doc__ or "")
    assert text and text == ast.get_docstring(node)
    if isinstance(value, type) and issubclass(value, BaseException):
        return  # users catch these, and do not make them
    assert [
        name for name in parameters(node) if not re.search(rf"^ +{name}: |`[^`\n]*\b{name}\b[^`\n]*`", text, re.M)
    ] == []
    if isinstance(node, ast.FunctionDef) and not inspect.isdatadescriptor(value):
        assert ("\nReturns:\n" in text) == (ast.unparse(node.returns) not in ("None", "NoReturn"))
        raises = [ast.unparse(each) for each in ast.walk(node) if isinstance(each, ast.Raise)]
        assert "\nRaises:\n" in text or all("uninitialised" in each for each in raises)  # that is a subclass's mistake
    if parameters(node):
        assert set(parameters(node)) <= set(inspect.signature(value).parameters)


def test_help_teaches_the_semaphore():
    page = pydoc.render_doc(treadle.Semaphore, renderer=pydoc.plaintext)
    assert re.search(r"Semaphore\(value(: 'int' )?= ?1\)", page)
    assert re.search(r"acquire\(self, (/, )?blocking", page)
    assert "with connections:" in page and "ready.release()" in page
