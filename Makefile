PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs bench bench-quick

demo: .venv/installed
	$(BIN)/python examples/ferromagnet.py

test: .venv/installed
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/docs-installed
	$(BIN)/python -m sphinx -q -W --keep-going -E -c docs/site . build/site
	@echo "Open build/site/index.html in a browser."

bench: .venv/installed
	$(BIN)/python benchmarks/speed.py

bench-quick: .venv/installed
	$(BIN)/python benchmarks/speed.py --quick

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10))' || { \
	    echo "cvmgraph needs Python 3.10 or later; name one with: make PYTHON=python3.12" >&2; exit 1; }
	@$(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || { \
	    echo "$(PYTHON) cannot make an environment with pip; on Debian or Ubuntu: apt install python3-venv" >&2; exit 1; }
	$(PYTHON) -m venv .venv

# The environment has its own copy of the metadata that setuptools leaves here.
.venv/installed: setup.cfg | $(BIN)/pip
	$(BIN)/pip install -q --disable-pip-version-check -e ".[test,lint]"
	rm -rf cvmgraph.egg-info
	touch $@

.venv/docs-installed: .venv/installed
	$(BIN)/pip install -q --disable-pip-version-check -e ".[docs]"
	rm -rf cvmgraph.egg-info
	touch $@
