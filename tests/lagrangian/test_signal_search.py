"""One signal's bound against a plain search that keeps every state."""

import random
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from hpcsignal import Options, solve
from hpcsignal.compile.stages import PHASE
from hpcsignal.dnl.capacity import factors
from hpcsignal.dnl.change import light_at, new_change
from hpcsignal.lagrangian.queues import lateness_s, new_queues
from hpcsignal.lagrangian.signal_search import CHANGE, Rules, good_timing, least_cost
from hpcsignal.model.builder import ScenarioBuilder
from tests.support.problems import proven_s

SECONDS = 22
BANDS_S = np.array([0, 2, 5])


def random_case(seed):
    """Return a signal's rules, and its two queues' capacities, arrivals and multipliers."""
    draw, numbers = random.Random(seed), np.random.default_rng(seed)
    caps = [np.rint(draw.choice((1500, 2500, 3600)) * factors(share, 0.5)) for share in np.eye(2)]
    ready_s = [np.flatnonzero(numbers.random(SECONDS) < rate) for rate in (0.6, 0.3)]
    multipliers = [numbers.integers(0, 1000, (len(seconds), len(BANDS_S))) for seconds in ready_s]
    rules = Rules(
        phases=np.array([(draw.randint(1, 2), draw.randint(3, 6), 1, 0) for _ in caps], PHASE),
        changes=np.array([(phase, 1 - phase, draw.randint(0, 1), 1) for phase in range(2)], CHANGE),
        all_phases=2,
        startup_s=0,
        penalty=draw.choice((0, 1000)),
        lead_s=0,
        opening=True,
    )
    return rules, np.array(caps, np.int32), ready_s, multipliers


def cost_of_waiting(multipliers, late_s):
    return int(multipliers[np.searchsorted(BANDS_S, late_s, "right") - 1])


