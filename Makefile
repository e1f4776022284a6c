PYTHON ?= python3
BIN := .venv/bin
# A strict editable install links each file, so it is done again whenever the list of files changes.
FILES := $(shell find src/harcube cli deployments flows storage tasks -type f ! -name '*.pyc' ! -name '*.nb[ci]' | sort)
STATE := $(shell (echo $(CURDIR) $(FILES); cat pyproject.toml constraints.txt) | cksum | cut -d' ' -f1)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt \
	--config-settings editable_mode=strict --editable

.PHONY: demo install dev test lint docs bench lowest newest wheels constraints

demo: install
	$(BIN)/harcube predict simulated
	$(BIN)/harcube run demo

install: .venv/installed-$(STATE)

dev: .venv/developing-$(STATE)

test: dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p harcube
	$(BIN)/lint-imports

docs: dev
	$(BIN)/mkdocs build

bench: dev
	$(BIN)/python -m benchmarks $(ARGS)

# The main commands, with the lowest or the newest dependencies that pyproject.toml allows.
lowest newest: $(BIN)/uv
	$(BIN)/python .ci/bounds.py $@ $(ARGS)

wheels: $(BIN)/uv
	$(BIN)/python .ci/pins.py check

# Keeps the pins that still fit. ARGS=--upgrade renews them all.
constraints: $(BIN)/uv
	$(BIN)/python .ci/pins.py write $(ARGS)

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("harcube needs Python 3.11 or later: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/installed-$(STATE): | $(BIN)/python
	@echo "Installing harcube into .venv. The first time takes a few minutes."
	$(INSTALL) .
	$(BIN)/python -m harcube.flows.warm
	@rm -f .venv/installed-*; touch $@

.venv/developing-$(STATE): | $(BIN)/python
	@echo "Installing harcube and its test tools into .venv. The first time takes a few minutes."
	$(INSTALL) '.[dev]'
	$(BIN)/python -m harcube.flows.warm
	@rm -f .venv/installed-* .venv/developing-*; touch $@ .venv/installed-$(STATE)
