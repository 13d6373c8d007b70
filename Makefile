PYTHON ?= python3
BIN := .venv/bin

.PHONY: app demo test test-slow check

demo: .venv/.product
	$(BIN)/dlsp demo

app: .venv/.app
	$(BIN)/dlsp app $(if $(FOLDER),"$(FOLDER)")

test: .venv/.tools
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: .venv/.tools
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

check: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry .

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.app: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[app,flowjo]"
	touch $@ .venv/.product

.venv/.tools: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/.product .venv/.app
