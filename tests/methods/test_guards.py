"""The columns of links.csv that steer the search away from what a queue model takes too lightly."""

from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, evaluate, solve
from hpcsignal.control.repeating import build_control
from tests.support import plain
from tests.support.cases import junction, random_network, random_plan, with_guards
from tests.support.problems import problem_of


def longest_red_s(result):
    caps = plain.capacities(result.scenario, result.plan.rows.tolist())
    return max(np.diff(np.flatnonzero([1, *own, 1])).max() - 1 for own in caps)


def blocked_s(result):
    trips = [entered for entered in plain.entries_of(result) if len(entered) == 3]
    return sum(block_s - feeder_s - 20 for feeder_s, block_s, _ in trips)


@pytest.mark.parametrize("samples", [0, 2])
def test_a_link_with_a_maximum_red_gets_green_though_nobody_waits(samples):
    options = Options(iterations=6, samples=samples)
    assert longest_red_s(solve(junction(), options)) > 500
    assert longest_red_s(solve(junction(max_red_s=150), options)) <= 150


def test_a_queue_is_kept_out_of_the_junction_before_a_link_that_is_to_stay_clear():
    free, clear = (solve(junction(keep_clear=own), Options(iterations=14)) for own in (False, True))
    assert blocked_s(clear) < blocked_s(free) / 4
    # The guard has a price. It shows in the objective, as a search may trade delay for changes.
    assert clear.objective_s >= free.objective_s


@pytest.mark.parametrize("seed", range(5))
def test_guards_change_no_reported_figure(seed):
    scenario = random_network(seed)
    guarded, plan = with_guards(scenario, seed), random_plan(scenario, seed, longest_s=70)
    assert evaluate(guarded, plan).summary == evaluate(scenario, plan).summary
    problem = problem_of(guarded, Options())
    loaded = problem.target.load(problem.greens(plan))
    assert loaded.delay_s == evaluate(scenario, plan).total_delay_s
    assert loaded.penalty_s > 0


def test_a_maximum_red_on_a_link_without_a_signal_asks_for_nothing():
    scenario = junction()
    max_red_s = np.where(scenario.links.signal < 0, 60.0, np.nan)
    guarded = replace(scenario, links=replace(scenario.links, max_red_s=max_red_s))
    assert solve(guarded, Options(iterations=2)).plan == solve(scenario, Options(iterations=2)).plan


def test_a_signal_that_is_marked_keeps_its_sequence_under_a_free_one():
    scenario = junction()
    marked = replace(
        scenario, phases=replace(scenario.phases, fixed_sequence=np.array([0, 1, 0], bool))
    )
    assert [
        build_control(one, Options()).phases["successors"][0] for one in (scenario, marked)
    ] == [2, 1]
