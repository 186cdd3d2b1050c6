from itertools import accumulate

import numpy as np
import pytest

from hpcsignal import Options
from hpcsignal.dnl.priced import price_rows
from tests.support import plain
from tests.support.cases import random_network
from tests.support.problems import problem_of


@pytest.mark.parametrize("seed", range(8))
def test_the_customized_loading_ignores_only_the_signal_links_capacity(seed):
    scenario = random_network(seed)
    caps = [
        [10**9 if signal >= 0 else round(capacity)] * scenario.horizon_s
        for signal, capacity in zip(scenario.links.signal, scenario.links.capacity_vph, strict=True)
    ]
    expected = plain.load(scenario, caps)
    loaded = problem_of(scenario, Options(threads=2)).nominal.load_customized()
    entries = np.sort(loaded.entries, order=["number", "step"])
    assert entries["enter_s"].tolist() == [second for own in expected for second in own]
    assert loaded.delay_s == plain.delay(scenario, expected)


@pytest.mark.parametrize("seed", range(8))
def test_each_vehicle_finds_its_cheapest_way_through_the_prices(seed):
    scenario = random_network(seed, vehicles=25, horizon_s=40)
    problem = problem_of(scenario, Options(threads=2))
    rows = price_rows(problem.nominal.traffic.network)
    prices = np.random.default_rng(seed).integers(0, 6000, (rows.max() + 1, 40), np.int32)
    padded = np.pad(prices, ((0, 0), (0, 100)))
    expected = 0
    for path, second in zip(plain.paths(scenario), scenario.vehicles.depart_s, strict=True):
        costs = [1000 * late for late in range(40)]
        for link in path:
            here = padded[rows[link], second : second + 40] * (rows[link] >= 0)
            cheapest = accumulate((cost - 1000 * late for late, cost in enumerate(costs)), min)
            costs = [cost + 1000 * late + here[late] for late, cost in enumerate(cheapest)]
            second += scenario.links.free_flow_s[link]
        expected += min(costs)
    cost_ms, entries = problem.nominal.respond(prices)
    assert cost_ms == expected
    assert 0 < prices[tuple(entries.T)].sum() <= cost_ms
