# Each target makes its own environment, .venv-<interpreter>. Choose the interpreter with PYTHON=.
PYTHON ?= python3
TAG := $(shell $(PYTHON) -c 'import platform, sys; print(platform.python_version() + sys.abiflags)')
VENV := .venv-$(TAG)
PY := $(VENV)/bin/python
# An interpreter without ensurepip borrows the pip of python3.
PIP = $(if $(wildcard $(VENV)/bin/pip),$(PY) -m pip,python3 -m pip --python $(PY))
INSTALL = TREADLE_PURE=1 $(PIP) install --quiet --disable-pip-version-check --prefer-binary
ifneq ($(shell command -v ccache),)
export CC := ccache $(CC)
export CCACHE_BASEDIR := $(CURDIR)
endif

.PHONY: demo test test-greenlet test-pure test-all clients bench lint build clean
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

test-all: build $(VENV)/.with-test
	$(PY) -m pytest -m 'slow or not slow' $(ARGS)

clients: $(VENV)/.with-clients

bench: build $(VENV)/.with-bench$(if $(findstring t,$(TAG)),-free-threaded)
	$(PY) -m benchmarks $(ARGS)

lint: $(VENV)/.with-lint
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	TREADLE_PURE=1 $(PY) setup.py --quiet stage
	cd build/tree && ../../$(PY) -m mypy --config-file ../../pyproject.toml --cache-dir ../mypy -p treadle

build: $(VENV)/.installed
	TREADLE_NATIVE=1 $(PY) setup.py --quiet build_ext --inplace

clean:
	rm -rf build .venv-* *.egg-info */*.so */*/*.so

$(PY):
	$(PYTHON) -m venv $(VENV) >/dev/null 2>&1 || $(PYTHON) -m venv --clear --without-pip $(VENV)

$(VENV)/.installed: pyproject.toml setup.py $(wildcard */__init__.py) | $(PY)
	$(INSTALL) 'setuptools>=77' 'Cython>=3.1'
	$(INSTALL) --no-build-isolation --editable .
	touch $@

$(VENV)/.with-%: pyproject.toml | $(VENV)/.installed
	$(INSTALL) --no-build-isolation --editable '.[$*]'
	touch $@
