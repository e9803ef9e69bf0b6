# Each target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
SOURCES := pyproject.toml setup.py $(shell find src -name '*.pyx' -o -name '*.pxd')
QUICK_TESTS := tests/test_reference.py tests/assembly tests/models

.PHONY: demo test lint docs bench test-bounds test-install test-arm64 wheel pictures

# Redraw the paper's nine figures in figures/.
demo: $(VENV)/with-plot
	$(BIN)/photonstats paper -o figures

# One BLAS thread a process, since the processes fill the cores.
test: $(VENV)/with-dev $(VENV)/kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter %.pyx %.pxd,$(SOURCES))
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual as a site, in build/docs. Any warning, such as a broken link, is an error.
docs: $(VENV)/with-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

# Measure the table and the pictures of docs/performance.md anew. Leave the machine idle meanwhile.
bench: $(VENV)/with-bench $(VENV)/kernels
	$(BIN)/pytest benchmarks -q --benchmark-quiet
	$(BIN)/python benchmarks/publish.py

# The tests with Cython's and numba's bounds checks on, in a copy, so that this checkout's kernels stay fast.
test-bounds:
	rm -rf build/bounds && mkdir -p build/bounds
	git ls-files | tar -cf - -T - | tar -xf - -C build/bounds
	PHOTONSTATS_BOUNDSCHECK=1 NUMBA_BOUNDSCHECK=1 $(MAKE) -C build/bounds test VENV=.venv

# Install the committed tree from its wheel and from its git URL, and use it elsewhere.
test-install:
	PYTHON=$(PYTHON) bash .ci/install

# A Linux wheel of the committed tree, in dist/, for machines with no compiler.
wheel:
	PYTHON=$(PYTHON) bash .ci/wheel dist

# The reference cases and the quick tests on an emulated arm64 processor. .ci/arm64 says what that needs.
test-arm64: $(VENV)/with-dev
	PYTHON=$(BIN)/python bash .ci/arm64 $(QUICK_TESTS)

# Redraw the manual's pictures from its own examples. The test of the glass draws only a few molecules.
pictures: $(VENV)/with-dev
	mkdir -p build && $(BIN)/pytest -q tests/test_docs.py -k 'not test_glass_example' --basetemp build/pictures
	for picture in docs/pictures/*.png; do \
		find build/pictures -name "$${picture##*/}" -exec cp {} docs/pictures \; ; done
	cd docs/pictures && $(BIN)/python ../../examples/glass.py

# numba's cache watches only the file that defines a kernel, and not those of the kernels that it calls.
$(VENV)/kernels: $(shell grep -rlE --include='*.py' '^@(kernel|borrowing|inlined)' src) | $(VENV)/with-dev
	find src -name '*.nb[ci]' -delete
	touch $@

$(VENV)/with-%: $(SOURCES)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
