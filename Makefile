PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup run test lint bench results

setup: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

run: setup
	$(BIN)/python train.py $(ARGS)

test: setup
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv-peers/.installed: benchmarks/install_peers.sh
	benchmarks/install_peers.sh .venv-peers
	touch $@

bench: setup .venv-peers/.installed
	$(BIN)/python -m benchmarks.speed $(if $(PHYSIONET),--physionet "$(PHYSIONET)") $(ARGS)
	$(BIN)/python benchmarks/stream_latency.py

results: setup
	$(BIN)/python benchmarks/results_page.py outputs/results
