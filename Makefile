# Each target first installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin
# One BLAS thread a worker: the workers already fill the cores.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

.PHONY: demo test test-slow test-torch test-numpy test-sanitized test-lowest sweep lint bench docs tutorials

demo: .venv/with-images
	$(BIN)/otmodel demo

test: .venv/with-dev
	$(PYTEST) -m "not slow"

# The notebooks, the installs and the longest property tests.
test-slow: .venv/with-dev
	$(PYTEST) -m slow

# The tests that need PyTorch. Only a CPU build has a version that ends in "+cpu", so pip cannot take
# gigabytes of CUDA instead. It goes into a folder of its own, since POT would import it in every test.
test-torch: TORCH ?= torch==2.13.0+cpu
test-torch: export PYTHONPATH := $(CURDIR)/build/torch
test-torch: .venv/with-dev
	@if $(BIN)/python -c "import torch" 2>/dev/null || \
		$(BIN)/python -m pip install --quiet --no-compile --upgrade --target build/torch "$(TORCH)"; \
	then $(BIN)/python -c "import torch" && $(PYTEST) -n 0 tests/api/test_loss.py tests/test_docs.py -k "torch or losses"; \
	else echo "SKIPPED PyTorch's tests: pip could not install $(TORCH). Give it an index of CPU builds."; fi

# The solvers' tests as an install without a compiler runs them.
test-numpy: .venv/with-dev
	OTMODEL_KERNEL=numpy $(PYTEST) tests/solvers/auto tests/solvers/driver tests/solvers/test_cases.py \
		tests/api/test_batch.py

# The kernel's tests under the address and undefined-behaviour sanitizers, on a build of their own.
test-sanitized: SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-wrapv -g
test-sanitized: .venv/with-dev
	CFLAGS="$(SANITIZE)" LDFLAGS="$(SANITIZE)" $(BIN)/python setup.py --quiet \
		build --build-base build/sanitized --build-lib build/sanitized/lib --force >/dev/null
	cd build/sanitized/lib && export ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" && \
		$(CURDIR)/$(BIN)/python -c "import otmodel.solvers.native.compiled as k, pytest, sys; \
			assert 'sanitized' in k.__file__; sys.exit(pytest.main(sys.argv[1:]))" \
			-q -s -k "not numpy" $(CURDIR)/tests/verification/native $(CURDIR)/tests/solvers/native $(CURDIR)/tests/solvers/auto/simplex \
			$(CURDIR)/tests/solvers/auto/test_sorting.py $(CURDIR)/tests/solvers/auto/test_skimming.py \
			$(CURDIR)/tests/solvers/auto/test_searching.py

# Thousands of problems of the kinds that users bring, from seed FIRST on. It prints each failure.
sweep: FIRST ?= 0
sweep: .venv/with-dev
	$(BIN)/python -m tests.lopsided $(FIRST) 5000
	$(BIN)/python -m tests.unbalanced $(FIRST) 2000
	$(BIN)/python -m tests.families $(FIRST) 2000 5 300
	$(BIN)/python -m tests.families $(FIRST) 200 600 1500
	$(BIN)/python -m tests.structured $(FIRST) 600
	$(BIN)/python -m tests.side_models $(FIRST) 500 4 60

# The tests again, with each "name>=version" of pyproject.toml installed at that very version.
test-lowest: LOWEST ?= build/lowest
test-lowest:
	test -x $(LOWEST)/bin/python || $(PYTHON) -m venv $(LOWEST)
	grep -oE '"[A-Za-z0-9_.-]+>=[^",;]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(LOWEST)/floors.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/floors.txt --editable ".[dev]"
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/python -m pytest -q $(ARGS)

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p otmodel
	$(BIN)/lint-imports

# The site, from scratch. A warning is an error, and so is a broken link or example.
docs: .venv/with-docs
	rm -rf site build/docs docs/examples
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir build/docs/doctrees . build/docs/html
	mv build/docs/html site
	@echo "Open site/index.html"

bench: .venv/with-bench
	$(BIN)/python -m benchmarks $(ARGS)

tutorials: .venv/with-tutorials
	$(BIN)/jupyter lab tutorials

.venv/with-%: pyproject.toml setup.py $(wildcard */native/*.[ch])
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
