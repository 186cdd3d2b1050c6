"""No kernel reads or writes outside an array."""

import os
import re
import subprocess
import sys

import pytest

from hpcsignal import Options, evaluate, read_scenario, solve
from hpcsignal.model.methods import METHODS
from tests.support.cases import ROOT
from tests.support.odd_scenarios import CASES


@pytest.mark.parametrize(
    ("case", "method", "rules"),
    [
        ("long-clearance", "hybrid", {}),
        ("long-clearance", "lagrangian", {"sequence": "fixed"}),
        ("one-signal", "hybrid", {"max_green": False}),
        ("junction", "hybrid", {}),
    ],
)
def test_generalized_timing_takes_one_signal_and_long_clearances(case, method, rules):
    scenario = read_scenario(CASES / case)
    options = Options(method=method, timing="generalized", iterations=2, threads=1, **rules)
    result = solve(scenario, options)
    assert 0 < result.lower_bound_s <= result.objective_s
    assert evaluate(scenario, result.plan, options).summary["obeys_rules"]


@pytest.mark.long
def test_every_method_stays_inside_its_arrays_on_odd_scenarios(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "tests.support.odd_scenarios", "0", "80"],
        cwd=ROOT,
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    finished = dict(re.findall(r"^(\S+) finished (\d+)$", done.stdout, re.MULTILINE))
    assert [method for method in METHODS if int(finished[method]) < 5] == []
