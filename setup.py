"""Maps the folders into the one package `treadle`, and compiles the hot modules and the native engine.

A module is compiled if it has a .pxd beside it. Cython and mypy both need the folders in their installed shape, so they
are copied first: as they are to build/tree, and through `for_cython` to build/cython.

Compiled modules call each other's C functions, so either all are compiled or none is. With none, as where there is no
compiler, the install succeeds and Treadle runs on its greenlet engine. The compiled scheduler needs only CPython and
Linux. The native engine, and what only it uses, is left out where it does not fit.

An `assert` in the scheduler states a contract. A normal build removes them all, so they cost nothing.

    TREADLE_CHECKED=1       keep them: in compiled code, one that fails aborts the process
    TREADLE_PURE=1          compile nothing
    TREADLE_NATIVE=1        fail if what fits this interpreter does not compile
    TREADLE_QUICK_BUILD=1   optimise only the engines, which is enough for the tests
    TREADLE_UBSAN=1         compile with the undefined-behaviour sanitizer
"""

import ast
import filecmp
import os
import platform
import re
import runpy
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import ClassVar

from setuptools import Command, Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.errors import BaseError, CCompilerError, LinkError

FOLDERS = {"treadle": "api"} | {
    f"treadle.{name}": name for name in ("carrier", "runtime", "sync", "compat", "stress", "exercises")
}
TREE, CYTHON_TREE = Path("build/tree"), Path("build/cython")
# Modules of numbers and enumerations, which are made C constants
CONSTANTS = (
    "carrier/base/activity.py",
    "carrier/system/directions.py",
    "runtime/core/codes.py",
    "runtime/core/reasons.py",
)
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,  # annotations are for mypy; the .pxd files have the C types
    "infer_types": True,
    "binding": False,  # real method descriptors, which the interpreter calls fastest
    "embedsignature": True,  # which have no signature for `help` and `inspect` but this
    "embedsignature.format": "clinic",
    "auto_pickle": False,
    "freethreading_compatible": True,
}
FLAGS = ["-O2", "-g0", "-fvisibility=hidden", "-fasynchronous-unwind-tables", "-Wall", "-Wextra"]
FLAGS += ["-fno-lto"]  # it loses the switch, which is in assembly, and doubles the time of a build for no gain
FLAGS += ["-Werror=implicit-function-declaration"]  # or it would compile, and fail to load
FLAGS += ["-isystem", sysconfig.get_path("include")]  # CPython's own headers are not clean under -Wextra
FLAGS += ["-Wno-missing-field-initializers"] * (sys.version_info >= (3, 15))  # nor are Cython's types, there
# These come after the user's CFLAGS, as those above do. The engine replaces functions of libc, and its own calls of
# them must go through slots that are bound to libc's before it does.
ENGINE_FLAGS = ["-fplt"]
ENGINE_LINK = ["-Wl,-z,now"]
# Only glibc keeps room for a loaded module's thread-local variables beside the program's own.
FLAGS += ["-Dtls_model(model)="] * (platform.libc_ver()[0] != "glibc")
SANITIZER = ["-fsanitize=undefined", "-fno-sanitize-recover=all"] if os.environ.get("TREADLE_UBSAN") else []
CHECKED = bool(os.environ.get("TREADLE_CHECKED"))
FLAGS += ["-DTREADLE_CHECKED=1"] * CHECKED
SCHEDULER = ("carrier", "runtime", "sync")  # the folders whose assertions are contracts
# Each is one line, with no message. Docstrings match too, with no groups, so that the examples in them are passed over.
ASSERTION = re.compile(r'"""(?s:.*?)"""|^( +)assert (.+?)(?:  # .*)?$', re.MULTILINE)
# Patch releases share a file name's tag, but not always their structs, so each has its own build folder.
BUILD = f"build/{platform.python_version()}{getattr(sys, 'abiflags', '')}"
BUILD += "-ubsan" * bool(SANITIZER) + "-checked" * CHECKED


def packages():
    for package, folder in FOLDERS.items():
        if Path(folder).is_dir():
            yield package
            yield from (f"{package}.{inner}" for inner in find_packages(folder))


