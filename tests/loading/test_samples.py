import numpy as np

from hpcsignal import Options, evaluate, solve
from hpcsignal.loading.samples import sampled
from hpcsignal.loading.traffic import build_traffic
from hpcsignal.parallel.slices import SlicedTraffic
from tests.support.problems import problem_of


def test_samples_side_by_side_give_the_sum_of_their_delays(peachtree):
    problem = problem_of(peachtree, Options(samples=3, seed=5))
    greens = problem.greens(peachtree.field_plan)
    alone = [
        SlicedTraffic(problem.team, "one", sampled(problem.nominal.traffic, 5, [sample], 0.1), 1400)
        .load(greens)
        .delay_s
        for sample in range(3)
    ]
    assert len({*alone}) == 3
    assert problem.target.load(greens).delay_s == sum(alone)


def test_a_sample_moves_departures_and_speeds_a_little(peachtree):
    traffic = build_traffic(peachtree)
    sample = sampled(traffic, 0, [0], 0.1)
    assert np.abs(sample.departures["ready_s"] - traffic.departures["ready_s"]).max() == 1
    ratios = sample.network.steps["travel_s"].reshape(5, -1).sum(axis=1)
    ratios = ratios / traffic.network.steps["travel_s"].sum()
    assert np.allclose(ratios, [1 / 0.9, 1 / 0.95, 1, 1 / 1.05, 1 / 1.1], atol=0.02)


def test_a_plan_for_samples_holds_up_better_on_fresh_ones(peachtree):
    robust = solve(peachtree, Options(samples=6, iterations=6))
    exact = solve(peachtree, Options(iterations=6))
    brittle = evaluate(peachtree, exact.plan, Options(samples=6)).summary["samples"]
    assert robust.summary["samples"]["fresh_mean_delay_s"] < brittle["fresh_mean_delay_s"]
    assert robust.total_delay_s == evaluate(peachtree, robust.plan).total_delay_s
