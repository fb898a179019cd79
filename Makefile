# Each target makes its own environment, .venv-<interpreter>. Choose the interpreter with PYTHON=.
PYTHON ?= python3
TAG := $(shell $(PYTHON) -c 'import platform, sys; print(platform.python_version() + sys.abiflags)')
EMULATED := $(filter-out $(shell uname -m),$(shell $(PYTHON) -c 'import platform; print(platform.machine())'))
VENV := .venv-$(TAG)$(EMULATED:%=-%)
PY := $(VENV)/bin/python
INSTALL = TREADLE_PURE=1 $(PY) -m pip install --quiet --disable-pip-version-check --prefer-binary
# The named extras, unless the interpreter matches. PostgreSQL's drivers have no free-threaded wheels, and lxml and cffi
# have none for 3.13t.
unless = $(if $(filter $(1),$(TAG)),,$(2:%=$(VENV)/.with-%))
unexport PYTHONDONTWRITEBYTECODE # the tests start hundreds of interpreters
ifneq ($(EMULATED),)
export CC := $(EMULATED)-linux-gnu-gcc
endif
ifneq ($(shell command -v ccache),)
export CC := ccache $(CC)
export CCACHE_BASEDIR := $(CURDIR)
endif

.PHONY: demo test test-greenlet test-pure test-all libraries conformance bench lint build clean
.PRECIOUS: $(VENV)/.with-%

demo: build
	$(PY) examples/search_stdlib.py

test: build $(VENV)/.with-test
	$(PY) -m pytest $(ARGS)

test-greenlet: build $(VENV)/.with-test
	TREADLE_ENGINE=greenlet $(PY) -m pytest $(ARGS)

# As installed with no compiler: build/tree has the source alone, and is found before the compiled modules.
test-pure: $(VENV)/.with-test
	TREADLE_PURE=1 $(PY) setup.py --quiet stage
	TREADLE_ENGINE=greenlet PYTHONPATH=$(CURDIR)/build/tree $(PY) -m pytest $(ARGS)

# Every test, on every interpreter and kind of build. ONLY="3.14 ubsan" chooses among the parts in tools/matrix.py.
test-all:
	$(PYTHON) tools/matrix.py $(ONLY) --pytest="$(ARGS)"

# Third-party libraries that some tests run under Treadle.
libraries: INSTALL += --only-binary :all:
libraries: $(VENV)/.with-clients $(call unless,3.13.%t,extensions) $(call unless,%t,drivers service)

# Other projects' suites, under python and under `treadle run`. ARGS="quick" or ARGS="trio test_os" chooses among them.
conformance: OWN_VENV = build/conformance/$(VENV:.%=%)
conformance:
	$(MAKE) --no-print-directory build VENV=$(OWN_VENV)
	$(OWN_VENV)/bin/python -m conformance $(ARGS)

bench: build $(VENV)/.with-bench$(if $(findstring t,$(TAG)),-free-threaded) $(call unless,%t,service)
	$(PY) -m benchmarks $(ARGS)

lint: $(VENV)/.with-lint
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	TREADLE_PURE=1 $(PY) setup.py --quiet stage
	cd build/tree && ../../$(PY) -m mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p treadle

build: $(VENV)/.installed
	TREADLE_NATIVE=1 $(PY) setup.py --quiet build_ext --inplace

clean:
	rm -rf build .venv-* *.egg-info
	find carrier runtime sync compat -name '*.so' -delete

$(PY):
	$(PYTHON) -m venv $(VENV) >/dev/null 2>&1 || $(PYTHON) -m venv --clear --without-pip $(VENV)

# An interpreter without ensurepip is given a pip by that of python3.
$(VENV)/.installed: pyproject.toml setup.py $(wildcard */__init__.py) | $(PY)
	$(PY) -c 'import pip' 2>/dev/null || python3 -m pip install --quiet --target $(VENV)/lib/python3.*/site-packages pip
	$(INSTALL) 'setuptools>=77' 'Cython>=3.1'
	$(INSTALL) --no-build-isolation --editable .
	touch $@

$(VENV)/.with-%: pyproject.toml | $(VENV)/.installed
	$(INSTALL) --no-build-isolation --editable '.[$*]'
	touch $@
