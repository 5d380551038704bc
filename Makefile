PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST ?= pytest

.PHONY: demo test coverage lint docs hooks test-oldest

demo: $(VENV)/.base
	$(BIN)/integrativefpm demo

test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m $(PYTEST) -n 2

# The tests again, which fail if branch coverage is under the floor in pyproject.toml.
coverage: $(VENV)/.dev
	$(BIN)/coverage erase
	$(MAKE) test PYTEST="coverage run -m pytest"
	$(BIN)/coverage combine -q
	$(BIN)/coverage report

docs: $(VENV)/.dev
	rm -rf docs/generated build/site
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d build/site/.doctrees . build/site
	@echo "Open build/site/index.html"

hooks: $(VENV)/.dev
	$(BIN)/pre-commit install

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The lower bounds in pyproject.toml, exactly. They have wheels for Python 3.11 and 3.12.
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	grep -oE '"[a-z-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' > $(VENV)-oldest/pins.txt
	$(VENV)-oldest/bin/python -m pip install -q -c $(VENV)-oldest/pins.txt -e ".[test]"
	OPENBLAS_NUM_THREADS=1 $(VENV)-oldest/bin/python -m pytest -n 2

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@
