PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test slow chaos fuzz lint install

demo: install
	$(BIN)/paretoq run examples/c-shape.yaml

# The tests start hundreds of processes, each of which would otherwise compile the source.
unexport PYTHONDONTWRITEBYTECODE

test: .venv/dev-installed
	$(BIN)/pytest -n 2 --dist worksteal -m 'not slow'

slow: .venv/dev-installed
	$(BIN)/pytest -n 2 --dist worksteal -m slow

chaos: .venv/dev-installed
	$(BIN)/python -m tests.support.chaos

fuzz: .venv/dev-installed
	$(BIN)/python -m tests.fuzzing

lint: .venv/dev-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/installed
