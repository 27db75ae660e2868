PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo quick test lint

# Under seed 0 the first satellite passes almost overhead, where its ranges say little across its track.
demo: .venv/installed
	$(BIN)/ntnfix demo --realistic --height 0 --height-sigma 1 --seed 5 $(ARGS)

# It lists its slowest tests. Mark one `slow` if it takes more than a few seconds.
quick: .venv/installed-dev
	$(PYTEST) -m 'not slow' --durations 5 $(ARGS)

# The short demo compiles the kernels once, where each of the two test workers would otherwise do so.
test: .venv/installed-dev
	$(BIN)/ntnfix demo --realistic --speed max --duration 5 --no-monitor >/dev/null
	$(PYTEST) $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "ntnfix needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q ntn_core sim_source rx nav tools
	touch $@

# pip would compile on one core, and spend half of that on pycrate's protocols, of which the tests need one.
.venv/installed-dev: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	$(BIN)/python -m compileall -q -j 0 -x '/tests/|pycrate_asn1dir/(?!RRCNR)' .venv/lib ntn_core sim_source rx nav tools
	touch .venv/installed $@
