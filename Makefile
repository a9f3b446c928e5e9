PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-rounding test-solvers test-shapes test-heat lint benchmarks

demo: $(VENV)/.base
	$(BIN)/fem-accretion tube

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto

test-rounding: $(VENV)/.test
	OPENBLAS_CORETYPE=Nehalem $(BIN)/python -m pytest -n auto --last-digit 1

SOLVED = $(addprefix tests/test_,$(addsuffix .py,dynamics fronts_3d heat_with_the_rest \
	history_with_the_rest initial_stress load_stages loads springs stability staging symmetry))
test-solvers: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --solver multifrontal $(SOLVED)
	$(BIN)/python -m pytest -n auto --solver multigrid $(SOLVED)

test-shapes: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --many-shapes tests/test_random_shapes.py tests/test_random_programmes.py

test-heat: $(VENV)/.test
	$(BIN)/python -m pytest -n auto -rP tests/long_heat.py

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python benchmarks/run.py

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.benchmarks: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
