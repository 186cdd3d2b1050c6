"""Actuated controllers, stepped beside the loading."""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from hpcsignal import Options, evaluate
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.repeating import RepeatingControl, with_existing_plan
from hpcsignal.dnl.lights import lights_of_plan
from hpcsignal.dnl.standard import new_loading
from hpcsignal.dnl.traffic import empty_state
from hpcsignal.formats.utdf.importer import import_utdf
from hpcsignal.signals.timing import together
from tests.support import plain
from tests.support.plain_controller import PlainController
from tests.support.rings import greens_by_second, ring_street
from tests.support.utdf import COORDINATED, FREE, street, with_records


def plain_controller(scenario, signal, entries):
    """Its detectors see the given trajectories, but only up to the second in hand."""
    visits, name = {}, scenario.signal_ids[signal]
    for vehicle, (path, entered) in enumerate(zip(plain.paths(scenario), entries, strict=True)):
        ready = plain.ready_times(scenario, vehicle, entered)
        for link, *times in zip(path, ready, [*entered, math.inf], strict=False):
            visits.setdefault(scenario.links.ids[link], []).append(times)

    def waiting(phase, now):
        return any(ready < now <= entry for ready, entry in visits.get(name + phase.name, ()))

    def last_crossed(phase, now):
        before = (entry for _, entry in visits.get(name + phase.name, ()) if entry < now)
        return max(before, default=-math.inf)

    phases = scenario.rings.of(signal)
    trapping = {1} if signal in scenario.links.signal[scenario.oncoming[:, 0]] else set()
    rows = scenario.rings.rows[phases]
    return PlainController(scenario.rings.ids[phases], rows, trapping, waiting, last_crossed)


@pytest.mark.parametrize("seed", range(60))
def test_the_controller_and_the_traffic_agree_with_their_plain_twins(seed):
    scenario = replace(ring_street(seed, grain_ds=10), yellow_factor=0)
    scenario = with_existing_plan(scenario, Options())
    entries = plain.load(scenario, plain.capacities(scenario, scenario.field_plan.rows.tolist()))
    assert entries == plain.entries_of(evaluate(scenario, scenario.field_plan))
    for signal in range(2):
        twin = plain_controller(scenario, signal, entries)
        shown = greens_by_second(scenario, scenario.field_plan, signal)[:-10]
        assert shown == [twin.step() for _ in shown]


@pytest.mark.parametrize("seed", range(60))
def test_the_plan_that_it_writes_down_obeys_the_rules_and_loads_as_it_ran(seed):
    scenario = ring_street(seed, pedestrian_calls=30 * (seed % 2))
    controllers, traffic = RepeatingControl(scenario, Options()), build_traffic(scenario)
    lights = lights_of_plan(controllers.palette, scenario.field_plan, 0, scenario.horizon_s)
    lights.shown[:] = 0
    loading = new_loading(empty_state(traffic.network, 0), traffic.departures, scenario.horizon_s)
    controllers.load(traffic.network, together(controllers.existing()), lights, loading)
    result = evaluate(scenario, scenario.field_plan)
    waits_s = np.maximum(scenario.horizon_s - loading.movers["ready_s"], 0)
    unfinished_s = waits_s[loading.movers["step"] >= 0].sum()
    assert loading.tally["delay_s"][0] + unfinished_s == result.total_delay_s
    assert result.summary["obeys_rules"], result.warnings


def crossing(tmp_path, side_vph, control=COORDINATED, **records):
    """Return each phase's greens at a junction of two streets, as (start, length)."""
    lanes = {"EBT": (2, 0, "", 3540, 2, "", 1200), "NBT": (1, 0, "", 1800, 4, "", side_vph)}
    phases = {2: (111, 45, 4, 1, 10, "", ""), 4: (211, 75, 4, 1, 6, 7, 20)}
    text = street(1, lanes, phases, peak_factor=1, control=control)
    cells = {
        name: value if isinstance(value, dict) else ["", value, "", value]
        for name, value in ({"VehExt": 2} | records).items()
    }
    (tmp_path / "street.csv").write_text(with_records(text, "Phases", 1, **cells))
    scenario = import_utdf(tmp_path / "street.csv", tmp_path / "street").scenario
    greens, second = {"2": [], "4": []}, 0
    for shown, run in groupby(greens_by_second(scenario, scenario.field_plan, 0)):
        length_s = len([*run])
        for phase in shown if 0 < second < 3400 else ():
            greens[phase].append((second, length_s))
        second += length_s
    return greens


def test_a_side_street_gaps_out_and_the_main_street_yields_at_its_time(tmp_path):
    greens = crossing(tmp_path, side_vph=120)
    ends_s = [(start_s + length_s) % 120 for start_s, length_s in greens["2"]]
    assert min(ends_s) == np.percentile(ends_s, 80) == 63  # a late call is served if it fits
    assert 6 == min(s for _, s in greens["4"]) < np.mean([s for _, s in greens["4"]]) < 20


def test_a_saturated_phase_runs_to_its_force_off_and_one_without_a_call_is_skipped(tmp_path):
    assert {length_s for _, length_s in crossing(tmp_path, 1700)["4"][2:]} == {70}
    (tmp_path / "empty").mkdir()
    assert not crossing(tmp_path / "empty", side_vph=0)["4"]


@pytest.mark.parametrize(("recall", "green_s"), [(1, 6), (2, 27), (3, 70)])
def test_a_recall_serves_a_phase_without_traffic(recall, green_s, tmp_path):
    assert {s for _, s in crossing(tmp_path, side_vph=0, Recall=recall)["4"]} == {green_s}


def test_pedestrians_call_their_crossing_in_some_cycles(tmp_path):
    greens = crossing(tmp_path, side_vph=0, PedCalls=15)["4"]
    assert {length_s for _, length_s in greens} == {27}
    assert 7 < len(greens) < 16


def test_a_free_controller_keeps_no_cycle(tmp_path):
    starts_s = [start_s for start_s, _ in crossing(tmp_path, 120, control=FREE)["4"]]
    assert len({*np.diff(starts_s)}) > 5
    assert np.median(np.diff(starts_s)) < 70


@pytest.mark.parametrize("control", [FREE, COORDINATED])
@pytest.mark.parametrize("calls", [{"Recall": 2}, {"PedCalls": 15}])
def test_neither_a_maximum_nor_a_force_off_cuts_a_walk(control, calls, tmp_path):
    greens = crossing(tmp_path, side_vph=0, control=control, DontWalk={"D4": 73}, **calls)
    assert {length_s for _, length_s in greens["4"][1:-1]} == {80}
    if control == COORDINATED:  # the main street makes up for it, and keeps its yield point
        assert {(start_s + length_s) % 120 for start_s, length_s in greens["2"][1:-1]} == {63}
