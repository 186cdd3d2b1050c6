"""Controllers that are stepped in the queue model do just what they do in the compiled loadings."""

from dataclasses import replace
from itertools import islice

import pytest

from hpcsignal import InputError, Options, evaluate, solve
from hpcsignal.control.fixed import FixedPlan
from hpcsignal.control.interface import Combined
from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.control.ring_stepper import RingBarrier
from hpcsignal.model.plan import Plan
from hpcsignal.simulators.loop import simulate
from hpcsignal.simulators.queue_model import QueueModel
from tests.support.cases import random_network
from tests.support.lights import rows_of
from tests.support.rings import ring_street


def existing_rings(scenario, start_s=0):
    control = RepeatingControl(scenario, Options())
    return RingBarrier(control, control.existing(), range(start_s, scenario.horizon_s))


def run(scenario, controller):
    """Return the rows that a controller shows, and the delay under them."""
    model = QueueModel(scenario, Options())
    rows = rows_of(scenario, [*simulate(controller, model)])
    return rows, model.total_delay_s


@pytest.mark.parametrize("seed", range(30))
def test_a_fixed_plan_gives_the_delay_of_the_standard_loading(seed):
    if seed % 3:
        scenario = ring_street(seed)
        plan = scenario.field_plan
    else:
        scenario = replace(random_network(seed), startup_lost_s=seed % 2)
        plan = solve(scenario, Options(method="actuated")).plan
    expected = plan.rows.tolist(), evaluate(scenario, plan).total_delay_s
    assert run(scenario, FixedPlan(scenario, plan)) == expected


@pytest.mark.parametrize("seed", range(60))
def test_the_ring_barrier_controller_shows_what_it_does_beside_the_loading(seed):
    scenario = ring_street(seed, pedestrian_calls=30 * (seed % 2))
    plan = scenario.field_plan
    expected = plan.rows.tolist(), evaluate(scenario, plan).total_delay_s
    assert run(scenario, existing_rings(scenario)) == expected


def test_controllers_of_different_signals_run_together_and_no_signal_may_go_without():
    scenario = ring_street(4)
    rows = scenario.field_plan.rows
    control = RepeatingControl(scenario, Options())
    first = RingBarrier(control, control.existing()[:1], range(scenario.horizon_s))
    second = FixedPlan(scenario, Plan(rows[rows["signal"] == 1]))
    assert run(scenario, Combined([first, second]))[0] == rows.tolist()
    with pytest.raises(InputError, match="gives signal 'a' no light"):
        run(scenario, second)


def test_a_run_can_stop_after_any_second_and_go_on_in_another_model():
    scenario = ring_street(5)
    controller = existing_rings(scenario)
    before = QueueModel(scenario, Options())
    lights = [*islice(simulate(controller, before), 137)]
    after = QueueModel(scenario, Options())
    after.recall(before.memory())
    lights += simulate(controller, after)
    whole = run(scenario, existing_rings(scenario))
    assert (rows_of(scenario, lights), after.total_delay_s) == whole


@pytest.mark.parametrize("start_s", [-1000, 90])
def test_a_controller_that_starts_early_or_late_is_in_step_with_the_clock(start_s):
    scenario = ring_street(1, recall=3, runs_free=0)
    empty = QueueModel(scenario, Options()).sensors

    def lights_from(first_s):
        controller = existing_rings(scenario, first_s)
        return [controller.decide(empty)["a"] for _ in range(first_s, 300)]

    assert lights_from(start_s)[-200:] == lights_from(0)[-200:]
    assert len({*lights_from(start_s)[:200]}) > 3
