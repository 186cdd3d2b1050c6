"""Under rings, no plan that the checker accepts is below a run's bound."""

import random
from dataclasses import replace
from itertools import chain

import h5py
import numpy as np
import pytest

from hpcsignal import Options, Plan, evaluate, read_scenario, solve
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.dnl.lights import lights_of_plan, palette_of
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.plan import ROW, cut_at
from hpcsignal.model.rings import Rings, clearance_ds, least_green_ds, phase_sets
from hpcsignal.signals.ring_sets import SetLights, add_ring_sets
from tests.support.cases import ROOT
from tests.support.command import summary
from tests.support.problems import proven_s
from tests.support.rings import random_controller, ring_street

CASE = ROOT / "tests" / "cases" / "rings-beat-whole-sets"
HORIZON_S = 150


@pytest.mark.parametrize("method", ["hybrid", "lagrangian", "milp"])
def test_a_timing_whose_rings_change_apart_is_not_below_the_bound(method, tmp_path, cli):
    """Phase 2 needs 35 s, in which 5 and then 6 run. Whole sets give each of them those 35 s."""
    assert cli("evaluate", CASE, CASE / "timing.csv", "--out", tmp_path / "by-hand").status == 0
    by_hand = summary(tmp_path / "by-hand")
    assert (by_hand["objective_s"], by_hand["obeys_rules"]) == (37, True)
    limit = {"time_limit_s": 3} if method == "milp" else {"iterations": 8}
    result = solve(read_scenario(CASE), Options(method=method, threads=1, **limit))
    assert 0 < result.lower_bound_s <= 37 < result.objective_s
    assert result.summary.get("lagrangian_bound_s", 0) <= 37
    assert result.summary["stop_reason"] != "optimal"


def odd_controller(rng):
    rows = random_controller(rng, rng.choice((1, 10)))
    rows["actuated"] = rng.random() < 0.5
    rows["runs_free"] &= rows["actuated"]
    for row in rows:
        row["crossing_ds"] = rng.choice((0, 0, 95))
        row["min_green_ds"] = rng.choice((0, 5, *[row["min_green_ds"]] * 6))
        row["yellow_ds"] = rng.choice((0, 6, 15, *[row["yellow_ds"]] * 12))
        row["all_red_ds"] = rng.choice((0, row["all_red_ds"]))
    return rows


def junction_of(seed, rows, departures):
    """Each ring phase has a link. Some links also go in another phase, or in one set alone."""
    rng = random.Random(seed)
    builder = ScenarioBuilder()
    ids = [str(phase + 1) for phase in range(len(rows))]
    also = {link: (rng.randrange(3 * len(rows)), rng.choice("Gg")) for link in ids}
    odd_set, odd_link = rng.choice([*chain(*phase_sets(rows))]), rng.choice(ids)
    for link in ids:
        builder.add_link(link, (f"in{link}", f"out{link}"), 1, rng.choice((1800, 3600)), 99, "s")

    def lights_of(members):
        lights = {link: light for link, (phase, light) in also.items() if phase in members}
        lights |= {odd_link: "G"} if members == odd_set and seed % 4 == 0 else {}
        return SetLights(lights | {ids[phase]: "G" for phase in members})

    add_ring_sets(builder, "s", ids, rows, lights_of)
    for number, (link, second) in enumerate(departures):
        builder.add_vehicle(str(number), second, [link])
    return replace(
        builder.build("junction", HORIZON_S),
        rings=Rings(tuple(ids), rows),
        startup_lost_s=rng.choice((0, 2)),
        yellow_factor=rng.choice((0, 0.5, 1)),
    )


def hasty_plan(rng, rows):
    """Go from any set to any other, mostly as soon as the ring phases' own times allow."""
    sets = [{*members} for members in chain(*phase_sets(rows))]
    least_s = np.where(rows["actuated"], rows["min_green_ds"], least_green_ds(rows)) // 10
    conflicts = (rows["ring"] == rows["ring"][:, None]) | (
        rows["barrier"] != rows["barrier"][:, None]
    )
    may_start_s, may_end_s = np.zeros((2, len(rows)), int)
    plan, second, phase = [], 0, rng.randrange(len(sets))
    while second < HORIZON_S:
        following = rng.choice([other for other in range(len(sets)) if other != phase])
        ending, starting = [*sets[phase] - sets[following]], [*sets[following] - sets[phase]]
        end_s = may_end_s[ending].max(initial=second) + rng.choice((0, 0, 0, 1, 5))
        for one in ending if end_s else ():
            cleared_s = end_s + clearance_ds(rows)[one] // 10
            may_start_s[conflicts[one]] = np.maximum(may_start_s[conflicts[one]], cleared_s)
        next_s = may_start_s[starting].max(initial=end_s) + rng.choice((0, 0, 0, 0, 1, 8))
        yellow_s = rng.choice((0, next_s - end_s, rng.randint(0, next_s - end_s)))
        plan.append((0, phase, second, end_s - second, yellow_s, next_s - end_s - yellow_s))
        may_end_s[starting] = next_s + np.maximum(least_s[starting], 1)
        second, phase = next_s, following
    shown = np.array(plan, ROW)
    shown["green_s"][-1] += 1  # or the horizon might leave a ring phase with no green at all
    return cut_at(Plan(shown), HORIZON_S)


