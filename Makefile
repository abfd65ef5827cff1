PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint bench soak figures docs gallery samples train train-judge

install: .venv/installed

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vidfix needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q vidfix
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

.venv/installed-train: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[train]'
	touch $@

demo: install
	mkdir -p build
	$(BIN)/vidfix run -y --config rain --side-by-side sample_videos/rain.mp4 build/demo.mp4

test: .venv/installed-dev
	$(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.stages
	$(BIN)/python -m benchmarks.cores
	$(BIN)/python -m benchmarks.runs
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.devices
	$(BIN)/python -m benchmarks.chunks
	$(BIN)/python -m benchmarks.latency
	$(BIN)/python -m benchmarks.cameras

soak: .venv/installed-dev
	$(BIN)/python -m benchmarks.soak

figures: install
	$(BIN)/python -m benchmarks.quality

docs: install
	$(BIN)/python -m docs.tools.reference

gallery: install
	$(BIN)/python -m docs.tools.gallery

samples: install
	$(BIN)/python -m sample_videos.make

train: .venv/installed-train
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m training $(FOOTAGE)

train-judge: .venv/installed-train
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m training.judge $(FOOTAGE)
