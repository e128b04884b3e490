PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The baselines that `make bench` scores. All of them would take over three minutes.
QUICK := $(foreach name,zero pid dipole-inverse noda-mmh kalman,--policy $(name))

.PHONY: bench site leaderboards test test-all lint docs speed

bench: $(VENV)/.core
	$(BIN)/magswarm bench --task TrackNear --task FastDock $(QUICK)
	$(BIN)/magswarm board
	$(BIN)/magswarm bench --ladder Faults --policy noda-mmh --policy kalman --policy adaptive --episodes 59

site: docs
	$(BIN)/magswarm board leaderboards/published --out build/site --manual manual
	rm -rf build/site/manual
	cp -r build/manual build/site/manual
	rm -rf build/site/manual/.doctrees

leaderboards: $(VENV)/.core
	$(BIN)/python -m leaderboards.publish
	$(BIN)/magswarm board leaderboards/published --out build/site
	cp build/site/pictures/ladders.svg docs/images

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -q -m "not slow"

test-all: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -q

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -W --keep-going docs build/manual

speed: $(VENV)/.dev
	$(BIN)/pip install -q -e '.[speed]'
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "magswarm needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: setup.cfg | $(BIN)/python
	$(BIN)/pip install -q -e .
	@touch $@

# The newest release of a package may have no wheel for this Python, and building one can need other toolchains.
$(VENV)/.dev: setup.cfg constraints.txt | $(BIN)/python
	$(BIN)/pip install -q --prefer-binary -c constraints.txt -e '.[dev,learn,jax,onnx,cluster]'
	@touch $@ $(VENV)/.core
