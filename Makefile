# Each target sets up what it needs in .venv. It takes Python 3.11 or later and a C++ compiler.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := $(shell find ncpcore -name '*.pyx' -o -name '*.pxd' -o -name '*.[ch]pp')

.PHONY: demo test test-doors test-lowest portability lint wheel bench install clean

demo: .venv/with-plot
	$(BIN)/ncpcore demo

test: .venv/with-test
	$(BIN)/pytest -n auto --maxprocesses 4

# What `make test` skips for want of CVXPY, JAX or PyTorch. The import keeps a broken one from being skipped here too.
test-doors: .venv/with-test .venv/with-test-doors
	$(BIN)/python -c "import ncpcore.cvxpy, ncpcore.jax, ncpcore.torch"
	$(BIN)/pytest -n auto --maxprocesses 4 -k "doors or jax or torch or layer or manuals_examples"

# In a copy of the checkout, since the compiled modules are built against the old versions too.
test-lowest:
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && git ls-files | tar -cT - | tar -xC "$$scratch" && \
		cd "$$scratch" && $(PYTHON) -m venv .venv && $(PYTHON) .ci/lowest.py > lowest.txt && \
		$(BIN)/pip install --quiet --requirement lowest.txt && \
		$(BIN)/pip install --quiet --no-build-isolation --no-deps --editable . && $(BIN)/pytest -n auto --maxprocesses 4

# Needs Debian's clang, libomp-dev, g++-aarch64-linux-gnu and qemu-user.
KERNEL_CHECKS := -std=gnu++17 -O3 -static -Wno-unknown-pragmas -Incpcore/_native tests/native/kernel_checks.cpp \
	$(wildcard ncpcore/_native/kernels/isa_*.cpp)
portability:
	mkdir -p build
	aarch64-linux-gnu-g++ $(KERNEL_CHECKS) -o build/checks-gcc && qemu-aarch64 build/checks-gcc
	clang++ --target=aarch64-linux-gnu $(KERNEL_CHECKS) -o build/checks-clang && qemu-aarch64 build/checks-clang
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && git ls-files | tar -cT - | tar -xC "$$scratch" && \
		CC=clang CXX=clang++ $(MAKE) -C "$$scratch" test

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter %.pyx %.pxd,$(NATIVE))
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the wheel from the sdist, and runs it in a clean environment outside the checkout.
wheel: .venv/with-lint
	rm -rf dist
	$(BIN)/python -m build
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && $(PYTHON) -m venv "$$scratch" && \
		"$$scratch/bin/pip" install --quiet dist/*.whl && cd "$$scratch" && bin/ncpcore demo --size 320

# Every part runs, even after one has missed an aim.
bench: .venv/with-bench .venv/with-test-doors
	$(BIN)/pip install --quiet --no-deps qpth  # it asks for NumPy 1, but runs on 2
	status=0; $(BIN)/pytest bench || status=1; \
		for part in chain american price_errors papers_at_scale large nonlinear small saddles sets cones layers models files verdict; do $(BIN)/python bench/$$part.py || status=1; done; exit $$status

install: .venv/built

.venv/built: pyproject.toml setup.py $(NATIVE)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

# An extra's packages alone, since installing ".[extra]" would compile everything again.
.venv/with-%: .venv/built
	$(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@

clean:
	rm -rf .venv build dist *.egg-info
	find ncpcore -name '*.so' -delete
