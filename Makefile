PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint benchmarks

# Exit code 3 is the alarm: the simulated bridge is damaged on purpose.
demo: .venv/has-package
	rm -rf demo/bridge.*
	$(BIN)/wimf-hpc simulate bridge -o demo/bridge.zarr --damage 0.1 --fault gain --fault-sensor 50
	$(BIN)/wimf-hpc process demo/bridge.zarr --job jobs/bridge.toml
	$(BIN)/wimf-hpc nightly jobs/bridge.toml --archive demo/bridge.zarr || [ $$? -eq 3 ]

# The kernels are compiled first, so that the test processes do not each do it.
test: .venv/has-dev
	$(BIN)/python -m pytest --quiet wimf_hpc
	$(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile tests

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/has-benchmarks
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-package: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(PIP) --editable '.[$*]'
	touch $@
