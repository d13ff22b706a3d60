# Each target sets up what it needs in .venv. All it takes is Python 3.11 or later, with pip.
PYTHON ?= python3
VENV ?= .venv
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := $(VENV)/$(SCRIPTS)
# More flags for the script behind a target: make bench ARGS="--sections see-saw --seeds 3"
ARGS ?=

ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
CODE := qmetro_graph compiler solvers tests examples benchmarks docs .ci

SEEDS ?= 2000

.PHONY: help demo test test-seeds test-lowest lock lint docs figures example-figures bench bench-quick install-check

help: ## list these targets
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/\1:\2/p' Makefile | awk -F: '{printf "make %-14s %s\n", $$1, $$2}'

demo: $(VENV)/.installed ## build a protocol node by node, optimise it and bound it
	@$(BIN)/python examples/demo.py

# The warm-up fills Numba's cache once, so that the workers do not each compile the same kernels.
test: $(VENV)/.installed-test ## run the tests on every core
	$(ONE_THREAD) $(BIN)/python -m benchmarks.warm_up
	$(ONE_THREAD) $(BIN)/python -m pytest -n auto --dist worksteal $(ARGS)

test-seeds: ## run every property test on SEEDS seeds, which takes hours
	$(MAKE) test ARGS="--seeds $(SEEDS) $(ARGS)"

test-lowest: .venv-lowest/pyvenv.cfg ## run the tests on the oldest dependencies that pyproject.toml allows
	.venv-lowest/$(SCRIPTS)/python .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/$(SCRIPTS)/python -m pip install -q -c .venv-lowest/constraints.txt -e ".[test]"
	touch .venv-lowest/.installed-test
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/numba-cache $(MAKE) test VENV=.venv-lowest

lock: $(VENV)/.installed-lock ## pin what pyproject.toml now allows in constraints.txt; ARGS=--upgrade renews all
	$(BIN)/uv pip compile -q pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --no-emit-package qmetro-graph -o constraints.txt $(ARGS)

lint: $(VENV)/.installed-lint ## check style, types and the direction of imports
	$(BIN)/ruff check $(CODE)
	$(BIN)/ruff format --check $(CODE)
	$(BIN)/mypy -p qmetro_graph
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs ## build the manual into site/, with warnings as errors
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# With ARGS, such as --quick, only the paper's figures are drawn.
figures: $(VENV)/.installed $(if $(ARGS),,example-figures) ## redraw the examples' plots and the QMetro++ paper's figures
	$(ONE_THREAD) $(BIN)/python examples/paper_figures.py $(ARGS)

example-figures: $(VENV)/.installed ## redraw the plots of the worked examples alone
	for name in thermometry damped_bath error_correction two_sensors noisy_readout variational_ramsey vector_magnetometry lossy_interferometer; do \
		$(ONE_THREAD) $(BIN)/python examples/$$name.py --plot docs/img/example-$$(echo $$name | tr _ -).png || exit 1; \
	done

bench: $(VENV)/.installed ## measure every speed target, beside QMetro++, TNQMetro and the first release
	$(BIN)/python -m benchmarks $(ARGS)

bench-quick: $(VENV)/.installed ## the same on the small rows, in a few minutes
	$(BIN)/python -m benchmarks --quick $(ARGS)

install-check: | $(VENV)/pyvenv.cfg ## install a wheel and a git URL into clean environments, and use them
	$(BIN)/python .ci/install_check.py $(ARGS)

$(sort $(VENV)/pyvenv.cfg .venv-lowest/pyvenv.cfg):
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed; name one with PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)

$(VENV)/.installed: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[$*]"
	@touch $@
