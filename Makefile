PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PACKAGES := analysis blocks chains predictors
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: run test test-long test-install lint typecheck benchmark clean

run: $(VENV)/.installed
	$(BIN)/python examples/study.py results

test: lint typecheck
	$(BIN)/pytest --numprocesses auto -m "not slow"

test-long: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto -m slow

test-install: $(VENV)/.installed-dev
	$(BIN)/pytest tests/install/check_installs.py

lint: $(VENV)/.installed-dev build/typecheck
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=build/typecheck $(BIN)/lint-imports --no-cache

typecheck: $(VENV)/.installed-dev build/typecheck
	$(BIN)/mypy --strict -p harqflow

benchmark: $(VENV)/.installed-peers
	$(BIN)/python benchmarks/run.py

clean:
	rm -rf $(VENV) $(VENV)-* build

include tests/interop/interop.mk

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(VENV)/.installed-peers: $(VENV)/.installed
	$(INSTALL) sionna-no-rt neoradium
	touch $@

# mypy and import-linter need the package's files to lie inside a folder named harqflow.
build/typecheck: Makefile
	mkdir -p $@/harqflow
	for part in __init__.py $(PACKAGES); do ln -sfn ../../../$$part $@/harqflow/$$part; done
	touch $@
