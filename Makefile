PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup run test lint docs serve-docs pictures pins bench gpu results replication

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

# Into build/site. A broken link or anchor fails it. Its tools need Python 3.11.5, so setup leaves them out.
docs: setup
	$(BIN)/pip install --quiet -c constraints.txt -e ".[docs]"
	$(BIN)/python -m docs.tools.site_pages
	$(BIN)/zensical build --clean

serve-docs: docs
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site

# The manual's diagrams, and the tutorials' outputs and pictures.
pictures: setup
	$(BIN)/python -m docs.tools.diagrams
	$(BIN)/python -m docs.tools.tutorials $(ARGS)

# Whether constraints.txt resolves to wheels for the oldest and newest Python, on each platform.
pins: setup
	$(BIN)/pip install --quiet uv
	for platform in x86_64-manylinux_2_28 aarch64-apple-darwin x86_64-pc-windows-msvc; do \
	  for python in 3.11.0 3.14.2; do \
	    MACOSX_DEPLOYMENT_TARGET=14.0 $(BIN)/uv pip compile --quiet pyproject.toml --extra dev \
	      -c constraints.txt --only-binary :all: --prerelease allow --python $(BIN)/python \
	      --python-version $$python --python-platform $$platform >/dev/null || exit 1; \
	  done; \
	done

.venv-peers/.installed: benchmarks/install_peers.sh
	benchmarks/install_peers.sh .venv-peers
	touch $@

bench: setup .venv-peers/.installed
	$(BIN)/python -m benchmarks.speed $(if $(PHYSIONET),--physionet "$(PHYSIONET)") $(ARGS)
	$(BIN)/python benchmarks/stream_latency.py

# Checks every network on this machine's GPUs against the CPU, and times them. It downloads nothing.
gpu: setup
	$(BIN)/python -m benchmarks.gpu $(ARGS)

# IV2B names the folder of the reduced 2b copy; MNE_DATA is where downloads are kept.
results: setup
	$(BIN)/python -m benchmarks.results "$(or $(IV2B),$(error Name the folder of the 2b copy, as in IV2B=PATH))" \
	  "$(or $(MNE_DATA),$(HOME)/mne_data)" $(ARGS)

# IV2B may name the folder of the reduced 2b copy; MNE_DATA is where downloads are kept.
replication: setup
	$(BIN)/python -m benchmarks.replication "$(or $(IV2B),public)" "$(or $(MNE_DATA),$(HOME)/mne_data)" $(ARGS)
