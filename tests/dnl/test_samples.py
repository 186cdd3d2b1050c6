from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import Options, evaluate, solve
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.dnl.samples import sampled
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.parallel.slices import SlicedTraffic
from tests.support.problems import problem_of


def trip_times_s(traffic):
    steps = traffic.network.steps
    return np.array(
        [
            steps["travel_s"][first : first + steps["links_left"][first]].sum()
            for first in traffic.departures["step"]
        ]
    )


def one_road(vehicles, single_file=False):
    builder = ScenarioBuilder()
    builder.add_link("road", ("a", "b"), 100, 10**5, 999, single_file=single_file)
    builder.add_link("exit", ("b", "c"), 1, 10**5, 999)
    for number, depart_s in enumerate(vehicles):
        builder.add_vehicle(f"v{number}", depart_s, ["road", "exit"])
    return builder.build("road", horizon_s=2000)


def test_samples_side_by_side_give_the_sum_of_their_delays(peachtree):
    problem = problem_of(peachtree, Options(samples=3, seed=5))
    greens, traffic = problem.greens(peachtree.field_plan), problem.target.traffic
    sample = traffic.network.steps["link"][traffic.departures["step"]] // len(peachtree.links.ids)
    parts = [traffic._replace(departures=traffic.departures[sample == own]) for own in range(3)]
    alone = [SlicedTraffic(problem.pool, "one", part, 1400).load(greens).delay_s for part in parts]
    assert len({*alone}) == 3
    assert problem.target.load(greens).delay_s == sum(alone)


def test_nine_samples_give_a_vehicle_each_speed_once_and_move_its_departure_a_little():
    scenario = one_road([50])
    samples = sampled(build_traffic(scenario), scenario, [0], 9)
    times_s = sorted(trip_times_s(samples))
    assert (len({*times_s}), times_s[0], times_s[4], times_s[-1]) == (9, 92, 101, 112)
    assert sorted(samples.departures["ready_s"]) == [49] * 3 + [50] * 3 + [51] * 3


def test_in_single_file_no_sampled_vehicle_overtakes():
    def overtaking(single_file):
        scenario = replace(one_road(range(0, 400, 4), single_file), speed_spread=0.2)
        problem = problem_of(scenario, Options(samples=1))
        entries = problem.target.load_customized().entries
        on_road = problem.target.traffic.network.steps["links_left"][entries["step"]] == 2
        return np.count_nonzero(np.diff(entries["leave_s"][on_road]) < 0)

    assert overtaking(single_file=False) > 10
    assert overtaking(single_file=True) == 0


@pytest.mark.long
def test_a_plan_for_samples_holds_up_better_on_fresh_ones(peachtree):
    robust = solve(peachtree, Options(samples=6, iterations=3))
    exact = solve(peachtree, Options(iterations=3))
    brittle = evaluate(peachtree, exact.plan, Options(samples=6)).summary["samples"]
    assert robust.summary["samples"]["fresh_mean_delay_s"] < brittle["fresh_mean_delay_s"]
    assert robust.total_delay_s == evaluate(peachtree, robust.plan).total_delay_s