def plain_least(rules, caps, ready_s, multipliers):
    @cache
    def rest(second, phase, age_s, backlogs):
        if second >= SECONDS:
            return 0
        (least_s, most_s), costs = rules.phases[phase].tolist()[:2], []
        *_, yellow_s, clearance_s = rules.changes[phase].tolist()
        change = new_change(phase, 1 - phase, 2, second, yellow_s, clearance_s, 0)
        ways = [(phase, age_s + 1, [phase], 0)] if age_s < most_s else []
        if age_s >= least_s:
            lights = [light_at(change, second + ahead) for ahead in range(clearance_s)]
            ways.append((1 - phase, 0, lights, rules.penalty * (second + clearance_s < SECONDS)))
        for following, age, lights, cost in ways:
            after = [*backlogs]
            for (now, light), queue in product(
                zip(range(second, SECONDS), lights, strict=False), (0, 1)
            ):
                after[queue] = max(
                    after[queue] + 3600 * (now in ready_s[queue]) - caps[queue, light], 0
                )
                arrived = np.count_nonzero(ready_s[queue] <= now)
                for vehicle in range(arrived - after[queue] // 3600, arrived):
                    cost += cost_of_waiting(
                        multipliers[queue][vehicle], now - ready_s[queue][vehicle]
                    )
            costs.append(cost + rest(second + len(lights), following, age, (*after,)))
        return min(costs)

    return min(rest(0, phase, 0, (0, 0)) for phase in range(2))


@pytest.mark.parametrize("seed", range(30))
def test_enough_labels_find_the_least_cost_and_fewer_stay_below_it(seed):
    rules, caps, ready_s, multipliers = case = random_case(seed)
    least, counts = plain_least(*case), np.array([*map(len, ready_s)])
    ready_s, multipliers = (
        np.hstack(ready_s).astype(np.int32),
        np.vstack(multipliers).astype(np.uint16),
    )
    queues = new_queues(caps, counts, ready_s, multipliers, BANDS_S, SECONDS)
    assert least_cost(rules, queues, 200, lambda: None) == least
    assert all(least_cost(rules, queues, width, lambda: None) <= least for width in (1, 2, 3, 4))

    greens, lights = good_timing(rules, queues, 200, lambda: None)
    late_s = lateness_s(caps, counts, ready_s, lights, np.zeros(0, np.uint16))
    waits = (
        cost_of_waiting(row, s)
        for row, late in zip(multipliers, late_s, strict=True)
        for s in range(late)
    )
    changes = np.count_nonzero(greens["start_s"][1:] < SECONDS)
    assert sum(waits) + changes * rules.penalty == least


def test_a_timing_shows_the_clearance_that_it_took_where_two_phases_have_several():
    """Under generalized timing, a change takes as long as the other signals' phases make it."""
    rules, caps, *_ = random_case(0)
    rules = rules._replace(
        phases=np.array([(1, 99, 1, 0)] * 2, PHASE),
        changes=np.array([(0, 1, 0, 1), (0, 1, 0, 4), (1, 0, 0, 1)], CHANGE),
    )
    counts, ready_s = np.array([1, 1]), np.array([9, 11], np.int32)
    queues = new_queues(caps, counts, ready_s, np.full((2, 3), 9000, np.uint16), BANDS_S, SECONDS)
    _, lights = good_timing(rules, queues, 20, lambda: None)
    assert lateness_s(caps, counts, ready_s, lights, np.zeros(0, np.uint16)).tolist() == [0, 0]


def signals_in_a_row(count, limits_s, **departures_s):
    """Vehicles of street a pass every signal. Those of b pass one each."""
    builder = ScenarioBuilder()
    for signal in map(str, range(count)):
        for street in "ab":
            nodes = (f"{street}{signal}", f"{street}{int(signal) + 1}")
            builder.add_link(street + signal, nodes, 1, 3600, 99, signal)
            builder.add_phase(signal, street, limits_s, [street + signal])
        for second in departures_s["b"]:
            builder.add_vehicle(f"b{signal}_{second}", second, ["b" + signal])
    for number, second in enumerate(departures_s["a"]):
        builder.add_vehicle(f"a{number}", second, [f"a{signal}" for signal in range(count)])
    return builder.build("row", 20)


def bound_s(scenario, stretch_s=3600, **options):
    return proven_s(scenario, Options(**options), proof_stretch_s=stretch_s)


def test_a_vehicles_delay_is_shared_among_its_signals_and_counted_once():
    """Five that leave together wait 0 to 4 s at the first signal, and are as late at the others."""
    scenario = signals_in_a_row(3, (1, 30, 0, 0), a=[0] * 5, b=[])
    assert bound_s(scenario, switch_penalty_s=0) == 10


def test_vehicles_of_several_weights_on_one_link_count_once_each():
    scenario = signals_in_a_row(2, (1, 30, 0, 0), a=[0], b=[0] * 4)
    ids, links = scenario.links.ids, scenario.routes.links.copy()
    links[np.isin(links, [ids.index("b0"), ids.index("b1")])] = ids.index("a0")
    scenario = replace(scenario, routes=replace(scenario.routes, links=links))
    # Nine now share the first link, and wait 0 to 8 s there. One goes on to the second signal.
    assert 30 <= bound_s(scenario, switch_penalty_s=0) <= 36


def test_changes_that_signals_make_together_are_not_counted_for_each():
    scenario = signals_in_a_row(3, (1, 30, 0, 0), a=[0], b=[9])
    assert (bound_s(scenario), bound_s(scenario, timing="generalized") <= 1) == (3, True)


def test_a_later_stretchs_first_green_may_be_about_to_end():
    assert bound_s(signals_in_a_row(1, (8, 30, 0, 0), a=[10], b=[11]), 10, switch_penalty_s=0) == 0


def test_a_later_stretchs_first_green_may_start_after_a_clearance():
    """A green of 8 s from second 12 serves everybody, and no change has to begin after 10."""
    scenario = signals_in_a_row(1, (1, 8, 0, 3), a=range(13, 20), b=[])
    assert bound_s(scenario, 10, switch_penalty_s=5) == 0


def test_the_changes_that_maximum_greens_force_on_an_empty_end_are_counted():
    scenario = replace(signals_in_a_row(1, (1, 8, 0, 2), a=[0], b=[]), horizon_s=1601)
    assert 159 <= bound_s(scenario) <= solve(scenario, Options(iterations=2)).objective_s == 160
