# Each target sets up what it needs in a local virtual environment.
PYTHON ?= python3
VENV ?= .venv
PY := $(VENV)/bin/python
FLOORS ?= .venv-floors
# Tests of one file share their solutions, so a file stays with one worker.
PYTEST := $(PY) -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow floors test-floors bench paper docs lint dist

demo: $(VENV)/.has-package
	$(PY) -m demos.perforated_plate

test: $(VENV)/.has-dev
	$(PYTEST) $(ARGS)

test-slow: $(VENV)/.has-dev
	$(PYTEST) -m slow $(ARGS)

floors:
	$(MAKE) VENV=$(FLOORS) test-floors

test-floors: $(VENV)/.has-floors
	$(PYTEST) $(ARGS)

bench: $(VENV)/.has-peers
	$(PY) -m demos.benchmarks $(ARGS)

paper: $(VENV)/.has-package
	$(PY) -m demos.paper $(ARGS)

docs: $(VENV)/.has-dev
	$(PY) -m mkdocs build --strict

lint: $(VENV)/.has-dev
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy
	$(VENV)/bin/lint-imports

dist: $(VENV)/.has-dev
	rm -rf dist
	$(PY) -m build

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	    echo "Python 3.11 or later is needed. Name one, as in: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.has-package: pyproject.toml | $(VENV)/.created
	$(PY) -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.has-dev $(VENV)/.has-peers: $(VENV)/.has-%: pyproject.toml | $(VENV)/.created
	$(PY) -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@

$(VENV)/.has-floors: pyproject.toml .ci/floors.py | $(VENV)/.created
	$(PY) .ci/floors.py >$(VENV)/floors.txt
	$(PY) -m pip install --quiet --disable-pip-version-check --constraint $(VENV)/floors.txt \
	    --editable ".[dask]" matplotlib pytest pytest-xdist
	@touch $@