def write_if_changed(path, content):
    if not path.exists() or path.read_bytes() != content:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def constants_as_pxd(source):
    def members(body):
        lines = [ast.unparse(node) for node in body if isinstance(node, ast.Assign)]
        return "".join(f"    {line}\n" for line in lines if re.fullmatch(r"\w+ = -?\d+", line))

    module = ast.parse(source).body
    enums = {"": members(module)} | {node.name: members(node.body) for node in module if isinstance(node, ast.ClassDef)}
    text = "".join(f"cdef enum {name}:\n{lines}" for name, lines in enums.items() if lines)
    for name in re.findall(r"^(\w+) = math.inf", source, re.MULTILINE):
        text += f'cdef extern from "<math.h>":\n    const double {name} "HUGE_VAL"\n'
    return text


def without_assertions(source):
    return ASSERTION.sub(lambda match: f"{match[1]}pass  # assert {match[2]}" if match[2] else match[0], source)


def with_panics(source, path):
    """Cython's own `assert` would raise, which much of the scheduler cannot: it holds the guard, or has no GIL."""

    def check(match):
        line = source.count("\n", 0, match.start()) + 1
        return f"{match[1]}if not ({match[2]}): guard.panic({f'{path}:{line}: {match[2]}'.encode()})"

    return ASSERTION.sub(lambda match: check(match) if match[2] else match[0], source)


def with_signatures(source):
    """Cython gives a class no signature, so it is put at the head of the docstring, in the form that CPython reads."""
    lines = source.split("\n")
    for kind in (node for node in ast.parse(source).body if isinstance(node, ast.ClassDef) and ast.get_docstring(node)):
        for init in (node for node in kind.body if getattr(node, "name", None) == "__init__"):
            for node in ast.walk(init.args):
                node.annotation = None
            signature = f"{kind.name}({ast.unparse(init.args).removeprefix('self').lstrip(', ')})"
            line = kind.body[0].lineno - 1
            lines[line] = lines[line].replace('"""', f'"""{signature}\\n--\\n\\n', 1)
    return "\n".join(lines)


def for_cython(source, path):
    """The source in the form that Cython needs. Every line keeps its number."""
    source = with_signatures(source) if path.suffix == ".py" else source
    source = with_panics(source, path) if CHECKED else without_assertions(source)
    # A compiled class cannot have this base, which is only for type checkers: see runtime/core/generics.py.
    source = re.sub(r"^(class .*), Generic\[\w+\]\):$", r"\1):", source, flags=re.MULTILINE)
    # The .pxd has cimported these names as C constants, and an import would assign to them.
    return re.sub(r"^from [\w.]*\.(codes|reasons) import ", r"# \g<0>", source, flags=re.MULTILINE)


def read_sources():
    """The content of each file, by its path in the installed package."""
    return {
        Path(*package.split("."), path.relative_to(folder)): path.read_bytes()
        for package, folder in FOLDERS.items()
        for path in Path(folder).rglob("*")
        if path.is_file() and path.suffix not in (".so", ".pyc")
    }


def stage(tree, files):
    for path in list(tree.rglob("*")):
        if path.is_file() and path.relative_to(tree) not in files:
            path.unlink()
    for path, content in files.items():
        write_if_changed(tree / path, content)


def stage_for_cython():
    files = read_sources()
    for path, content in files.items():
        if path.suffix in (".py", ".pyx"):
            files[path] = for_cython(content.decode().replace("\r\n", "\n"), path).encode()
    for name in CONSTANTS:
        files[Path("treadle", name).with_suffix(".pxd")] = constants_as_pxd(Path(name).read_text()).encode()
    stage(CYTHON_TREE, files)


def native_engine_fits():
    return runpy.run_path("carrier/native/fit.py")["misfit"]() is None


def scheduler_fits():
    """The compiled guard and poller make Linux's own system calls."""
    return sys.platform == "linux" and sys.implementation.name == "cpython"


def extension(source, *c_files):
    name = ".".join(source.relative_to(CYTHON_TREE).with_suffix("").parts)
    headers = sorted(
        map(str, [*Path("carrier" if c_files else "carrier/base").rglob("*.h"), *source.parent.glob("*.h")])
    )
    sources = [str(source), *map(str, c_files)]
    # Migration depends on what the optimiser does to the engine, so that is optimised even in a quick build.
    flags = FLAGS + ["-O0"] * (bool(os.environ.get("TREADLE_QUICK_BUILD")) and not name.startswith("treadle.carrier."))
    flags += ["-include", "carrier/base/cold.h"]
    options = {
        "extra_compile_args": flags + ENGINE_FLAGS * bool(c_files),
        "extra_link_args": ENGINE_LINK * bool(c_files),
    }
    return Extension(name, sources, include_dirs=["carrier"], depends=headers, **options)


