PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes, which need the bytecode that the first import of each module writes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs models leaderboard speed peers

demo: .venv/.installed
	@mkdir -p out
	$(BIN)/twin run evaporator-cane-stop --agent nn-mpc --out out/cane-stop.h5 --force
	$(BIN)/twin report out/cane-stop.h5 --force
	$(BIN)/twin bench evaporator-cane-stop --agent plant-pid --agent pid --agent nn-mpc --seeds 5 --jobs 2 --out out/comparison

# The one run fills the cache with the engine's kernels, which each worker would otherwise compile for itself.
test: .venv/.developing
	$(BIN)/twin run tanks-steps >/dev/null
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -q

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as a site that needs no network. Any warning or broken link fails it.
docs: .venv/.documenting
	$(BIN)/mkdocs build
	@echo "Open site/index.html"

# The networks that nn-mpc ships with, from the recipes beside them.
models: .venv/.installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/twin train evaporator-day --out scenarios/models/evaporator.safetensors --force
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/twin train evaporator-station --out scenarios/models/evaporator-station.safetensors --force
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/twin train furnace-delays --out scenarios/models/furnace.safetensors --force

leaderboard: .venv/.installed
	$(BIN)/python -m benchmarks.leaderboard

speed: .venv/.developing peers
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks

# The simulators and solvers that benchmarks/ compares with. Their pins clash with ours, so they live apart.
peers:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install -q -c constraints.txt -r benchmarks/peers/requirements.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	@touch $@

# Three in four installed modules are never imported, and pip would compile them all on one core.
.venv/.developing: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -c constraints.txt -e ".[dev]"
	@touch $@ .venv/.installed

.venv/.documenting: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q --no-compile -c constraints.txt -e ".[docs]"
	@touch $@ .venv/.installed
