# A distribution's Python is built with profile-guided optimization, and so is about a quarter quicker than
# one from pyenv. It is used if it is recent enough and can make an environment.
SYSTEM_PYTHON := /usr/bin/python3
IS_USABLE := 'import ensurepip, sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))'
PYTHON ?= $(shell $(SYSTEM_PYTHON) -c $(IS_USABLE) 2>/dev/null && echo $(SYSTEM_PYTHON) || echo python3)
BIN := .venv/bin
CHOSEN ?= not long
PRECOMPILE ?= --compile-bytecode

.PHONY: demo test test-all lint pytest validation

demo: .venv/installed
	@exec $(BIN)/hobit demo $(if $(PORT),--port $(PORT))

# Side by side, because the linters use one core. Either one's failure fails the whole.
test: .venv/installed
	@$(MAKE) --no-print-directory --jobs=2 lint pytest

test-all:
	@$(MAKE) --no-print-directory test CHOSEN=

# With bytecode kept, or each process that the tests start would compile the source again.
pytest: .venv/installed
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 2 -m "$(CHOSEN)" $(ARGS)

validation: .venv/installed
	PYTHONDONTWRITEBYTECODE= $(BIN)/hobit validate --out "$(or $(OUT),validation.pdf)"

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONDONTWRITEBYTECODE= $(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hobit needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt uv
	@# Release 0.1.0 was installed under the name `hobit`.
	@$(BIN)/uv pip uninstall --quiet --python $(BIN)/python hobit 2>/dev/null
	$(BIN)/uv pip install --quiet --python $(BIN)/python $(PRECOMPILE) --constraint constraints.txt --editable '.[dev]'
	touch $@
