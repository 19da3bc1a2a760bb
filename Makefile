# Each target makes the environment that it needs.
PYTHON ?= python3
# The release that the shipped models were trained with. To test with another: make test TORCH=torch
TORCH ?= torch==2.13.0; python_version >= '3.11'
PIP = -m pip install --quiet --disable-pip-version-check

.PHONY: simulate test lint quick-tests test-all models reference

simulate: .venv-runtime/ready
	@.venv-runtime/bin/risbeam simulate

# mypy keeps only one core busy, so it runs beside the tests.
test: .venv/ready
	$(MAKE) --no-print-directory --jobs 2 lint quick-tests

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

quick-tests: .venv/ready
	.venv/bin/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

# Adds the slowest cases. Run it before a release, and after a change to a model.
# OpenVINO comes without its dependencies, one of which sends usage statistics.
test-all: test
	.venv/bin/python $(PIP) --no-deps openvino
	.venv/bin/pytest -n auto --maxprocesses 4 -m slow

reference: .venv/ready
	.venv/bin/python -X utf8 docs/make_reference.py > docs/reference.md

# Trains and exports every shipped model again.
models: .venv/ready
	mkdir -p build
	set -e; for name in $$(ls artifacts/risbeam_artifacts | grep -v _); do \
	  .venv/bin/risbeam train $$name --out build/$$name.npz --force; \
	  .venv/bin/risbeam export build/$$name.npz --out artifacts/risbeam_artifacts/$$name --force; \
	done

.venv-runtime/ready: pyproject.toml
	$(PYTHON) -m venv .venv-runtime
	.venv-runtime/bin/python $(PIP) -e .
	@touch $@

# Most of torch is never imported, so compiling all of it would only take time.
.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python $(PIP) --no-compile "$(TORCH)" -e ".[dev]"
	@touch $@
