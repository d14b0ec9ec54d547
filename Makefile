PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
KERNELS := $(shell find src -name '*.[ch]')

# Or each of the many processes that the tests start would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint site dist-check dist-check-quick lowest constraints clean

demo: $(VENV)/installed
	$(BIN)/hydrovault demo

test: $(VENV)/developing
	$(BIN)/pytest --numprocesses=2

# Leaves out the tests that need a server, and the slow ones.
quick: $(VENV)/developing
	$(BIN)/pytest --numprocesses=2 --quick

lint: $(VENV)/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/clang-format --dry-run --Werror $(KERNELS) fuzz/driver.c tests/aarch64/*.[ch]

# Builds the docs into build/site. A broken link fails it.
site: $(VENV)/developing
	$(BIN)/zensical build --strict --clean

# Builds dist/, with a manylinux wheel, and runs the demo as installed from the wheel, the sdist and a git URL.
dist-check: $(VENV)/developing
	$(BIN)/python -m tests.distribution

dist-check-quick: $(VENV)/developing
	$(BIN)/python -m tests.distribution --quick

# Runs a job, a range and a picture on the lowest versions that pyproject.toml allows.
lowest: $(VENV)/developing
	$(BIN)/python -m tests.lowest

# Pins the newest releases that fit pyproject.toml.
constraints:
	rm -rf build/pins && $(PYTHON) -m venv build/pins
	build/pins/bin/pip install --quiet '.[dev]'
	build/pins/bin/pip freeze --exclude hydrovault > constraints.txt

clean:
	rm -rf $(VENV) build dist src/*.egg-info src/hydrovault/codecs/*.so

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml setup.py constraints.txt $(KERNELS) | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/developing: pyproject.toml setup.py constraints.txt $(KERNELS) | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/installed

include fuzz/rules.mk
