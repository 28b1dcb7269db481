PYTHON ?= python3
OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.13
BIN := .venv/bin
PYTEST := -m pytest -n auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-oldest test-newest test-deep lint docs

demo: .venv/.installed
	$(BIN)/eegx demo

test: .venv/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST)

# Each makes an environment of its own. uv finds the interpreter by its version or its path.
test-oldest: RESOLVE := --resolution lowest-direct
test-oldest: VERSION := $(OLDEST_PYTHON)
test-newest: RESOLVE := --resolution highest
test-newest: VERSION := $(NEWEST_PYTHON)
test-oldest test-newest: test-%: $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --seed --system-certs --python $(VERSION) .venv-$*
	$(BIN)/uv pip install --quiet --system-certs --python .venv-$* $(RESOLVE) --editable '.[test]'
	OMP_NUM_THREADS=1 .venv-$*/bin/python $(PYTEST)

# braindecode needs the PyTorch that pip chooses by itself, which is several gigabytes.
test-deep:
	$(PYTHON) -m venv .venv-deep
	.venv-deep/bin/python -m pip install --quiet --editable '.[deep]' pytest hypothesis
	OMP_NUM_THREADS=1 .venv-deep/bin/python -m pytest tests/models/deep

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs docs/_build
	@echo "Open docs/_build/index.html"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "eegx needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test,lint]'
	touch $@ .venv/.installed

.venv/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ .venv/.installed