def all_that_it_lets_through(scenario, plan):
    """List a vehicle for each time that a link could take one, so that nobody waits."""
    links, caps, _ = build_traffic(scenario).network
    (lights,) = lights_of_plan(palette_of(scenario), plan, 0, HORIZON_S).shown
    for link, first_cap in zip(scenario.links.ids, links["first_cap"], strict=True):
        debt = 0
        for second, cap in enumerate(caps[first_cap + lights].tolist()):
            if debt < cap:
                debt += 3600
                yield link, second
            debt = max(debt - cap, 0)


@pytest.mark.parametrize("seed", range(200))
def test_the_bound_is_not_above_a_plan_whose_every_second_is_used(seed):
    """The traffic is made to fit the plan, so a proof that denies it one second charges a wait."""
    rng = random.Random(seed)
    rows = odd_controller(rng)
    plan = hasty_plan(rng, rows)
    departures = all_that_it_lets_through(junction_of(seed, rows, [("1", 0)]), plan)
    scenario = junction_of(seed, rows, departures)
    options = Options(switch_penalty_s=rng.choice((0, 0, 1)), threads=1)
    judged = evaluate(scenario, plan, options)
    assert (judged.summary["obeys_rules"], judged.total_delay_s) == (True, 0)
    tuning = {"proof_stretch_s": rng.choice((40, 3600)), "layered": seed % 2 == 1}
    assert proven_s(scenario, options, rounds=3, **tuning) <= judged.objective_s


@pytest.mark.parametrize("seed", range(16))
def test_the_bound_lies_below_what_controllers_and_methods_do(seed):
    columns = ({}, {"actuated": False, "runs_free": False}, {"locked": True}, {})[seed % 4]
    scenario = ring_street(seed, horizon_s=200, **columns)
    bound_s = proven_s(scenario, Options(threads=1), rounds=6)
    plans = [
        solve(scenario, Options(method=method, iterations=3, threads=1)).plan
        for method in ("cyclic", "hybrid")
    ]
    for plan in (*plans, scenario.field_plan):
        judged = evaluate(scenario, plan)
        assert judged.summary["obeys_rules"]
        assert 0 < bound_s <= judged.objective_s


def test_the_bound_counts_each_ring_phases_own_minimum_and_clearance():
    """Phase 6 has a vehicle at seconds 15 and 22, and 5 has one at 20. Phase 2 has no say."""
    case = read_scenario(CASE)
    rows = case.rings.rows
    builder = ScenarioBuilder()
    for link in case.rings.ids:
        builder.add_link(link, (f"in{link}", f"out{link}"), 1, 1800, 9, "s")

    def lights_of(members):
        return SetLights({case.rings.ids[phase]: "G" for phase in members})

    add_ring_sets(builder, "s", case.rings.ids, rows, lights_of)
    for link, second in (("6", 15), ("5", 20), ("6", 22)):
        builder.add_vehicle(f"{link} at {second}", second, [link])
    scenario = replace(builder.build("pair", 60), rings=case.rings, yellow_factor=0)
    # Either 5 runs from 20 to 25 and 6 comes back at 29, or 6 runs until 23 and 5 starts at 27.
    assert proven_s(scenario, Options(switch_penalty_s=0)) == 7


def test_a_checkpoints_bound_for_whole_sets_alone_is_set_aside(tmp_path, cli):
    scenario = ROOT / "tests" / "cases" / "rings-beat-whole-sets"
    cli("run", scenario, "--out", tmp_path, "--iterations", 1)
    with h5py.File(tmp_path / "result.h5", "r+") as file:
        file["checkpoint"].attrs["bound_ms"] = 1000 * summary(tmp_path)["total_delay_s"]
        del file["checkpoint/dual"].attrs["covers_rings"]
    cli("run", scenario, "--out", tmp_path, "--iterations", 2)
    assert summary(tmp_path)["stop_reason"] != "optimal"
    assert summary(tmp_path)["lower_bound_s"] <= 37
