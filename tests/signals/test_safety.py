"""No method makes a timing less safe. `evaluate` and the exports hold plans to the same rules."""

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest

from hpcsignal import InputError, Options, Plan, evaluate, solve
from hpcsignal.driver.result import timing_of_run
from hpcsignal.formats.utdf.exporter import write_utdf
from hpcsignal.methods.cyclic.designs import Designs
from hpcsignal.model.plan import ROW
from tests.support.cases import corridor
from tests.support.problems import tune
from tests.support.rings import greens_by_second, ring_street
from tests.support.utdf import FREE, LANES, PHASES, PRETIMED, cells, changed, street, with_records

EACH_GREEN = ["hybrid", "lagrangian", "rolling", "fixed-time", "actuated", "max-pressure"]
# Both lefts of the main street are permitted with their through phase, and protected after it.
LAG_LANES = LANES | {"EBL": (1, 0, 250, 1770, 5, 2, 300), "WBL": (1, 0, 250, 1770, 1, 6, 30)}
LAG_PHASES = PHASES | {
    2: (111, 50, 4, 1, 10, "", ""),
    5: (122, 20, 3, 2, 5, "", ""),
    6: (121, 50, 4, 1, 10, "", ""),
    1: (112, 20, 3, 2, 5, "", ""),
}


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    rounds = ((4, 64), (2, 96))
    tune(
        monkeypatch,
        cyclic={"annealing": rounds, "actuated_annealing": rounds, "units": 8, "trials": 6},
    )


@pytest.fixture
def retimed(imported, cli):
    """Return the exported text, with the run's warnings and its folder."""

    def run(text, *flags):
        folder = imported(text).folder
        flags += ("--method", "cyclic", "--iterations", 4, "--days", 2)
        done = cli("run", folder, *flags, "--out", folder / "run")
        assert done.status == 0, done.err
        cli("export", "utdf", folder / "run", "--out", folder / "new.csv")
        done.text, done.run = (folder / "new.csv").read_text(), folder / "run"
        assert done.text != text
        return done

    return run


def number(text, name, signal):
    return float(cells(text, "Timeplans", name, signal)[0])


def splits_s(text, signal):
    start_s, end_s = (
        np.array(cells(text, "Phases", name, signal), float) for name in ("Start", "End")
    )
    return ((end_s - start_s) % number(text, "Cycle Length", signal)).round(1)


def longest_trap_s(scenario, plan):
    """A left is trapped while the oncoming through goes on after its own greens have ended."""
    longest_s, seconds = 0, greens_by_second(scenario, plan, 0)
    for turn, oncoming in (({"2", "5"}, "6"), ({"6", "1"}, "2")):
        runs = [
            (key, len([*run]))
            for key, run in groupby((bool(s & turn), oncoming in s) for s in seconds)
        ]
        traps_s = (
            s
            for (before, _), (now, s) in pairwise(runs)
            if (before, now) == ((True, True), (False, True))
        )
        longest_s = max(longest_s, *traps_s, 0)
    return longest_s


@pytest.mark.parametrize("control", [PRETIMED, 3])
def test_through_phases_that_end_together_to_avoid_a_trap_still_do(control, retimed):
    text = retimed(street(1, LAG_LANES, LAG_PHASES, control=control)).text
    yields_s = cells(text, "Phases", "Yield", 1)
    assert yields_s[1] == yields_s[5]
    assert cells(text, "Phases", "BRP", 1)[:2] == ["112", "111"]


@pytest.mark.parametrize("method", EACH_GREEN)
def test_no_plan_of_single_greens_adds_a_trap(method, imported):
    lanes = LAG_LANES | {"EBT": (2, 2, "", 3500, 2, "", 1200), "WBT": (2, 2, "", 3500, 6, "", 200)}
    scenario = replace(
        imported(street(1, lanes, LAG_PHASES, control=PRETIMED)).scenario, horizon_s=600
    )
    result = solve(scenario, Options(method=method, iterations=2))
    assert longest_trap_s(scenario, result.plan) == 0


def test_evaluate_names_a_trap_and_a_green_that_lasts_for_ever(imported):
    scenario = imported(street(1, LAG_LANES, LAG_PHASES)).scenario

    def warnings(*greens):
        rows, second = [], 0
        while second < scenario.horizon_s:
            name, green_s = greens[len(rows) % len(greens)]
            rows.append((0, scenario.phase_ids(0).index(name), second, green_s, 5, 3))
            second += green_s + 8
        return " ".join(evaluate(scenario, Plan(np.array(rows, ROW))).warnings)

    side = ("3+7", 15), ("4+8", 30)
    assert "The plan has" not in warnings(("2+6", 40), ("1+5", 15), *side)
    assert "yellow trap" in warnings(("2+6", 40), ("2+5", 45), ("1+5", 15), *side)
    assert "a green of 2,000 s above its maximum" in warnings(("2+6", 2000), ("1+5", 15), *side)


