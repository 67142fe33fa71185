PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test lint

demo: .venv/installed
	$(BIN)/quantfactor demo

quick: .venv/installed
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile tests/quantfactor tests/test_docstrings.py

# Many tests start the command, and where Python is told not to keep bytecode each would compile it all again.
test: .venv/installed
	$(BIN)/python -m compileall -q cli flows quantfactor report schemas sources tasks warehouse
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/installed
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy
	$(BIN)/python .ci/check_imports.py

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
