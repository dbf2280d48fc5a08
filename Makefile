PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# Extra flags for pip, such as `-c .ci/constraints.txt` for the versions that CI uses.
PIP_FLAGS ?=
# How many cases `make fuzz` checks.
CASES ?= 21000
# Runs a slow command under a line that says what it does, and counts the seconds.
TICK = @$(PYTHON) -I evplan/cli/ticker.py

.PHONY: demo test test-slow test-all fuzz lint benchmark

demo: $(VENV)/.installed
	$(BIN)/evplan demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal

# Exactly the tests that `make test` leaves out.
test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal --slow

test-all: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal --all

# Thousands of extreme cases against enumeration. Both commands run, even if the first one fails.
fuzz: $(VENV)/.installed-dev
	EVPLAN_FUZZ=20 $(BIN)/pytest --quiet --numprocesses 2 tests/fuzz; tests=$$?; \
	$(BIN)/python -m tests.fuzz.run --cases $(CASES) --jobs 2 && exit $$tests

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/.installed
	$(BIN)/pip install --quiet -e ".[benchmark]"
	$(BIN)/python benchmarks/run.py

$(BIN)/pip:
	$(TICK) "Creating the environment in $(VENV)" $(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(TICK) "Installing evplan, which can take a few minutes the first time" \
		$(BIN)/pip install --quiet $(PIP_FLAGS) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(TICK) "Installing evplan and its test tools, which can take a few minutes" \
		$(BIN)/pip install --quiet $(PIP_FLAGS) --editable ".[dev]"
	touch $@ $(VENV)/.installed
