# Every target first installs what it needs, in .venv. docs/install.md describes them.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PIP := "$(BIN)/python" -m pip --disable-pip-version-check
KERNELS := $(shell find eqtr/_kernels -name '*.pyx' -o -name '*.pxd' -o -name '*.[ch]')
# Pyomo and asv look for programs on the path.
export PATH := $(BIN):$(PATH)
requirements = "$(BIN)/python" scripts/requirements.py

.PHONY: help build demo test test-compiled lint bench bench-check peers sanitize wheel test-wheel test-extras test-oldest clean
.NOTPARALLEL:

help:
	@echo "make demo         build, and solve ORTHREGA with 8,197 variables"
	@echo "make test         build, and run the tests"
	@echo "make test-compiled  the same, with the Python compiled as in an installed copy"
	@echo "make lint         ruff, cython-lint, mypy and import-linter"
	@echo "make bench        the asv benchmarks; BENCH=regex picks some"
	@echo "make peers        install the solvers that benchmarks/compare.py compares with"
	@echo "make sanitize     the kernel and parser tests with bounds checks and AddressSanitizer"
	@echo "make wheel        a source archive and a self-contained wheel, in dist/"
	@echo "make test-wheel   that wheel on a bare Debian with no compiler (needs root)"
	@echo "make test-extras  that wheel with each framework's extra, outside the checkout"
	@echo "make test-oldest  the tests on that wheel with the oldest NumPy and SciPy"
	@echo "make clean        remove everything that was built"

$(VENV)/.ready: pyproject.toml
	@PYTHON="$(PYTHON)" sh scripts/system_packages.sh
	@echo "Installing the Python packages in $(VENV)."
	@test -x "$(BIN)/pip" || PATH="$${PATH#*:}" $(PYTHON) -m venv $(VENV)
	@$(PIP) install -q 'tomli; python_version < "3.11"'
	@$(requirements) build run > $@.txt
	@$(PIP) install -q -r $@.txt
	@touch $@

$(VENV)/.extra-%: $(VENV)/.ready
	@echo "Installing the '$*' extra."
	@$(requirements) $* > $@.txt
	@$(PIP) install -q -r $@.txt
	@touch $@

# This one is compiled, and the tests that need it are skipped without it.
$(VENV)/.extra-cholmod: $(VENV)/.ready
	@echo "Installing the 'cholmod' extra."
	@$(requirements) cholmod > $@.txt
	@$(PIP) install -q -r $@.txt > $@.log 2>&1 || echo "scikit-sparse did not install: see $@.log"
	@touch $@

$(VENV)/.built: $(VENV)/.ready setup.py $(KERNELS)
	@echo "Compiling the kernels; the first time takes a few minutes."
	@$(PIP) install -q --no-build-isolation --no-deps -e .
	@touch $@

build: $(VENV)/.built

demo: build
	"$(BIN)/python" examples/demo.py

TESTING := build $(VENV)/.extra-test $(VENV)/.extra-frameworks $(VENV)/.extra-cholmod

test: $(TESTING)
	"$(BIN)/pytest" -q $(TESTS)

test-compiled: $(TESTING)
	sh scripts/test_compiled.sh $(TESTS)

lint: $(VENV)/.extra-dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/cython-lint" $(filter %.pyx %.pxd,$(KERNELS))
	"$(BIN)/mypy"
	"$(BIN)/lint-imports" --no-logo

# Results are kept under the commit's name, for `asv publish` and `asv compare`.
bench: build $(VENV)/.extra-dev
	"$(BIN)/asv" machine --yes > /dev/null
	"$(BIN)/asv" run --python=same --show-stderr --bench '$(or $(BENCH),.)' \
		$$(git rev-parse HEAD 2> /dev/null | sed 's/^/--set-commit-hash=/')

bench-check: build $(VENV)/.extra-dev
	"$(BIN)/asv" check --python=same
	"$(BIN)/python" -m benchmarks.once

peers: build $(VENV)/.extra-plot
	@$(PIP) install -q -r benchmarks/peers.txt

sanitize: $(VENV)/.extra-test
	sh scripts/sanitize.sh $(or $(TESTS),tests/kernels tests/interfaces/ampl/test_read_nl_refusals.py)

wheel: $(VENV)/.ready
	@$(PIP) install -q build wheel auditwheel patchelf
	sh scripts/wheel.sh

test-wheel:
	sh scripts/test_wheel.sh dist/*.whl

test-extras:
	PYTHON="$(PYTHON)" sh scripts/test_extras.sh dist/*.whl

test-oldest: $(VENV)/.ready
	ls dist/*.whl > /dev/null 2>&1 || $(MAKE) wheel
	sh scripts/test_oldest.sh dist/*.whl $(TESTS)

clean:
	rm -rf build dist *.egg-info .asv/env $(VENV)
	find eqtr -name '*.so' -delete
