"""Each kind of controller runs in each simulator, through the same loop."""

from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby

import pytest

from hpcsignal import Controller, Options, read_scenario
from hpcsignal.control.fixed import FixedPlan
from hpcsignal.control.max_pressure import MaxPressure
from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.control.ring_stepper import RingBarrier
from hpcsignal.control.rules import RuleController
from hpcsignal.simulators.loop import simulate
from hpcsignal.simulators.queue_model import QueueModel
from hpcsignal.sumo.building.scenario import write_sumo_scenario
from hpcsignal.sumo.connection import started
from hpcsignal.sumo.outcome import QUIET, output_flags, read_records
from hpcsignal.sumo.simulator import SumoSimulator
from tests.support.town import town
from tests.support.utdf import LANES, street

pytestmark = pytest.mark.long

END_S = 500
OPTIONS = Options(method="rolling", threads=1)


def main_street_only(situation):
    return {"1": "2+6"}


def ring_barrier(scenario):
    control = RepeatingControl(scenario, Options())
    return RingBarrier(control, control.existing(), range(END_S))


def at_full_splits(scenario):
    control = RepeatingControl(scenario, Options())
    return FixedPlan(scenario, control.fixed_plan(control.existing(), END_S))


CONTROLLERS = {
    "fixed": at_full_splits,
    "ring_barrier": ring_barrier,
    "max_pressure": lambda scenario: RuleController(scenario, OPTIONS, MaxPressure),
    "predictive": lambda scenario: Controller(scenario, options=OPTIONS),
    "rule": lambda scenario: RuleController(scenario, OPTIONS, main_street_only),
}


@contextmanager
def queue_model(scenario, folder):
    """Yield the simulator, and what returns its delay once it has been closed."""
    model = QueueModel(replace(scenario, horizon_s=END_S), OPTIONS)
    yield model, lambda: model.total_delay_s


@contextmanager
def sumo(scenario, folder):
    folder.mkdir()
    if not scenario.sumo_config:
        write_sumo_scenario(folder, scenario)
    config = scenario.sumo_config or folder / "scenario.sumocfg"
    with started(["-c", config, *QUIET, *output_flags(folder)]) as running:
        simulator = SumoSimulator(scenario, running, OPTIONS, scenario.start_time_s + END_S)
        yield simulator, lambda: read_records(folder, lambda *_: "all").measures.mean_delay_s


def run(make_controller, open_simulator, scenario, folder):
    with open_simulator(scenario, folder) as (simulator, delay_s):
        lights = [*simulate(make_controller(scenario), simulator)]
    return lights, delay_s()


@pytest.mark.parametrize("simulator", [queue_model, sumo])
def test_controllers_that_see_the_traffic_beat_those_that_do_not(simulator, imported, tmp_path):
    light_traffic = {name: (*group[:-1], group[-1] // 2) for name, group in LANES.items()}
    scenario = imported(street(1, light_traffic)).scenario
    delays_s = {}
    for name, controller in CONTROLLERS.items():
        lights, delays_s[name] = run(controller, simulator, scenario, tmp_path / name)
        assert len(lights) == END_S
        assert {"yellow", "green"} <= {second["1"].interval for second in lights}
    assert delays_s["predictive"] < delays_s["ring_barrier"] < delays_s["fixed"]
    assert delays_s["max_pressure"] < delays_s["fixed"] < delays_s["rule"]


def test_a_ring_barrier_controller_answers_traffic_on_a_network_without_loops(cli, tmp_path):
    config = town(tmp_path / "town", "--tls.default-type", "NEMA")
    assert cli("import", "sumo", config, "--out", tmp_path / "ours").status == 0
    scenario = read_scenario(tmp_path / "ours")
    lights, actuated_s = run(ring_barrier, sumo, scenario, tmp_path / "actuated")
    greens_s = {len([*run]) for light, run in groupby(second["A"] for second in lights)}
    assert len(greens_s) > 6
    assert actuated_s < 0.8 * run(at_full_splits, sumo, scenario, tmp_path / "fixed")[1]
