import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import InputError, Options, Plan, Simulator, evaluate, read_plan, solve
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.model.plan import cut_at
from tests.support.cases import PEACHTREE, junction, random_network, random_plan, with_weights
from tests.support.later_plans import with_later_plan
from tests.support.rings import ring_street


@pytest.fixture(scope="module")
def simulator(peachtree):
    return Simulator(peachtree)


@pytest.mark.parametrize("seed", range(12))
def test_delays_and_objectives_are_those_of_evaluate(seed):
    scenario = ring_street(seed) if seed % 3 == 2 else with_weights(random_network(seed), seed)
    plans = [random_plan(scenario, number) for number in range(3)]
    if seed % 2:  # an open horizon ends with each plan
        scenario = replace(scenario, horizon_stated=False)
        plans[1] = cut_at(plans[1], 50)
    options = Options(permissive=seed % 4 > 0, threads=1 + seed % 2, switch_penalty_s=2.5)
    results = [evaluate(scenario, plan, options) for plan in plans]
    simulator = Simulator(scenario, options)
    assert simulator.delays(iter(plans * 3)).tolist() == [one.total_delay_s for one in results] * 3
    assert simulator.objectives(plans) == pytest.approx([one.objective_s for one in results])
    assert len(simulator.delays([])) == 0


def test_under_an_error_the_objective_is_the_one_that_a_run_lowers():
    scenario = junction()
    plan = Simulator(scenario).plan_from_greens([[30, 8, 5]])
    options = Options(method=lambda *_: plan, departure_error_s=10, samples=3, bound=False)
    (objective_s,) = Simulator(scenario, options).objectives([plan])
    assert objective_s == pytest.approx(solve(scenario, options).history[-1].objective_s)
    assert objective_s != Simulator(scenario).objectives([plan])[0]


def test_a_simulator_in_use_can_go_to_another_process(simulator):
    plans = [simulator.plan_from_splits(simulator.split_bounds_s.mean(axis=1))]
    objectives_s = simulator.objectives(plans)
    assert pickle.loads(pickle.dumps(simulator)).objectives(plans) == objectives_s


def edited(plan, row, **cells):
    rows = plan.rows.copy()
    for column, value in cells.items():
        rows[column][row] = value
    return Plan(rows)


@pytest.mark.parametrize(
    ("spoilt", "words"),
    [
        (lambda plan: plan, r"as in \[plan\]"),
        (lambda plan: [plan, plan.rows], r"plans\[1\] is of the type ndarray"),
        (lambda plan: [edited(plan, 3, phase=9)], "Row 3.* a phase that its signal lacks"),
        (lambda plan: [edited(plan, 3, phase=-1)], "a phase that its signal lacks"),
        (lambda plan: [edited(plan, 0, signal=-1)], "out of place"),
        (lambda plan: [edited(plan, -1, signal=4)], "out of place"),
        (lambda plan: [edited(plan, 2, green_s=1)], "Row 3.* does not start where"),
        (lambda plan: [edited(plan, -1, green_s=-5)], "below 0"),
        (lambda plan: [cut_at(plan, 700)], "ends at 700 s"),
        (lambda plan: [Plan(plan.rows[plan.rows["signal"] < 3])], "lacks rows"),
        (lambda plan: [Plan(np.full((4, 6), 0.5))], "six whole numbers"),
        (lambda plan: [Plan("plan.csv")], "six whole numbers"),
    ],
)
def test_a_malformed_plan_is_refused(spoilt, words, simulator, peachtree):
    with pytest.raises(InputError, match=words):
        simulator.delays(spoilt(peachtree.field_plan))


def test_a_plans_rows_may_be_a_plain_array(simulator, peachtree):
    plain = Plan(np.array(peachtree.field_plan.rows.tolist(), float))
    assert len({*simulator.delays([plain, peachtree.field_plan])}) == 1


def test_greens_get_their_clearances_and_repeat():
    simulator = Simulator(junction())
    plan = simulator.plan_from_greens({"signal": [20.4, 10, 6]}, {"signal": ["fed", 0, "busy"]})
    assert plan.rows.tolist()[:3] == [
        (0, 1, 0, 20, 3, 2),
        (0, 0, 25, 16, 3, 2),
        (0, 1, 46, 20, 3, 2),
    ]
    assert simulator.breaches(plan) == []
    assert simulator.plan_from_greens([[9]]).rows["phase"][:4].tolist() == [0, 1, 2, 0]
    assert "below its minimum" in simulator.breaches(simulator.plan_from_greens([[2]]))[0]


def test_a_signal_without_greens_shows_its_field_plan(simulator, peachtree):
    plan = simulator.plan_from_greens({"11th": [20]})
    pairs = zip(plan.by_signal(), cut_at(peachtree.field_plan, 1400).by_signal(), strict=True)
    assert [np.array_equal(*pair) for pair in pairs] == [True, False, True, True]


def test_splits_start_at_their_offset_and_scale_to_a_cycle():
    simulator = Simulator(junction())
    assert simulator.split_bounds_s.tolist() == [[10, 65]] * 3
    plan = simulator.plan_from_splits([30, 20, 10], offsets_s=[10])
    assert plan.rows.tolist()[1:4] == [
        (0, 0, 10, 25, 3, 2),
        (0, 1, 40, 15, 3, 2),
        (0, 2, 60, 5, 3, 2),
    ]
    assert simulator.plan_from_splits({"signal": [0.6, 0.4, 0.01]}, 70, cycle_s=60) == plan


