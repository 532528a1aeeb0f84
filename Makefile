PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: tables test test-rest test-all rehearsal metamorphic lint site mistakes mutants notebooks lab

tables: $(VENV)/installed
	$(BIN)/python experiments/perch_tables.py

PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 8 -q $(ARGS)

test: $(VENV)/installed-dev
	$(PYTEST) -m quick

test-rest: $(VENV)/installed-dev
	$(PYTEST) -m "not quick"

test-all: test test-rest rehearsal

rehearsal: $(VENV)/installed-dev
	JAXSWARM_PLATFORM=gpu $(PYTEST) tests/methods/test_contract.py tests/methods/test_auto.py \
		tests/methods/test_evidence.py tests/fitting/test_fit.py tests/multiobjective/test_pareto.py \
		tests/multimodal/test_minima.py::test_the_default_solve_lists_each_minimum_once_and_stops

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

metamorphic: $(VENV)/installed-dev
	cd tests && $(abspath $(BIN))/python -m metamorphic.table $(ARGS)

site: $(VENV)/installed-dev
	$(BIN)/mkdocs build --quiet --strict

mistakes: $(VENV)/installed-dev
	$(BIN)/python tests/mistakes/make.py

mutants: $(VENV)/installed-dev
	$(BIN)/python tests/mistakes/sample.py $(ARGS)

notebooks: $(VENV)/installed-dev
	$(BIN)/python notebooks/refresh.py

lab: $(VENV)/installed
	$(BIN)/python -m pip install -q -e ".[notebook]" jupyterlab
	$(BIN)/jupyter lab notebooks

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/python -m pip install -q --disable-pip-version-check -e ".[dev]"
	touch $@
