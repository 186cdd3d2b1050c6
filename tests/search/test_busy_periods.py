"""Foreseeing how long a signal stays overloaded, from the arrivals under the plan in hand."""

import numpy as np
import pytest

from hpcsignal import Options
from hpcsignal.evaluation.trajectories import waits
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.phasetime.joining import plain_cycle
from hpcsignal.phasetime.schedule import plan_of
from hpcsignal.search import busy_periods
from hpcsignal.search.busy_periods import arrivals_under, busy_periods_s
from tests.support.cases import random_network
from tests.support.problems import problem_of

# For ten minutes, by link: the seconds between two vehicles, its capacity and its phases.
STREETS = {
    "east": (3, 1800, "a"),
    "west": (6, 1800, "a"),
    "north": (2, 3600, "b"),
    "right": (2, 1800, "ab"),
}


def crossroads(lighter=1):
    builder = ScenarioBuilder()
    for name, (every_s, capacity_vph, _) in STREETS.items():
        builder.add_link(name, (f"{name}0", f"{name}1"), 1, capacity_vph, 9, "signal")
        for second in range(0, 600, every_s * lighter):
            builder.add_vehicle(f"{name}{second}", second, [name])
    for phase in "ab":
        served = [name for name, street in STREETS.items() if phase in street[2]]
        builder.add_phase("signal", phase, (5, 60, 3, 2), served)
    return builder.build("crossroads", horizon_s=2400)


def arrivals_of(scenario):
    problem = problem_of(scenario, Options())
    plan = plan_of(problem.control, plain_cycle(problem.control))
    return (
        arrivals_under(problem.target.traffic, problem.control, problem.greens(plan)),
        problem,
        plan,
    )


def foreseen(scenario, second, queues=None):
    arrivals = arrivals_of(scenario)[0]
    ids = scenario.links.ids
    waiting = np.array([(queues or {}).get(name, 0) for name in ids])
    busy_s, critical = busy_periods_s(arrivals, waiting, second, green_share=0.8)
    names = [ids[link] for link in arrivals.links]
    return {*busy_s.tolist()}, dict(zip(names, critical.tolist(), strict=True))


def test_a_busy_period_is_the_green_of_the_critical_movements_over_the_share_of_green():
    # East needs 200 x 2 s, and north 300 x 1 s. The right turn needs no green of its own.
    assert foreseen(crossroads(), 0) == ({700 / 0.8}, {"east": 1, "west": 0.5, "north": 1})


def test_a_queue_can_make_another_movement_critical():
    busy_s, critical = foreseen(crossroads(), 600, {"east": 10, "west": 40, "north": 20})
    assert (busy_s, critical) == ({(80 + 20) / 0.8}, {"east": 0.25, "west": 1, "north": 1})


def test_a_signal_with_room_has_no_busy_period():
    assert foreseen(crossroads(lighter=2), 0)[0] == {0}


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5])  # under 2, no links compete
def test_the_counts_are_those_of_the_plans_trajectories_in_any_stretches(seed, monkeypatch):
    monkeypatch.setattr(busy_periods, "_STRETCH_S", 60)
    scenario = random_network(seed, 300, 300, rings=False)
    arrivals, problem, plan = arrivals_of(scenario)
    ready_s = waits(scenario, problem.trajectories(plan))[0]
    assert len(arrivals.links)
    for column, link in enumerate(arrivals.links):
        own_s = ready_s[scenario.visits.link == link]
        before = [np.count_nonzero(own_s < second) for second in range(0, 301, 20)]
        assert arrivals.counts[: len(before), column].tolist() == before


def test_a_part_of_the_arrivals_foresees_the_same_and_so_do_counts_that_wrap_around():
    arrivals = arrivals_of(crossroads())[0]
    part = arrivals._replace(counts=arrivals.counts + np.uint16(2**16 - 90)).between(130, 250)
    assert len(part.counts) < len(arrivals.counts)
    for second in (130, 249):
        found = (busy_periods_s(one, np.arange(4), second, 0.8) for one in (arrivals, part))
        assert np.array_equal(*found)
