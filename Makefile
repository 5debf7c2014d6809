PYTHON ?= python3
BIN := .venv/bin
BUILD := pyproject.toml setup.cfg setup.py $(wildcard kernels/*)

# BLAS threads only slow small matrices down, and the tests run in parallel anyway.
export OMP_NUM_THREADS := 1

.PHONY: demo test docs refresh

demo: .venv/installed
	$(BIN)/python examples/uncertain_motor.py

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n auto --dist worksteal

docs: .venv/installed-dev
	$(BIN)/sphinx-build -W --keep-going -q -E docs docs/_build

refresh: .venv/installed-dev
	$(BIN)/python docs/run_examples.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILD) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/installed-dev: $(BUILD) | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/installed