def test_a_split_of_0_leaves_its_phase_out():
    simulator = Simulator(junction())
    plan = simulator.plan_from_splits([40, 0, 20])
    assert plan.rows.tolist()[:3] == [
        (0, 0, 0, 35, 3, 2),
        (0, 2, 40, 15, 3, 2),
        (0, 0, 60, 35, 3, 2),
    ]
    assert simulator.plan_from_splits([2, 0, 1], cycle_s=60) == plan
    assert {*simulator.plan_from_splits([0, 20, 0]).rows["phase"]} == {1}
    with_rings = Simulator(ring_street(1))
    with pytest.raises(InputError, match="it has rings"):
        with_rings.plan_from_splits(np.arange(len(with_rings.split_ids)), cycle_s=90)


@pytest.mark.parametrize("seed", range(12))
def test_any_splits_scaled_to_a_cycle_give_a_legal_plan(seed, peachtree):
    scenario = ring_street(seed) if seed % 3 else peachtree
    simulator = Simulator(scenario)
    rng = np.random.default_rng(seed)
    splits_s = rng.random(len(simulator.split_ids))
    plan = simulator.plan_from_splits(splits_s, rng.uniform(0, 99, len(scenario.signal_ids)), 90)
    # Only the splits say how long a yellow trap is.
    assert [words for words in simulator.breaches(plan) if "trap" not in words] == []


@pytest.mark.parametrize("seed", range(6))
def test_the_existing_splits_give_the_existing_plan(seed):
    scenario = ring_street(seed)
    rows = scenario.rings.rows
    offsets_s = [rows["start_ds"][scenario.rings.of(signal)][0] / 10 for signal in range(2)]
    simulator = Simulator(scenario)
    assert simulator.plan_from_splits(rows["split_ds"] / 10, offsets_s) == (
        simulator.plan_from_splits({})
    )


@pytest.mark.parametrize("locked", [0, 1])
def test_a_signal_that_keeps_its_timing_keeps_its_later_plans(locked):
    first = ring_street(1, locked=locked)
    scenario = with_later_plan(first)
    splits_s = {"a": scenario.rings.rows["split_ds"][scenario.rings.of(0)] / 10} if locked else {}
    plan = Simulator(scenario).plan_from_splits(splits_s)
    assert plan == with_existing_plan(scenario, Options()).field_plan != first.field_plan


def test_a_written_timing_is_evaluated_as_it_was_simulated(simulator, peachtree, tmp_path, cli):
    timing = simulator.split_bounds_s.mean(axis=1), [0, 11, 22, 33], 70
    simulator.write_timing(tmp_path / "timing.csv", *timing)
    assert cli("evaluate", PEACHTREE, tmp_path / "timing.csv", "--out", tmp_path / "a").status == 0
    plan = simulator.plan_from_splits(*timing)
    assert read_plan(tmp_path / "a" / "plan.csv", peachtree) == plan
    summary = json.loads((tmp_path / "a" / "summary.json").read_text())
    assert [summary["total_delay_s"]] == simulator.delays([plan]).tolist()


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda one: one.plan_from_greens({"signl": [9]}), "Did you mean 'signal'"),
        (lambda one: one.plan_from_greens({0: [9]}), "no signal's id"),
        (lambda one: one.plan_from_greens([[9], [9]]), "each of the 1 signals"),
        (lambda one: one.plan_from_greens([9]), "must be a list of seconds"),
        (lambda one: one.plan_from_greens([[9, np.nan]]), "has nan"),
        (lambda one: one.plan_from_greens([[0.2]]), "1 s or more"),
        (lambda one: one.plan_from_greens([[9]], [["main"]]), "no phase 'main'"),
        (lambda one: one.plan_from_greens([[9]], [[0, 1]]), "1 greens, but 2 phases"),
        (lambda one: one.plan_from_greens({}), "no field plan"),
        (lambda one: one.plan_from_splits([20, 20]), "split_ids has 3"),
        (lambda one: one.plan_from_splits([[20, 20]]), "gets 2 splits"),
        (lambda one: one.plan_from_splits([20, 20, 5]), "leaves no green"),
        (lambda one: one.plan_from_splits([0, 0, 0]), "above 0 for some phase"),
        (lambda one: one.plan_from_splits([20, 20, "x"]), "list of seconds"),
        (lambda one: one.plan_from_splits([1, 1, 1], [np.inf]), "the offset"),
        (lambda one: one.plan_from_splits([1, 1, 1], cycle_s=20), "needs from 30 to 195 s"),
        (lambda one: Simulator(one.scenario, comm=2), "mpi4py communicator"),
        (lambda one: Simulator("inputs/peachtree"), "read_scenario"),
        (lambda one: Simulator(one.scenario, {"seed": 1}), "must be an Options"),
        (lambda one: evaluate(one.scenario, "plan.csv"), "read_plan"),
    ],
)
def test_a_misuse_names_its_cause(misuse, words):
    with pytest.raises(InputError, match=words):
        misuse(Simulator(junction()))
