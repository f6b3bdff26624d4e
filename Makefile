PYTHON ?= python3
BIN := .venv/bin
# More than the cores, since many tests wait for an emulated motor.
TEST_PROCESSES ?= 4

.PHONY: demo test lint docs bench constraints

demo: .venv/installed
	$(BIN)/sweepwatch demo

test: .venv/installed
	$(BIN)/pytest -q -n $(TEST_PROCESSES) --dist loadfile --no-loadscope-reorder

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build --strict

bench: .venv/installed
	$(BIN)/python -m benchmarks.performance

constraints:
	$(BIN)/pip freeze --exclude-editable > constraints.txt

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	$(BIN)/python -m compileall -q sweepwatch
	$(BIN)/python -m sweepwatch.kernels
	touch $@
