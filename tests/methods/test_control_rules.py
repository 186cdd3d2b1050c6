from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hpcsignal import InputError, Options, evaluate, read_scenario, solve
from hpcsignal.compile.stages import clearances_before
from hpcsignal.lagrangian.signal_problem import SignalProblem
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.phasetime.schedule import schedule_of
from tests.support.cases import ROOT, corridor, random_network, tiny_arterial
from tests.support.problems import problem_of
from tests.support.rules import broken_control_rules

RULES = [
    dict(zip(("timing", "sequence", "max_green", "permissive"), values, strict=True))
    for values in product(
        ("independent", "generalized"), ("free", "fixed"), (True, False), (True, False)
    )
]


def phase(a, b):
    return {"a": a, "b": b}


def stages_of(result):
    """Return the generalized phases of a two-signal plan, each with its green."""
    control = problem_of(result.scenario, result.options).control
    path = schedule_of(control, result.plan)
    greens_s = np.diff(path["start_s"]) - clearances_before(control, path)["clearance_s"][1:]
    names = [tuple(("main", "side")[p] for p in control.local[stage]) for stage in path["stage"]]
    return list(zip(names, greens_s.tolist(), strict=False))


@pytest.mark.parametrize("rules", RULES, ids=lambda rules: "-".join(map(str, rules.values())))
@pytest.mark.parametrize(
    "method", ["paper", "lagrangian", "hybrid", "fixed-time", "actuated", "max-pressure"]
)
def test_no_method_breaks_a_rule_of_its_mode(method, rules):
    options = Options(
        method=method, iterations=7, **rules | ({"timing": None} if method == "paper" else {})
    )
    for seed in range(3):
        scenario = random_network(10 * RULES.index(rules) + seed, horizon_s=150)
        try:
            result = solve(scenario, options)
        except InputError:
            assert options.generalized
            assert method in ("fixed-time", "actuated", "max-pressure")
            continue
        assert not broken_control_rules(scenario, result.plan.rows.tolist(), options)
        again = evaluate(scenario, result.plan, options)
        assert again.summary["obeys_rules"]
        assert again.objective_s == result.objective_s == result.history[-1].objective_s


def conflicting(quick, slow, horizon_s=90):
    """Two signals, each with a minimum and a maximum green, or with a pair for each phase."""
    builder = ScenarioBuilder()
    for signal, limits in (("a", quick), ("b", slow)):
        for street, own in (("main", limits[:2]), ("side", limits[-2:])):
            builder.add_link(
                signal + street, (f"{signal}{street}0", f"{signal}{street}1"), 1, 1800, 9, signal
            )
            builder.add_phase(signal, street, (*own, 1, 1), [signal + street])
            builder.add_vehicle(signal + street, 5, [signal + street])
    return builder.build("conflict", horizon_s)


@pytest.mark.parametrize("method", ["paper", "lagrangian", "hybrid"])
def test_a_legal_plan_comes_back_where_appendix_b_dead_ends(method):
    scenario, options = (
        conflicting((5, 8, 6, 8), (20, 23, 19, 20)),
        Options(method=method, timing="generalized", iterations=5),
    )
    problem = problem_of(scenario, options)
    signals = SignalProblem(problem.pool, problem.network, problem.control)
    assert signals.search(signals.no_prices(), ages=True) is None
    assert not broken_control_rules(scenario, solve(scenario, options).plan.rows.tolist(), options)


def test_limits_that_no_generalized_plan_can_meet_are_refused():
    with pytest.raises(InputError, match=r"No plan obeys.*--timing independent"):
        solve(conflicting((5, 5), (6, 6)), Options(timing="generalized"))


@pytest.mark.parametrize("method", ["paper", "lagrangian", "hybrid", "milp"])
def test_a_phase_group_always_runs_whole(method):
    group = [(("main", "main"), 4), (("side", "main"), 3), (("side", "side"), 4)]
    steps = [{"phase": phase(*names), "green_s": green_s} for names, green_s in group]
    started = 0
    for seed in range(4):
        options = Options(method=method, phase_groups=[steps], max_green=False, iterations=12)
        stages = stages_of(solve(tiny_arterial(seed, horizon_s=18), options))
        for position in (p for p, (names, _) in enumerate(stages) if names == group[0][0]):
            assert stages[position : position + 3] == group[: len(stages) - position]
            started += 1
    assert started


@pytest.mark.parametrize("method", ["paper", "lagrangian", "hybrid", "milp"])
def test_a_phase_keeps_to_its_listed_durations(method):
    everyone = list(product(("main", "side"), repeat=2))
    durations = [{"phase": phase(*names), "green_s": [3, 7]} for names in everyone]
    options = Options(
        method=method, timing="generalized", durations=durations, max_green=False, iterations=12
    )
    scenario = conflicting((2, 9), (3, 9), horizon_s=30)
    greens_s = {green_s for _, green_s in stages_of(solve(scenario, options))}
    assert greens_s
    assert greens_s <= {3, 7}


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"phase": phase("main", "nope"), "green_s": 3}, "no phase 'nope'"),
        ({"phase": {"a": "main"}, "green_s": 3}, "leaves out signal 'b'"),
        ({"phase": phase("main", "main"), "green_s": 99}, "from 2 to 9"),
        ({"phase": phase("side", "side"), "green_s": 3}, "repeats the step before"),
        ("main", "Write"),
    ],
)
def test_a_faulty_phase_group_is_explained(step, message):
    group = [{"phase": phase("side", "side"), "green_s": 3}, step]
    with pytest.raises(InputError, match=message):
        solve(conflicting((2, 9), (3, 9)), Options(phase_groups=[group]))


def test_the_switch_penalty_lets_green_rest():
    scenario = replace(read_scenario(ROOT / "inputs/experiment_one/scenario_one"), horizon_s=600)
    result = solve(scenario, Options(max_green=False, iterations=8))
    assert (result.total_delay_s, result.summary["phase_changes"]) == (0, 2)


@pytest.mark.parametrize(
    ("signals", "options", "message"),
    [
        (
            12,
            {"timing": "generalized"},
            "16,777,216 generalized phases.*65,536.*--timing independent",
        ),
        (8, {"method": "paper"}, "65,536 phases.*GiB, above the limit.*--timing independent"),
        (4, {"method": "milp"}, "variables, above the limit of 500,000.*--method hybrid"),
    ],
)
def test_too_large_a_problem_is_refused_with_its_size_and_a_way_out(signals, options, message):
    with pytest.raises(InputError, match=message):
        solve(corridor(signals, minutes=10, load=1), Options(**options))


def test_evaluate_names_the_rules_that_the_field_plan_breaks(peachtree):
    result = evaluate(peachtree, peachtree.field_plan)
    assert not result.summary["obeys_rules"]
    assert any("shorter than phases.csv" in warning for warning in result.warnings)
    assert any("above its maximum" in warning for warning in result.warnings)
    free = solve(peachtree, Options(method="actuated")).plan
    assert "generalized" in evaluate(peachtree, free, Options(timing="generalized")).warnings[0]
    assert "fixed sequence" in evaluate(peachtree, free, Options(sequence="fixed")).warnings[0]
