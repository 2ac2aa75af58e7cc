PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# The tests start many interpreters, and each would compile the source afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run stack test test-slow lint kernels openapi benchmarks

run: .venv/installed  ## Serve on SQLite, with the demo loaded
	VOLCAST_DATA_DIR=$${VOLCAST_DATA_DIR:-.volcast} $(BIN)/volcast serve --demo --port $(PORT)

stack: .venv/installed  ## The services of docker-compose.yml, as local processes
	$(BIN)/python -m deploy.stack $(PORT)

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-dev .cache/generators/installed  ## Long seeded runs, faults and real-data sweeps
	$(PYTEST) -m slow

lint: .venv/installed-dev  ## Style, types, layers, the Compose file, and whether openapi/ is up to date
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml
	$(BIN)/volcast openapi | diff -q - openapi/volcast.json || { echo "Run: make openapi"; exit 1; }

kernels: .venv/installed-dev  ## Compile the tests' kernels ahead
	NUMBA_CACHE_DIR=$${NUMBA_CACHE_DIR:-$(CURDIR)/.cache/kernels} $(BIN)/volcast compile

openapi: .venv/installed
	$(BIN)/volcast openapi > openapi/volcast.json

benchmarks: .venv/installed-dev
	$(INSTALL) ".[benchmarks]"
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Volcast needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[demo]"
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[demo,dev]"
	touch $@ .venv/installed

# The generators of clients. The one for Python needs an older httpx, and so an environment of its own.
.cache/generators/installed: tests/clients/requirements.txt tests/clients/package-lock.json | $(BIN)/python
	$(BIN)/python -m venv $(@D)/python
	$(@D)/python/bin/pip install --quiet --disable-pip-version-check --requirement tests/clients/requirements.txt
	cp tests/clients/package.json tests/clients/package-lock.json tests/clients/.npmrc $(@D)
	if command -v npm >/dev/null; then npm ci --silent --prefix $(@D) && touch $@; fi
