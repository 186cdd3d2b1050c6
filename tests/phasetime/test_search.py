import math
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from hpcsignal import Options
from hpcsignal.control.repeating import build_control
from hpcsignal.phasetime.schedule import is_legal, plan_of
from tests.support import plain
from tests.support.cases import random_network
from tests.support.problems import signal_problem_of
from tests.support.rules import broken_control_rules, limits


def random_prices(priced, seed):
    random, shape = np.random.default_rng(seed), priced.no_prices().shape
    return (random.integers(0, 4000, shape) * (random.random(shape) < 0.4)).astype(np.int32)


def arc_by_arc(scenario, options, prices, members):
    """Try every arc (phase, start, next phase, its start) of some signals' network."""
    horizon_s, controlled = scenario.horizon_s, np.flatnonzero(scenario.links.signal >= 0).tolist()
    counts = [len(scenario.phase_ids(signal)) for signal in members]
    share = cache(lambda link, phase: plain.share(scenario, link, phase, options.permissive))

    @cache
    def earned(signal, start_s, before, phase, after, *times):
        totals = np.zeros(horizon_s + 99)
        for row, link in enumerate(controlled):
            if scenario.links.signal[link] == signal:
                was = None if before is None else share(link, before)
                factors = plain.row_factors(
                    scenario, link, was, share(link, phase), share(link, after), *times
                )
                for second, factor in enumerate(factors[: horizon_s - start_s], start_s):
                    totals[second] += prices[row, second] * round(
                        scenario.links.capacity_vph[link] * factor
                    )
        return np.ceil(totals / 3600).sum()

    @cache
    def cost_from(before, phases, start_s):
        own = [
            limits(scenario, s, p) for s, p, n in zip(members, phases, counts, strict=True) if n > 1
        ]
        least, most, yellow, all_red = zip(*own or [(1, 999, 0, 0)], strict=True)
        most = min(most) if options.max_green else horizon_s
        was = [b if b != p else None for b, p in zip(before, phases, strict=True)]
        best = math.inf
        if horizon_s - start_s <= most:
            rows = zip(members, was, phases, strict=True)
            best = -sum(earned(s, start_s, b, p, p, horizon_s - start_s, 0, 0) for s, b, p in rows)
        for after in product(*map(range, counts)):
            steps = {(a - p) % n for a, p, n in zip(after, phases, counts, strict=True)}
            if after == phases or (options.sequence == "fixed" and max(steps) > 1):
                continue
            for green_s in range(min(least), min(most + 1, horizon_s - start_s)):
                next_s = start_s + green_s + max(yellow) + max(all_red)
                cut = next_s >= horizon_s
                cost = 0 if cut else options.switch_penalty_ms + cost_from(phases, after, next_s)
                for s, b, p, a in zip(members, was, phases, after, strict=True):
                    a = None if cut and a != p else a
                    cost -= earned(s, start_s, b, p, a, green_s, max(yellow), max(all_red))
                best = min(best, cost)
        return best

    return min(cost_from(phases, phases, 0) for phases in product(*map(range, counts)))


@pytest.mark.parametrize("seed", range(24))
def test_the_fast_search_agrees_with_an_arc_by_arc_search(seed):
    scenario = random_network(seed, horizon_s=22)
    scenario = replace(scenario, startup_lost_s=min(scenario.startup_lost_s, 1))
    options = Options(
        timing=("independent", "generalized")[seed % 2],
        sequence="fixed" if seed % 3 == 0 else "free",
        max_green=seed % 5 > 0,
        switch_penalty_s=seed % 4 / 2,
    )
    priced = signal_problem_of(scenario, options)
    prices, signals = random_prices(priced, seed), list(range(len(scenario.signal_ids)))
    cohorts = [signals] if options.generalized else [[signal] for signal in signals]
    expected = sum(arc_by_arc(scenario, options, prices, members) for members in cohorts)
    assert priced.search(prices, ages=False)[0] == expected


@pytest.mark.parametrize("seed", range(30))
def test_appendix_b_keeps_every_signals_own_limits(seed):
    scenario = random_network(seed)
    options = Options(timing="generalized", sequence=("free", "fixed")[seed % 2])
    priced = signal_problem_of(scenario, options)
    prices = random_prices(priced, seed)
    cost_ms, schedule = priced.search(prices, ages=True)
    assert is_legal(priced.control, schedule)
    assert not broken_control_rules(
        scenario, plan_of(priced.control, schedule).rows.tolist(), options
    )
    assert cost_ms >= priced.search(prices, ages=False)[0]


def test_algorithm_one_gives_peachtree_64_phases(peachtree):
    control = build_control(peachtree, Options(timing="generalized"))
    assert len({*map(tuple, control.local.tolist())}) == len(control.stages) == 64
    assert {*control.stages[["min_green_s", "max_green_s"]].tolist()} == {(5, 50)}
    assert {*control.clearances.ravel().tolist()} == {(4, 7)}
