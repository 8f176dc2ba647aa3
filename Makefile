# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint picture reference clean

demo: .venv/installed-hil
	$(BIN)/bmsgen demo -o bmsgen-demo

# In the order of the names, so that the long files of tests/checks do not come last.
# Every core has a worker, so a library's idle threads would only spin.
test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# The README's picture, from the demo's report. Needs Chromium.
picture: demo
	$(BIN)/python docs/make_picture.py bmsgen-demo/report.html docs/report.png

# The generated parts of docs/reference.
reference: .venv/installed-dev
	$(BIN)/python docs/make_reference.py

clean:
	rm -rf .venv bmsgen-demo build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

.PRECIOUS: .venv/installed-%
.venv/installed-%: pyproject.toml | $(BIN)/pip
	@echo "Installing bmsgen[$*] into .venv; the first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "bmsgen needs Python 3.11 or newer: make PYTHON=python3.11 $(MAKECMDGOALS)" >&2; exit 2; }
	$(PYTHON) -m venv .venv
