PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

# The tests and benchmarks start hundreds of processes, which should not each parse the package.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint docs kafka soak accuracy bench constants

demo: $(VENV)/.core
	$(BIN)/streamvol demo

test: lint docs
	$(BIN)/pytest --numprocesses 3 --dist loadgroup

quick: $(VENV)/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "not server and not slow"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every warning is an error, so a broken link or a page that the README omits fails the build.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site

kafka: $(VENV)/.dev
	$(BIN)/python -m tests.kafka.broker

soak: $(VENV)/.dev
	$(BIN)/python -m tests.kafka.soak

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed --write

accuracy: $(VENV)/.dev
	$(BIN)/python -m benchmarks.accuracy

constants: $(VENV)/.dev
	$(BIN)/python -m benchmarks.constants

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --no-compile --editable '.[dev]'
	touch $@ $(VENV)/.core
