"""The prices that a city with bottlenecks adds to a step of a forward pass."""

import numpy as np
import pytest

from hpcsignal import Options
from hpcsignal.dnl.standard import load, new_loading
from hpcsignal.dnl.traffic import OUTSIDE, empty_state
from hpcsignal.phasetime.joining import plain_cycle
from hpcsignal.search.forward import Front, open_ended
from hpcsignal.search.jams import Jams, with_jams
from hpcsignal.search.solution import with_lights
from hpcsignal.search.solver import Effort, Task, solve
from tests.search.test_busy_periods import arrivals_of, crossroads
from tests.support.cases import random_network
from tests.support.problems import problem_of, setting_of

JAMS = Jams(soon_s=6, long_queue=8)


def jammed_step(seed):
    problem = problem_of(random_network(seed, 300, 300, rings=False), Options())
    schedule = plain_cycle(problem.control)
    state = problem.load(schedule, [120])[1].states[120]
    setting, departures = setting_of(problem), problem.target.traffic.departures
    return setting.network.steps, state, open_ended(setting, departures, Front(state, schedule), 40)


def plain_weights(routes, state, link_count):
    trips = [
        (ready_s, routes[step : step + routes["links_left"][step]])
        for _, step, ready_s in state.movers.tolist()
        if routes["link"][step] != OUTSIDE
    ]
    queues = [0] * link_count
    for ready_s, trip in trips:
        queues[trip["link"][0]] += ready_s < state.second
    shares = [[] for _ in queues]
    for ready_s, trip in trips:
        for number, link in enumerate(trip["link"]):
            if max(ready_s - state.second, 0) + trip["travel_s"][:number].sum() < JAMS.soon_s:
                ahead = max((queues[later] for later in trip["link"][number + 1 :]), default=0)
                shares[link].append(min(ahead / (8 + queues[link] / 2), 1))
    return [1 - JAMS.relief * np.mean(some or [0]) for some in shares]


@pytest.mark.parametrize("seed", range(8))
def test_a_wait_weighs_less_the_longer_the_queue_ahead(seed):
    routes, state, step = jammed_step(seed)
    arrivals = arrivals_of(random_network(seed, 300, 300, rings=False))[0]
    weights = with_jams(step, routes, state, JAMS, arrivals).network.links["wait_ms"] / 1000
    assert weights == pytest.approx(plain_weights(routes, state, len(weights)), abs=0.0011)


def test_only_an_overloaded_signals_critical_movements_have_much_of_a_price():
    def prices_s(scenario):
        arrivals, problem, _ = arrivals_of(scenario)
        setting, state = setting_of(problem), empty_state(problem.network, 0)
        front = Front(state, plain_cycle(problem.control))
        step = open_ended(setting, problem.target.traffic.departures, front, 40)
        jams = Jams(green_share=0.8, busy_share=0.1, usual_busy_s=75, power=2)
        left_ms = with_jams(step, setting.network.steps, state, jams, arrivals).left_ms
        return dict(zip(scenario.links.ids, (left_ms / 1000).tolist(), strict=True))

    # The busy period is 875 s. A vehicle needs 2 s of green, or 1 s on the two lanes to the north.
    assert prices_s(crossroads()) == {"east": 160, "west": 40, "north": 80, "right": 0}
    assert not any(prices_s(crossroads(lighter=2)).values())


def test_the_search_serves_more_of_a_link_whose_unserved_vehicles_have_a_price():
    def served(step, link):
        switches = solve(Task(step, Effort(200, 0, sweeps=2), [0]))
        steps = step.network.steps
        loading = new_loading(step.start, step.start.movers[:0], step.span.until_s, log=len(steps))
        load(step.network, with_lights(step._replace(switches=switches)).lights, loading)
        entries = loading.entries[: loading.tally["entries"][0]]
        return np.count_nonzero(steps["link"][entries["step"]] == link)

    gains = []
    for seed in range(4):
        step = jammed_step(seed)[2]
        links = step.network.links
        for link in np.flatnonzero(links["signal"] >= 0):
            priced = step._replace(left_ms=10**6 * (np.arange(len(links)) == link))
            gains.append(served(priced, link) - served(step, link))
    assert min(gains) >= 0
    assert max(gains) > 0
