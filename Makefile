PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST ?= .venv-lowest
IN_PARALLEL = -n auto --maxprocesses 4 --dist loadgroup
PYTEST = $(BIN)/pytest $(IN_PARALLEL)
PYTEST_ARGS ?=
BAYESVOL_DATA ?= ../shared/data
STUDIES ?= $(filter-out example,$(basename $(notdir $(wildcard models/*.toml))))

# Without bytecode, each process that a test starts would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest validate notebooks docs lint bench race posterior install

demo: install
	$(BIN)/bayesvol demo --overwrite

test: install
	$(PYTEST) -m 'not long' $(PYTEST_ARGS)

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(IN_PARALLEL) -m 'not long' $(PYTEST_ARGS)

validate: install
	$(PYTEST) -m long -raP --ignore tests/docs/test_notebooks.py $(PYTEST_ARGS)

notebooks: install
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[notebooks]'
	$(BIN)/pytest tests/docs/test_notebooks.py $(PYTEST_ARGS)

docs: install
	$(BIN)/python docs/build.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m benchmarks

race: install
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[race]'
	$(BIN)/python -m benchmarks.race

posterior: install
	for study in $(STUDIES); do \
		$(BIN)/bayesvol run models/$$study.toml --data "$(BAYESVOL_DATA)" --out posterior/$$study \
			--summaries --overwrite --workers 1 || exit; \
	done

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayesvol needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[test,lint]'
	touch $@

# The oldest release of each direct dependency that pyproject.toml allows.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--requirements pyproject.toml --extra test --editable .
	touch $@