def plain_c_extension(source):
    """`_name.c` makes a module, together with any `name_*.c`."""
    name = ".".join(["treadle", *source.with_suffix("").parts])
    sources = list(map(str, [source, *sorted(source.parent.glob(f"{source.stem[1:]}_*.c"))]))
    return Extension(name, sources, depends=list(map(str, source.parent.glob("*.h"))), extra_compile_args=FLAGS)


def forget_stale_c(package):
    """Cython does not follow every relative cimport, so a change to any .pxd has every module translated again."""
    changed = max(header.stat().st_mtime for header in package.rglob("*.pxd"))
    for generated in Path("build/c").rglob("*.c"):
        if generated.stat().st_mtime < changed:
            generated.unlink()


def extensions():
    if os.environ.get("TREADLE_PURE") or not scheduler_fits():
        return []
    from Cython.Build import cythonize

    stage_for_cython()
    package = CYTHON_TREE / "treadle"
    native = package / "carrier/native/engine.pyx"
    forget_stale_c(package)
    sources = {path for path in package.rglob("*.pyx") if path != native}
    for header in package.rglob("*.pxd"):
        is_constants = header.relative_to(package).with_suffix(".py").as_posix() in CONSTANTS
        if header.with_suffix(".pyx") not in sources and not is_constants:
            sources.add(header.with_suffix(".py"))
    modules, plain_c = list(map(extension, sorted(sources))), []
    if native_engine_fits():
        modules.insert(0, extension(native, *sorted(Path("carrier/native/c").glob("*.c"))))
        plain_c = list(map(plain_c_extension, sorted(Path("compat/stdlib").glob("_*.c"))))
    options = {
        "include_path": [str(CYTHON_TREE)],
        "build_dir": "build/c",
        "compiler_directives": DIRECTIVES,
        "quiet": True,
    }
    return [*cythonize(modules, **options), *plain_c]


class BuildWithoutAssertions(build_py):
    def build_module(self, module, module_file, package):
        built, copied = super().build_module(module, module_file, package)
        if copied and not CHECKED and Path(module_file).parts[0] in SCHEDULER:
            Path(built).write_text(without_assertions(Path(built).read_text(encoding="utf-8")), encoding="utf-8")
        return built, copied


class BuildAllOrNothing(build_ext):
    def run(self):
        inplace = self.inplace
        try:
            super().run()
            if self.extensions and not native_engine_fits():
                self.check_loading()
        except (BaseError, CCompilerError, OSError) as error:
            if os.environ.get("TREADLE_NATIVE"):
                raise
            self.warn(f"nothing is compiled, so Treadle will run on its greenlet engine: {error}")
            for self.inplace in {False, bool(inplace)}:
                for module in self.extensions:
                    Path(self.get_ext_fullpath(module.name)).unlink(missing_ok=True)
            self.inplace, self.extensions = inplace, []

    def check_loading(self):
        """An unknown interpreter or C library may lack something that a module needs, and only the loader can tell."""
        paths = [os.path.abspath(self.get_ext_fullpath(module.name)) for module in self.extensions]
        load = "import ctypes, os, sys; [ctypes.CDLL(path, os.RTLD_NOW) for path in sys.argv[1:]]"
        result = subprocess.run([sys.executable, "-c", load, *paths], capture_output=True, text=True)
        if result.returncode:
            raise LinkError(f"a module does not load: {result.stderr}")

    def build_extension(self, module):
        module.extra_compile_args = module.extra_compile_args + SANITIZER
        module.extra_link_args = module.extra_link_args + SANITIZER
        super().build_extension(module)

    def copy_extensions_to_source(self):
        """Replace another build's files, even if they are newer."""
        for module in self.extensions:
            built, placed = Path(self.build_lib, self.get_ext_filename(module.name)), self.get_ext_fullpath(module.name)
            if Path(placed).exists() and not filecmp.cmp(built, placed, shallow=False):
                Path(placed).unlink()
        super().copy_extensions_to_source()


class Stage(Command):
    description = "copy the package to build/tree, in its installed shape"
    user_options: ClassVar = []

    def initialize_options(self):
        pass

    finalize_options = initialize_options

    def run(self):
        stage(TREE, read_sources())


setup(
    packages=list(packages()),
    package_dir={package: folder for package, folder in FOLDERS.items() if Path(folder).is_dir()},
    ext_modules=extensions(),
    cmdclass={"build_ext": BuildAllOrNothing, "build_py": BuildWithoutAssertions, "stage": Stage},
    options={"build": {"build_base": BUILD}, "build_ext": {"parallel": os.cpu_count()}},
)
