"""Fills the environment that the suites run in."""

import importlib.metadata
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

HERE = Path(__file__).resolve().parent


def equip(prefix):
    """Every interpreter of this environment finds inside/, and starts with the guard, even under `-I`."""
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": prefix}))
    (packages / "conformance.pth").write_text(f"{HERE / 'inside'}\nimport loopback_guard; loopback_guard.inherit()\n")


def pip(*arguments):
    command = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", *map(os.fspath, arguments)]
    subprocess.run(command, check=True, timeout=900)


def fetch_libraries(names, folder):
    """Installs what the libraries' tests import, and returns the path of each library's sdist."""
    if names:
        pip("install", "--prefer-binary", "--requirement", HERE / "requirements.txt")
        importlib.invalidate_caches()
    return {name: fetch_sdist(name, importlib.metadata.version(name), folder) for name in names}


def fetch_sdist(name, version, folder):
    path = folder / f"{name}-{version}.tar.gz"
    if not path.exists():
        pip("download", "--no-deps", "--no-binary", name, "--dest", folder, f"{name}=={version}")
    return path
