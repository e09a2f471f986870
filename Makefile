# Each target sets up what it needs in .venv. It takes Python 3.11 or later and a C++ compiler.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := $(shell find ncpcore -name '*.pyx' -o -name '*.pxd' -o -name '*.[ch]pp')
# Arguments for pytest: make test TESTS="tests/test_solve.py -k bounds"
TESTS ?= -n auto --maxprocesses 4

.PHONY: demo test test-doors test-native test-lowest sanitize coverage portability lint hooks docs wheel bench install clean

demo: .venv/with-plot
	$(BIN)/ncpcore demo

test: .venv/with-test
	$(BIN)/pytest $(TESTS)

# Needs doctest and LAPACK. NATIVE_TESTS=factors builds and runs one file.
test-native:
	$(MAKE) -C tests/native

coverage: .venv/with-test .venv/with-test-doors .venv/with-coverage
	$(BIN)/pytest $(TESTS) --cov --cov-report=term-missing:skip-covered --cov-report=html:build/coverage

# On Linux, with GCC. The Python tests run in a copy, so that the checkout keeps its optimised modules.
# Python itself leaks by design, so only the C++ tests look for leaks.
SANITIZED := $(CURDIR)/build/sanitize
sanitize: .venv/with-test
	$(MAKE) -C tests/native SANITIZE=1
	mkdir -p $(SANITIZED) && git ls-files --cached --others --exclude-standard | tar -cT - | tar -xC $(SANITIZED)
	cd $(SANITIZED) && NCPCORE_SANITIZE=1 $(CURDIR)/$(BIN)/python setup.py --quiet build_ext --inplace
	cd $(SANITIZED) && PYTHONPATH=$(SANITIZED) ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
		UBSAN_OPTIONS=print_stacktrace=1 LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		NCPCORE_SETS=$${NCPCORE_SETS:-$(CURDIR)/../shared/sets} NCPCORE_DATA=$${NCPCORE_DATA:-$(CURDIR)/../shared/data} \
		$(CURDIR)/$(BIN)/python -m pytest $(TESTS) --capture=sys -m "not limits_memory" --ignore tests/doors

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
ON_ARM := NATIVE_TESTS=kernels OPTIMIZE=-O3 OPENMP= LDLIBS=-static RUNNER=qemu-aarch64
portability:
	$(MAKE) -C tests/native $(ON_ARM) PROFILE=arm-gcc CXX=aarch64-linux-gnu-g++
	$(MAKE) -C tests/native $(ON_ARM) PROFILE=arm-clang CXX="clang++ --target=aarch64-linux-gnu"
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && git ls-files | tar -cT - | tar -xC "$$scratch" && \
		CC=clang CXX=clang++ $(MAKE) -C "$$scratch" test

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@PATH="$(BIN):$$PATH" cython-lint $(filter %.pyx %.pxd,$(NATIVE))
	@$(BIN)/clang-format --dry-run -Werror $(filter %pp,$(NATIVE)) $(wildcard tests/native/*pp)
	$(BIN)/mypy
	$(BIN)/lint-imports

hooks: .venv/with-lint .venv/with-hooks
	$(BIN)/pre-commit install

docs: .venv/with-docs
	$(BIN)/python docs/site/build.py

# Builds the wheel from the sdist, and runs it in a clean environment outside the checkout.
WHEEL_OPTIMIZE ?= 1
wheel: .venv/with-lint
	rm -rf dist
	NCPCORE_OPTIMIZE=$(WHEEL_OPTIMIZE) $(BIN)/python -m build
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && $(PYTHON) -m venv "$$scratch" && \
		"$$scratch/bin/pip" install --quiet dist/*.whl && cd "$$scratch" && bin/ncpcore demo --size 320

# Every part runs, even after one has missed an aim.
bench: .venv/with-bench .venv/with-test-doors
	$(BIN)/pip install --quiet --no-deps qpth  # it asks for NumPy 1, but runs on 2
	status=0; $(BIN)/pytest bench || status=1; \
		for part in chain american price_errors papers_at_scale large nonlinear small saddles sets cones layers models files verdict; do $(BIN)/python bench/$$part.py || status=1; done; exit $$status

install: .venv/built

# Installs a list of requirements from pyproject.toml. Installing ".[extra]" would build the package again.
requirements = $(BIN)/python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))$(1), sep='\n')" > $@.txt && \
	$(BIN)/pip install --quiet --requirement $@.txt

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(call requirements,['build-system']['requires'])
	$(BIN)/pip install --quiet --no-build-isolation --editable .
	touch $@

# Compiles only the modules that include a changed file. A quick build never counts as up to date.
.venv/built: .venv/installed setup.py $(NATIVE)
	$(BIN)/python setup.py --quiet build_ext --inplace
	$(if $(filter 0,$(NCPCORE_OPTIMIZE)),rm -f,touch) $@

.venv/with-%: .venv/installed | .venv/built
	$(call requirements,['project']['optional-dependencies']['$*'])
	touch $@

clean:
	rm -rf .venv build dist *.egg-info
	find ncpcore -name '*.so' -delete
