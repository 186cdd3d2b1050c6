import numpy as np
import pytest

from hpcsignal import Options
from hpcsignal.dnl.traffic import empty_state
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.scenario import MS
from hpcsignal.phasetime.joining import bridged, plain_cycle
from hpcsignal.phasetime.schedule import between, is_legal, plan_of
from hpcsignal.search.forward import Front, Pace, advanced
from hpcsignal.search.pressure import Pressure, weighed
from hpcsignal.search.solver import Effort, Task, solve
from hpcsignal.search.subproblem import Span
from tests.support.cases import random_network
from tests.support.problems import problem_of, setting_of, subproblem_at
from tests.support.rules import broken_control_rules


def random_problem(seed):
    rules = Options(sequence=("free", "fixed")[seed % 2], max_green=seed % 5 > 0)
    return problem_of(random_network(seed, vehicles=150, horizon_s=300), rules)


def built(problem, stops_s, seed=0):
    setting = setting_of(problem)
    front = Front(empty_state(setting.network, 0), plain_cycle(setting.control))

    def solver(subproblem):
        return solve(Task(subproblem, Effort(20, 2000), [seed, subproblem.span.start_s]))

    for stop_s in stops_s:
        departures = problem.target.traffic.departures
        front = advanced(setting, departures, front, stop_s, Pace(50, 10), solver)
    return front


@pytest.mark.parametrize("seed", range(12))
def test_a_front_carries_the_state_of_the_plan_that_it_has_built_wherever_it_paused(seed):
    problem = random_problem(seed)
    front = built(problem, [150])
    schedule = bridged(problem.control, [front.switches])
    assert is_legal(problem.control, schedule)
    assert problem.load(schedule, [150])[1].states[150].same_as(front.state)
    assert np.array_equal(built(problem, [1, 47, 60, 150]).switches, front.switches)


@pytest.mark.parametrize("seed", range(12))
def test_stretches_of_different_plans_join_into_a_legal_one_that_keeps_its_start(seed):
    problem = random_problem(seed)
    control = problem.control
    one, other = (bridged(control, [built(problem, [300], own).switches]) for own in (0, 1))
    parts = [
        between(one, 0, 100),
        between(plain_cycle(control), 100, 170),
        between(other, 170, 999),
    ]
    schedule = bridged(control, parts)
    plan = plan_of(control, schedule)
    assert not broken_control_rules(problem.scenario, plan.rows.tolist(), problem.options)
    assert {*parts[0].tolist()} <= {*schedule.tolist()}


def test_a_standing_queue_weighs_more_and_the_movement_that_feeds_it_less():
    builder = ScenarioBuilder()
    for signal, capacity_vph in (("a", 3600), ("b", 100)):
        builder.add_link(f"to_{signal}", (f"{signal}0", f"{signal}1"), 5, 3600, 30)
        builder.add_link(
            signal, (f"{signal}1", "b0" if signal == "a" else "c"), 1, capacity_vph, 5, signal
        )
        builder.add_phase(signal, "only", (5, 60, 3, 2), [signal])
    for number in range(30):
        builder.add_vehicle(f"v{number}", number * 2, ["to_a", "a", "to_b", "b"])
    builder.add_vehicle("late", 110, ["to_a", "a", "to_b", "b"])
    problem = problem_of(builder.build("two signals", horizon_s=900), Options())

    def weights_ms(second):
        span = Span(second, second + 60, second + 60)
        subproblem = subproblem_at(problem, plain_cycle(problem.control), span)
        return weighed(subproblem, Pressure()).network.links["wait_ms"].tolist()

    assert weights_ms(20) == [MS] * 4
    by_id = dict(zip(problem.scenario.links.ids, weights_ms(100), strict=True))
    road, feeding, standing = by_id["to_b"], by_id["a"], by_id["b"]
    assert feeding < road == MS < standing
