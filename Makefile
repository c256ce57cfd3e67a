# Each target makes its own virtual environment. To choose the Python: make run PYTHON=python3.13
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# A strict editable install links each file, so it is redone when the list of files changes.
SOURCES := $(sort $(shell find sim agents mechanisms scenarios -type f -not -path '*/__pycache__/*'))
STAMP := $(VENV)/installed-$(firstword $(shell (echo $(SOURCES); cat pyproject.toml) | cksum))
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check \
	--config-settings editable_mode=strict --editable

.PHONY: run test lint test-all bench clean

run: $(STAMP)-run
	@$(BIN)/rcpsim compare strategic

test: $(STAMP)-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

lint: $(STAMP)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests that `make test` leaves out: they are slow, or need Chromium or a package index.
test-all: test $(STAMP)-dev
	$(BIN)/python -m pytest -q -m "browser or install or slow"

bench: $(STAMP)-run
	$(BIN)/python benchmarks/run.py

clean:
	rm -rf $(VENV) build rcpsim.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rcpsim needs Python 3.11 or later. Name one: make run PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(STAMP)-run: | $(BIN)/python
	@echo "Installing rcpsim into $(VENV)"
	@$(INSTALL) .
	@rm -f $(filter-out $(STAMP)-%,$(wildcard $(VENV)/installed-*)) && touch $@

$(STAMP)-test $(STAMP)-dev: $(STAMP)-%: | $(BIN)/python
	@echo "Installing rcpsim[$*] into $(VENV)"
	@$(INSTALL) ".[$*]"
	@rm -f $(filter-out $(STAMP)-%,$(wildcard $(VENV)/installed-*))
	@touch $(STAMP)-run $(STAMP)-test $@
