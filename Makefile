# Each target does its own set-up. All that is needed is Python 3.11 or later, and make.
PYTHON ?= python3
BIN := .venv/bin

# The tests start some hundred Python processes, each of which would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test soak warm-up older-kafka lint benchmarks pins clean

demo: .venv/requirements.installed
	$(BIN)/driftwire demo

# Most Kafka tests wait more than they compute, hence more processes than a small machine has cores.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 4 --dist loadgroup
test: .venv/requirements-test.installed
	$(MAKE) --no-print-directory --jobs 2 lint warm-up
	$(PYTEST)

# The other variants of scenarios that `test` runs once. It is not part of CI.
soak: warm-up
	$(PYTEST) -m soak

warm-up: .venv/requirements-test.installed
	$(BIN)/python -m tests.warm_up

# A short suite on the oldest Kafka that is supported, and on the last of the 3.x line. It is not part of CI.
SHORT := tests/kafka/test_old_clusters.py tests/kafka/test_resize.py tests/kafka/test_transactions.py \
	tests/kafka/test_sources.py -k 'not thousand and not wire_format'
older-kafka: .venv/requirements-test.installed
	$(BIN)/pytest --kafka 2.8.2 $(SHORT)
	$(BIN)/pytest --kafka 3.9.1 $(SHORT)

lint: .venv/requirements-test.installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs what the commands in benchmarks/ need.
benchmarks: .venv/requirements-test.installed
	$(BIN)/python -m pip install --quiet --constraint requirements.txt --editable '.[benchmarks]'

# Rewrites the pinned versions from pyproject.toml. Needs uv.
PIN := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate --extra local
pins:
	$(PIN) --extra test --output-file requirements-test.txt
	$(PIN) --constraint requirements-test.txt --output-file requirements.txt

clean:
	rm -rf .venv driftwire-data

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "driftwire needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

# uv is several times faster than pip, but does not read pip's settings, such as a mirror's address.
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
.venv/%.installed: %.txt pyproject.toml | $(BIN)/python
	@echo "Installing into .venv, once."
	$(PIP) uv && $(BIN)/uv pip install --quiet --python $(BIN)/python --requirement $< --editable . \
		|| $(PIP) --requirement $< --editable .
	@touch $@
