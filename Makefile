PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Extra flags for pip, such as `-c .ci/constraints.txt` for the versions that CI uses.
PIP_FLAGS ?=

.PHONY: demo test lint benchmark

demo: $(VENV)/.installed
	$(BIN)/evplan demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 2

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/.installed
	$(BIN)/pip install --quiet -e ".[benchmark]"
	$(BIN)/python benchmarks/run.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable ".[dev]"
	touch $@ $(VENV)/.installed
