PYTHON ?= python3
RANKS ?= 2
BIN := .venv/bin
READY := .venv/installed
# With `-m mpi4py`, a rank that fails ends the others instead of leaving them waiting.
MPI_TESTS := $(BIN)/python -m mpi4py -m pytest -q -x -p no:cacheprovider --only-mpi tests/mpi

.PHONY: run test test-slurm paper lint clean

run: $(READY)
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/hpcsignal run jobs/peachtree.toml --out runs/peachtree --fresh

test: $(READY)
	$(BIN)/python -m pytest -q -n 2 --dist worksteal --ignore tests/mpi --ignore tests/slurm
	$(BIN)/mpiexec -n 2 $(MPI_TESTS)
	$(BIN)/mpiexec -n 3 $(MPI_TESTS)

test-slurm: $(READY)
	tests/slurm/install.sh
	$(BIN)/python -m pytest -q tests/slurm

paper: $(READY)
	$(BIN)/python -m benchmarks.paper runs/paper

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hpcsignal needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[mpich,sumo,dev]'
	touch $@
