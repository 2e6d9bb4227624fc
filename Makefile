PYTHON ?= python3
BIN := .venv/bin
SEED ?= 1

.PHONY: demo test lint stack-up stack-down bench bench-speed bench-accuracy bench-studies chaos pin

demo: .venv/installed
	$(BIN)/gatetwin demo

test: lint
	deploy/test-tools.sh
	$(BIN)/python -m deploy.stack run -- $(BIN)/pytest -n 3 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

stack-up: .venv/installed
	$(BIN)/python -m deploy.stack up

stack-down: .venv/installed
	$(BIN)/python -m deploy.stack down

bench: bench-speed bench-accuracy bench-studies

bench-speed: .venv/installed
	$(BIN)/python -m benchmarks.filter_speed
	$(BIN)/python -m benchmarks.backfill
	$(BIN)/python -m deploy.stack run -- $(BIN)/python -m benchmarks.live

bench-accuracy: .venv/installed
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.remaining_life
	$(BIN)/python -m benchmarks.life_cycle
	$(BIN)/python -m benchmarks.alerts
	$(BIN)/python -m benchmarks.ratings 50

bench-studies: .venv/installed
	$(BIN)/python -m benchmarks.damage
	$(BIN)/python -m benchmarks.network
	$(BIN)/python -m benchmarks.modes 10
	$(BIN)/python -m benchmarks.value seeds
	$(BIN)/python -m benchmarks.value twin
	$(BIN)/python -m benchmarks.value gauges

chaos: .venv/installed-dev
	$(BIN)/python -m deploy.chaos --seed $(SEED)
	$(BIN)/python -m tests.services.embedded.faults --faults 24 --seed $(SEED)

# Rewrites constraints.txt from what is installed.
pin: .venv/installed-dev
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gatetwin needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@ .venv/installed
