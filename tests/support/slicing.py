"""Cases for the sliced loadings, shared by the tests on threads and on ranks."""

from dataclasses import replace

import numpy as np

from hpcsignal import Options, evaluate
from hpcsignal.driver.result import record_of
from tests.support.cases import corridor, random_network, random_plan, with_guards
from tests.support.problems import problem_of


def _in_bursts(later_s):
    scenario = random_network(3, horizon_s=900)
    depart_s = np.full_like(scenario.vehicles.depart_s, later_s)
    depart_s[:5] = 7
    return replace(scenario, vehicles=replace(scenario.vehicles, depart_s=depart_s))


CASES = {
    "light": lambda: corridor(minutes=60, load=0.1),
    "jam": lambda: replace(corridor(minutes=60, load=2.5), horizon_s=3000, horizon_stated=True),
    "empty slices": lambda: _in_bursts(600),
    "no slices": lambda: _in_bursts(7),
    "more ranks than work": lambda: random_network(1, vehicles=1),
    **{f"random {seed}": lambda seed=seed: random_network(seed, 200, 900) for seed in range(4)},
}


def check_against_serial(name, threads, pool=None):
    scenario = CASES[name]()
    plan = random_plan(scenario, 0)
    serial = evaluate(scenario, plan)
    options = Options(max_wait_s=20)
    problem = problem_of(scenario, replace(options, threads=threads), pool)
    alone = problem_of(scenario, options)
    assert np.array_equal(problem.trajectories(plan), record_of(serial).enter_s)
    cuts_s = [scenario.horizon_s // 3, scenario.horizon_s // 2]
    for greens in (None, problem.greens(plan)):
        sliced, whole = (one.nominal.load(greens, cuts_s) for one in (problem, alone))
        _assert_same(sliced, whole, cuts_s)
    assert (sliced.delay_s, sliced.unfinished) == (serial.total_delay_s, serial.unfinished)
    return sliced.rounds


def check_guarded_samples_against_serial(seed, threads, pool=None):
    scenario = with_guards(random_network(seed, 200, 900), seed)
    plan, options = random_plan(scenario, 0, longest_s=70), Options(samples=2)
    problem = problem_of(scenario, replace(options, threads=threads), pool)
    alone = problem_of(scenario, options)
    _assert_same(*(one.target.load(one.greens(plan), [300]) for one in (problem, alone)), [300])


def _assert_same(sliced, whole, cuts_s):
    for name in ("delay_s", "penalty_s", "unfinished", "last_move_s"):
        assert getattr(sliced, name) == getattr(whole, name)
    assert all(sliced.states[second].same_as(whole.states[second]) for second in cuts_s)
