# Each target makes what it needs in .venv, so any of them works alone in a fresh clone.

PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

# Every process of a rig imports the project, which is slow without its bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo check test test-slow lint bench install clean

demo: install
	$(BIN)/dealias demo -F $$([ -t 1 ] && echo table || echo json:/dev/null)

install: .venv/.product

# For use while editing.
check: .venv/.test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow" --no-processes -r fE \
		--ignore-glob "*benchmark.py"

# Many tests wait on the wall clock, so two run at once.
test: .venv/.test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

test-slow: .venv/.test
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks.speed

clean:
	rm -rf .venv dist .mypy_cache .ruff_cache .pytest_cache .import_linter_cache .hypothesis

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@