def test_a_hold_keeps_its_split_and_place_and_no_split_falls_below_its_min_split(retimed):
    lanes = {name: group for name, group in LANES.items() if name not in ("NBL", "SBL")}
    text = street(
        2,
        lanes,
        PHASES
        | {
            3: (211, 20, 3, 2, 3, "", ""),
            7: (221, 20, 3, 2, 3, "", ""),
            4: (212, 30, 3.6, 2.1, 6, "", ""),
            8: (222, 30, 3.6, 1.4, 6, "", ""),
        },
    )
    for signal in (1, 2):
        phase = {name: group[4] for name, group in lanes.items()}
        text = with_records(text, "Lanes", signal, Phase1=phase | {"HOLD": 3}, Phase2={"HOLD": 7})
        text = with_records(text, "Phases", signal, MinSplit=[15, 0, 0, 28, 25, 0, 0, 28])
    new = retimed(text).text
    for signal in (1, 2):
        splits = splits_s(new, signal)
        assert splits[[2, 6]].tolist() == [20, 20]
        assert (splits[[0, 3, 4, 7]] >= [15, 28, 19.5, 28]).all()  # phase 5 had less than its own
        places = cells(new, "Phases", "BRP", signal)
        assert [places[phase] for phase in (2, 3, 6, 7)] == ["211", "212", "221", "222"]


def test_the_master_keeps_its_offset(retimed):
    text = with_records(street(3), "Timeplans", 2, Master=1)
    new = retimed(text).text
    assert number(new, "Offset", 2) == number(text, "Offset", 2) % number(new, "Cycle Length", 2)
    assert number(new, "Offset", 1) != number(text, "Offset", 1)


def test_a_free_signal_stays_free_and_does_not_block_the_others_cycle(retimed):
    text = changed(street(3), "Timeplans", "Control Type", 3, 0, FREE)
    text = with_records(text, "Phases", 3, MinSplit=[16, 53, 15, 35, 19, 50, 18, 32])
    new = retimed(text, "--cycle", 90).text
    assert [number(new, "Cycle Length", signal) for signal in (1, 2, 3)] == [90, 90, 120]
    assert number(new, "Control Type", 3) == FREE


def test_a_locked_signal_stays_in_step_or_the_run_says_that_it_cannot(retimed):
    text = changed(street(3), "Timeplans", "Lock Timings", 2, 0, 1)
    done = retimed(text)
    assert {number(done.text, "Cycle Length", signal) for signal in (1, 2, 3)} <= {60, 120}
    assert "in step" not in done.err
    assert "locked signals 2 cannot stay in step" in retimed(text, "--cycle", 96).err


def test_the_export_refuses_a_timing_that_breaks_a_rule(imported, tmp_path):
    scenario = imported(street(1)).scenario
    result = solve(scenario, Options(method="cyclic", iterations=1, days=2))
    timing = timing_of_run(result).copy()
    timing["split_ds"][0] = 50
    with pytest.raises(InputError, match="below the least"):
        write_utdf(tmp_path / "new.csv", scenario, timing, result.options)


@pytest.mark.parametrize("method", [*EACH_GREEN, "cyclic"])
@pytest.mark.parametrize("seed", range(3))
def test_any_method_leaves_a_locked_controller_alone_and_obeys_the_others_rules(method, seed):
    scenario = ring_street(7 * seed + len(method), locked=True, actuated=seed > 0)
    result = solve(scenario, Options(method=method, iterations=2))
    assert evaluate(scenario, result.plan).summary["obeys_rules"]
    ours, theirs = (
        greens_by_second(scenario, one, 0) for one in (result.plan, scenario.field_plan)
    )
    assert ours == theirs or (method == "cyclic" and seed > 0)  # there, it answers other traffic
    assert result.objective_s <= result.summary["baselines"]["field_plan"]["objective_s"]


@pytest.mark.parametrize("method", [*EACH_GREEN, "paper", "cyclic"])
@pytest.mark.parametrize("limit", [{"time_limit_s": 1e-9}, {"iterations": 1}])
def test_no_method_returns_worse_than_a_legal_timing_in_force(method, limit):
    scenario, options = corridor(2, 5), Options(method=method, **limit)
    good = solve(
        scenario, Options(iterations=3, timing="generalized" if options.generalized else None)
    )
    result = solve(replace(scenario, field_plan=good.plan), options)
    assert result.objective_s <= good.objective_s


def test_the_final_choice_heeds_the_limit_on_waits(imported, monkeypatch):
    """The existing timing has less delay than any short cycle, but makes a few wait long."""
    # A cycle that the user asks for would be kept even at a loss.
    monkeypatch.setattr(Designs, "has_cycle_asked", lambda *_: True)
    lanes = {"EBT": (2, 0, "", 3540, 2, "", 2200), "NBT": (1, 0, "", 1800, 4, "", 20)}
    phases = {2: (111, 228, 4, 1, 10, "", ""), 4: (211, 12, 4, 1, 5, "", "")}
    scenario = imported(street(1, lanes, phases, 1, control=PRETIMED)).scenario
    free, limited = (
        solve(scenario, Options(method="cyclic", iterations=2, days=2, cycle_s=70, max_wait_s=s))
        for s in (None, 90)
    )
    assert [one.summary["kept_timing_in_force"] for one in (free, limited)] == [True, False]
    assert limited.summary["max_wait_s"] <= 90 < free.summary["max_wait_s"]
