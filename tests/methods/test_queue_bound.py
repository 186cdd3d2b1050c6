"""One signal's bound against a plain search that keeps every state."""

import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hpcsignal import Options
from hpcsignal.bounds import signal_bound
from hpcsignal.bounds.queue_bound import CHANGE, Queues, least_cost_ms
from hpcsignal.loading.capacity import factors
from hpcsignal.loading.change import light_at, new_change
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.signals.tables import PHASE
from tests.support.problems import problem_of

SECONDS = 22


def random_queues(seed):
    draw, shares = random.Random(seed), np.eye(2)
    caps = [np.rint(draw.choice((1500, 2500, 3600)) * factors(own, 0.5)) for own in shares]
    return Queues(
        arrivals=(np.random.default_rng(seed).random((SECONDS, 2)) < (0.6, 0.3)).astype(np.int32),
        caps=np.array(caps, np.int32).T.copy(),
        weights_ms=np.array([draw.choice((250, 1000)) for _ in shares], np.int32),
        phases=np.array([(draw.randint(1, 2), draw.randint(3, 6), 1, 0) for _ in shares], PHASE),
        changes=np.array([(phase, 1 - phase, draw.randint(0, 1), 1) for phase in range(2)], CHANGE),
        all_phases=2,
        startup_s=0,
        penalty_ms=draw.choice((0, 1000)),
        lead_s=0,
        opening=True,
    )


def plain_least_ms(queues):
    @cache
    def rest_ms(second, phase, age_s, backlogs):
        if second >= SECONDS:
            return 0
        (least_s, most_s), costs_ms = queues.phases[phase].tolist()[:2], []
        *_, yellow_s, clearance_s = queues.changes[phase].tolist()
        change = new_change(phase, 1 - phase, 2, second, yellow_s, clearance_s, 0)
        ways = [(phase, age_s + 1, [phase], 0)] * (age_s < most_s)
        if age_s >= least_s:
            lights = [light_at(change, second + ahead) for ahead in range(clearance_s)]
            ways.append(
                (1 - phase, 0, lights, queues.penalty_ms * (second + clearance_s < SECONDS))
            )
        for following, age, lights, cost_ms in ways:
            own = np.array(backlogs)
            for light, arrivals in zip(lights, queues.arrivals[second:], strict=False):
                own = np.maximum(own + 3600 * arrivals - queues.caps[light], 0)
                cost_ms += int(own // 3600 @ queues.weights_ms)
            costs_ms.append(
                cost_ms + rest_ms(second + len(lights), following, age, (*own.tolist(),))
            )
        return min(costs_ms)

    return min(rest_ms(0, phase, 0, (0, 0)) for phase in range(2))


@pytest.mark.parametrize("seed", range(30))
def test_enough_labels_find_the_least_cost_and_fewer_stay_below_it(seed):
    queues = random_queues(seed)
    least_ms = plain_least_ms(queues)
    assert least_cost_ms(queues, 200, lambda: None) == least_ms
    assert all(least_cost_ms(queues, width, lambda: None) <= least_ms for width in (1, 2, 3, 4))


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


def bound_s(scenario, **options):
    return signal_bound.signal_bound_ms(problem_of(scenario, Options(**options)))[0] / 1000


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


def test_a_later_stretchs_first_green_may_be_about_to_end(monkeypatch):
    monkeypatch.setattr(signal_bound, "_STRETCH_S", 10)
    assert bound_s(signals_in_a_row(1, (8, 30, 0, 0), a=[10], b=[11]), switch_penalty_s=0) == 0


def test_a_later_stretchs_first_green_may_start_after_a_clearance(monkeypatch):
    """A green of 8 s from second 12 serves everybody, and no change has to begin after 10."""
    monkeypatch.setattr(signal_bound, "_STRETCH_S", 10)
    scenario = signals_in_a_row(1, (1, 8, 0, 3), a=range(13, 20), b=[])
    assert bound_s(scenario, switch_penalty_s=5) == 0
