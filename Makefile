PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: install quickstart test test-fast reference lint benchmarks results pretrained constraints

install: .venv/.installed

quickstart: .venv/.installed
	$(BIN)/trajax quickstart --out=runs/quickstart

test: .venv/.dev-installed
	$(BIN)/pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder $(PYTEST_ARGS)

test-fast: .venv/.dev-installed
	$(BIN)/pytest --numprocesses=2 --dist=loadfile -m "not slow" $(PYTEST_ARGS)

reference: .venv/.dev-installed
	$(BIN)/python docs/write_reference.py

lint: .venv/.dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/.installed
	$(PIP) --editable '.[benchmarks]'
	$(BIN)/python -m benchmarks

results: .venv/.installed
	$(BIN)/python -m benchmarks.results

pretrained: .venv/.installed
	$(BIN)/trajax pretrain --out=runs/pretraining
	$(BIN)/trajax pretrain --model=pretrained_driver --out=runs/pretraining
	cp runs/pretraining/package/forecaster.* runs/pretraining/driver/driver.* trajax/pretrained/

constraints: .venv/.dev-installed
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

.venv/.installed: setup.cfg constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "trajax needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/.dev-installed: .venv/.installed tests/references.txt
	$(PIP) --editable '.[dev]'
	$(PIP) --no-deps --requirement tests/references.txt
	touch $@
