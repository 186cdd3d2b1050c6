PYTHON ?= python3
RANKS ?= 2
BIN := .venv/bin
READY := .venv/installed
STUDY := $(BIN)/mpiexec -n $(RANKS) $(BIN)/hpcsignal study
# With `-m mpi4py`, a rank that fails ends the others instead of leaving them waiting.
MPI_TESTS := $(BIN)/python -m mpi4py -m pytest -q -x -p no:cacheprovider --only-mpi tests/mpi
# These need a launcher, Slurm or a browser, and each has a step of its own.
APART := --ignore tests/mpi --ignore tests/slurm --ignore tests/report/browser

.PHONY: run test test-long test-oldest test-browser test-slurm paper lint clean

run: $(READY)
	$(BIN)/mpiexec -n $(RANKS) $(BIN)/hpcsignal run jobs/peachtree.toml --out runs/peachtree --fresh

test: $(READY)
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not long" $(APART)
	$(BIN)/mpiexec -n 2 $(MPI_TESTS)

test-long: $(READY)
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m long $(APART)
	$(BIN)/mpiexec -n 3 $(MPI_TESTS)

test-oldest:
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[a-z0-9-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' > .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint .venv-oldest/pins.txt --editable '.[mpich,traces,learning]' pytest pytest-mpi pandas
	.venv-oldest/bin/python -m pytest -q -m oldest $(APART)

test-browser: $(READY)
	tests/report/browser/install.sh
	$(BIN)/python -m pytest -q tests/report/browser

test-slurm: $(READY)
	tests/slurm/install.sh
	$(BIN)/python -m pytest -q tests/slurm

paper: $(READY)
	$(STUDY) jobs/studies/paper_small_cases.toml --out runs/paper/small_cases
	$(STUDY) jobs/studies/paper_experiment_two.toml --out runs/paper/experiment_two
	$(BIN)/hpcsignal scale strong jobs/experiment_two/scenario_one_permissive.toml \
		--iterations 200 --out runs/paper/fig_18

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv .venv-oldest .mypy_cache .pytest_cache .ruff_cache

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hpcsignal needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[mpich,sumo,dev]'
	touch $@
