"""Finds the programs and Python modules that a job or a test needs."""

import glob
import importlib.util
import shutil
from collections.abc import Iterable

PROGRAMS = {"go", "wrk", "openssl", "redis-server", "initdb"}  # any other need is a Python module
SERVICE = (
    "redis-server",
    "initdb",
    "gunicorn",
    "django",
    "psycopg_binary",
    "redis",
    "opentelemetry.sdk",
    *(f"opentelemetry.instrumentation.{library}" for library in ("django", "psycopg", "redis")),
)


def find_program(name: str) -> str | None:
    """Debian keeps PostgreSQL's programs off the PATH, so their folder is searched too."""
    return shutil.which(name) or max(glob.glob(f"/usr/lib/postgresql/*/bin/{name}"), default=None)


def has_module(name: str) -> bool:
    try:
        return importlib.util.find_spec(name) is not None
    except ModuleNotFoundError:  # its package is missing
        return False


def first_missing(needs: Iterable[str]) -> str | None:
    return next((need for need in needs if not (find_program(need) if need in PROGRAMS else has_module(need))), None)
