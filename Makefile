PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test long quick lint benchmark soak lock

demo: .venv/runnable
	$(BIN)/robust run studies/bioreactor_drift.toml
	$(BIN)/robust report results/bioreactor_drift.zarr

test: .venv/installed
	$(BIN)/pytest -n 3 --dist worksteal -m "not long"

long: .venv/installed
	$(BIN)/pytest -n 2 -m long

quick: .venv/installed
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow and not long"

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/peers
	$(BIN)/python -m benchmarks

soak: .venv/installed
	$(BIN)/python scripts/soak.py

# Needs uv. The peers are pinned apart, so that nobody installs JAX to run the tests.
lock:
	uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate pyproject.toml --group dev -o requirements.lock
	uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate --group peers -c requirements.lock -o benchmarks/requirements.lock

# Only what the package itself asks for, at the versions of the lock file
.venv/runnable: pyproject.toml requirements.lock
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable .
	$(BIN)/python -m compileall -q robust
	touch $@

.venv/installed: pyproject.toml requirements.lock
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-deps --no-compile -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --editable .
	$(BIN)/python -m compileall -q robust
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' .venv/lib || true  # pip would use one core, and do their tests too
	touch .venv/runnable $@

.venv/peers: .venv/installed benchmarks/requirements.lock
	$(BIN)/pip install --quiet --no-deps -r benchmarks/requirements.lock
	touch $@
