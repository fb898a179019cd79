"""Runs one of `unchanged.py`'s programs on a library's threads, with the library's default options."""

import importlib
from typing import Any

from .kits import KITS
from .meters import Figures


def run(library: str, job: str, **arguments: Any) -> Figures:
    if library == "gevent":
        importlib.import_module("gevent.monkey").patch_all()
    elif library == "treadle":
        importlib.import_module("treadle").patch(threads=True)
    program = getattr(importlib.import_module(".unchanged", __package__), job)  # gevent has to patch first
    figures: Figures = KITS[library]().run(lambda: program(**arguments))
    return figures
