import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import read_plan, read_result
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.report.bands import Progression
from hpcsignal.report.corridor import Corridor, trips
from hpcsignal.report.cycle_scan import cycle_scan
from hpcsignal.report.sides import Side
from hpcsignal.report.streets import Streets
from hpcsignal.report.view import directions
from tests.report.pages import (
    LAGGING,
    LEADING,
    LONGER,
    RETIMED,
    by_hand,
    evenly_split,
    named_street,
    of_class,
    plot_texts,
    read_page,
    table_of,
    text_of,
)
from tests.support.cases import ROOT, corridor
from tests.support.command import summary
from tests.support.retiming import rows_of, write_rows
from tests.support.utdf import LANES, PRETIMED, changed, street

STORED = ROOT / "tests" / "stored"


@pytest.fixture
def run(imported, cli, tmp_path):
    return by_hand(cli, imported(named_street()).folder, RETIMED, tmp_path / "run")


def first_page(path):
    return read_page(path).find("body/header")


def corridor_of(run):
    side = Side("", read_result(run))
    return side, Corridor(side.scenario, directions(side.scenario, None), Streets(side.scenario))


@pytest.mark.oldest
def test_the_first_page_names_the_corridor_and_gives_the_summarys_gain(imported, cli, tmp_path):
    against_the_platoons = RETIMED | {(2, 0): (89, LAGGING)}
    run = by_hand(cli, imported(named_street()).folder, against_the_platoons, tmp_path / "run")
    page, days = first_page(run / "report.html"), summary(run)["unseen_days"]
    assert text_of(page.find("h1")) == "Main St"
    assert "Alder St to Cedar Ave, 0.58 mi" in text_of(page)
    gain, hours, sumo = map(text_of, of_class(page, "tiles")[0])
    assert gain.startswith(f"{abs(days['gain']):.1%} {'less' if days['gain'] > 0 else 'more'}")
    assert f"Standard deviation {100 * days['std_gain']:.1f} points" in gain
    saved_h = (days["field_plan"]["total_delay_s"] - days["total_delay_s"]) / 3600
    assert hours.startswith(
        f"{abs(saved_h):.1f} vehicle-hours {'saved' if saved_h > 0 else 'lost'}"
    )
    assert sumo.startswith("Not checked")
    assert table_of(page, "totals")["Cycle, s"][:2] == ["120", "110"]
    side, street_ = corridor_of(run)
    assert [text_of(one) for one in of_class(page, "drives")[0].iter("b")] == [
        "Eastbound",
        "Westbound",
    ]
    shown = table_of(page, "drives")["Whole period"]
    for way, cells in zip(street_.ways, (shown[:5], shown[5:]), strict=True):
        ((travel_s, stops),) = trips(side, way, [0])
        assert cells[1::3] == [f"{travel_s:.0f}", f"{stops:.1f}"]


def test_a_sheet_has_the_figures_of_movements_csv_in_either_unit(run, cli):
    rows = [row for row in rows_of(run / "movements.csv") if row["signal_id"] == "2"]
    for flags, unit, unit_m in (((), "ft", 0.3048), (("--units", "metres"), "m", 1)):
        cli("report", run, *flags)
        sheet = of_class(read_page(run / "report.html"), "sheet")[1]
        assert text_of(sheet.find("h2")) == "Signal 2: Main St & Birch Rd"
        assert f"95th-percentile queue, {unit}" in text_of(sheet)
        shown = table_of(sheet, "movements")
        for row in rows:
            _, _, load, _, delay_s, _, level, _, _, _, queue, _ = shown[row["movement"][2:]]
            assert float(load) == pytest.approx(float(row["volume_over_capacity"]), abs=0.011)
            assert float(delay_s) == pytest.approx(float(row["peak_delay_s"]), abs=0.11)
            assert float(queue) == pytest.approx(float(row["queue_95_m"]) / unit_m, abs=0.7)
            assert level == row["level_of_service"]
        assert shown["EBL"][-1] == f"bay {250 * 0.3048 / unit_m:.0f}"
    volumes, delays_s = (
        [float(row[key]) for row in rows] for key in ("volume_vph", "peak_delay_s")
    )
    assert float(shown["Junction"][4]) == pytest.approx(
        np.average(delays_s, weights=volumes), abs=0.1
    )


def test_a_metric_file_gets_metres(imported, cli, tmp_path):
    scenario = imported(street().replace("Metric,0", "Metric,1")).folder
    page = read_page(by_hand(cli, scenario, RETIMED, tmp_path / "run") / "report.html")
    assert "Signal 1 to Signal 3, 3.07 km" in text_of(page)
    assert table_of(of_class(page, "sheet")[0], "movements")["EBL"][-1] == "bay 250"


def test_phases_are_labelled_with_their_movements_and_crossings(imported, cli, tmp_path):
    lanes = LANES | {"EBL": (1, 0, 250, 1770, 5, 2, 80)}
    text = changed(street(lanes=lanes), "Lanes", "SatFlowPerm", 1, 6, 500)
    run = by_hand(cli, imported(text).folder, RETIMED, tmp_path / "run")
    phases = table_of(of_class(read_page(run / "report.html"), "sheet")[0], "phases")
    labels = ["WBL", "EBT EBR (EBL)", "NBL", "SBT SBR", "EBL", "WBT WBR", "SBL", "NBT NBR"]
    assert [row[0] for row in phases.values()] == labels
    assert phases["4"][1:] == [
        *("35.0", "32.0", "\N{MINUS SIGN}3.0", "29.3", "26.3"),
        *("94.8", "86.8"),  # the force-offs, from the start of phase 6
        *("3.6", "2.1", "6.0", "7.0", "15.0", "none"),
    ]


def test_what_a_bad_timing_does_is_on_the_first_page_and_marked_on_its_sheet(
    imported, cli, tmp_path
):
    lanes = LANES | {"EBL": (1, 0, 330, 1770, 5, "", 150)}
    starved = {1: 15.3, 2: 57.7, 5: 10.5, 6: 62.5, 3: 15, 4: 22, 7: 16.1, 8: 20.9}
    plans = RETIMED | {(2, 0): (34, starved)}
    run = by_hand(cli, imported(named_street(lanes=lanes)).folder, plans, tmp_path / "run")
    page = read_page(run / "report.html")
    worse = dict(text_of(item).split(": ", 1) for item in of_class(page, "setbacks")[0])
    for kind in ("Newly over capacity", "Queues that newly overflow their bay"):
        assert worse[kind].startswith("EBL at Birch Rd (")
    assert worse["All traffic together"].startswith("delay a vehicle (")
    assert worse["Crossings that lose time they need"] == "phase 4 at Birch Rd (5.7 s short)."
    assert "This timing breaks the control rules" in text_of(page.find("body/header"))
    sheet = of_class(page, "sheet")[1]
    assert "Phase 4 has 16.3 s of green, and its crossing needs 22.0 s." in text_of(sheet)
    row = sheet.find(".//tr[@title='2_EBL']")
    marked = [place for place, cell in enumerate(row) if "over" in cell.get("class", "")]
    assert float(text_of(row[4])) > 80  # so the existing timing is at level F too
    assert marked == [3, 6, 7, 11]


def test_the_timing_in_force_against_itself_is_no_worse(imported, cli, tmp_path):
    splits_s = {1: 16.4, 2: 53.6, 5: 19.5, 6: 50.5, 3: 15, 4: 35, 7: 18, 8: 32}
    run = by_hand(cli, imported(street()).folder, {(1, 0): (42.5, splits_s)}, tmp_path / "run")
    page = read_page(run / "report.html")
    assert "What got worse Nothing." in text_of(page)
    for row in (row for sheet in of_class(page, "sheet") for row in sheet.iter("tr")):
        if row.get("title"):
            assert [*map(text_of, of_class(row, "was"))] == [*map(text_of, of_class(row, "now"))]


def test_bands_are_those_worked_out_by_hand(imported, cli, tmp_path):
    """Phase 2 goes east with 41.9 s of green, and phase 6 west with 40.2 s, 2.2 s later.

    The blocks take 22 s and 30 s, and each offset is the start of phase 6.
    """
    plans = {(1, 0): (100, LEADING), (2, 0): (22, LEADING), (3, 0): (47, LEADING)}
    run = by_hand(cli, imported(named_street(control=PRETIMED)).folder, plans, tmp_path / "run")
    side, street_ = corridor_of(run)
    assert [way.reached_s[-1] - way.reached_s[0] for way in street_.ways] == [52, 52]
    progression = Progression(side, street_, 0)
    widths_s = [
        [progression.band(way, stations).width_s for stations in ((0, 1), (1, 2), range(3))]
        for way in street_.ways
    ]
    # Eastbound, the greens come 10 s late and then 5 s early. Westbound they are 54 s and 55 s off.
    assert widths_s == [[31.9, 36.9, 31.9], [0, 0, 0]]
    page = read_page(run / "report.html")
    assert table_of(page, "bands")["Alder St to Cedar Ave"][2::2] == ["32", "29%"]
    *_, texts = plot_texts((run / "report.html").read_text())
    assert {"Birch Rd (2)", "Distance, ft", "3,000", "32", "37", "▼ Westbound"} <= {*texts}


def test_no_band_crosses_a_signal_that_runs_free_or_on_another_cycle(imported, cli, tmp_path):
    text = changed(named_street(5), "Timeplans", "Control Type", 3, 0, 2)
    plans = {(1, 0): (0, LEADING), (2, 0): (0, LEADING), (3, 0): (0, LEADING)}
    plans |= {(4, 0): (0, LEADING), (5, 0): (0, LONGER)}
    side, street_ = corridor_of(by_hand(cli, imported(text).folder, plans, tmp_path / "run"))
    progression = Progression(side, street_, 0)
    assert progression.sections() == [range(2)]
    bands = [progression.band(street_.ways[0], (n, n + 1)) for n in range(4)]
    assert [band is not None for band in bands] == [True, False, False, False]


def test_a_trip_adds_up_the_blocks_of_the_vehicles_that_follow_the_corridor(run):
    side, street_ = corridor_of(run)
    scenario, passed = side.scenario, {}
    for vehicle, link_id, second in side.result.trajectories():
        passed.setdefault(vehicle, {})[link_id] = second
    departs_s = dict(zip(scenario.vehicles.ids, scenario.vehicles.depart_s, strict=True))
    free_s = dict(zip(scenario.links.ids, scenario.links.free_flow_s, strict=True))
    for way in street_.ways:
        first, blocks = way.link_ids[0], zip(way.link_ids, way.link_ids[1:], strict=False)
        waits_s = [
            own[first] - departs_s[vehicle] - sum(free_s[n] for n in [*own][: [*own].index(first)])
            for vehicle, own in passed.items()
            if first in own
        ]
        times_s = [
            [own[b] - own[a] for own in passed.values() if {a, b} <= {*own}] for a, b in blocks
        ]
        lost_s = [
            np.array(some) - s for some, s in zip(times_s, np.diff(way.reached_s), strict=True)
        ]
        (trip,) = trips(side, way, [0])
        assert trip.travel_s == pytest.approx(sum(map(np.mean, [waits_s, *times_s])))
        assert trip.stops == pytest.approx(
            sum(np.mean(np.array(s) >= 3) for s in [waits_s, *lost_s])
        )


def test_the_cycle_plot_has_a_line_for_each_plan_and_rings_the_chosen_cycles():
    points = [(0, 90, 31), (0, 100, 30.8), (900, 90, 52), (900, 120, 44)]
    cycles = [dict(zip(("from_s", "cycle_s", "mean_delay_s"), one, strict=True)) for one in points]
    plans = [{"from_s": 0, "cycle_s": 90.0}, {"from_s": 900, "cycle_s": 120.0}]
    lines = cycle_scan({"cycles": cycles, "plans": plans}, str).axes[0].lines
    assert {line.get_label(): line.get_xydata().tolist() for line in lines} == {
        "from 0": [[90, 31], [100, 30.8]],
        "from 900": [[90, 52], [120, 44]],
        "chosen": [[90, 31], [120, 44]],
    }
    assert cycle_scan({"cycles": cycles[:1]}, str) is None


def test_street_names_stay_text(imported, cli, tmp_path):
    text = named_street(main="<script>x</script>", across=("</svg><b>", "$x^$", "{{ 1 }} &amp;"))
    run = by_hand(cli, imported(text).folder, RETIMED, tmp_path / "run")
    page = read_page(run / "report.html")
    assert page.find(".//script") is None
    titles = [text_of(sheet.find("h2")) for sheet in of_class(page, "sheet")]
    assert titles[0] == "Signal 1: <script>x</script> & </svg><b>"
    assert titles[2].endswith("& {{ 1 }} &amp;")
    _by_quarter, _by_signal, on_map, *diagrams = plot_texts((run / "report.html").read_text())
    assert {"</svg><b> (1)", "$x^$ (2)"} <= set(on_map).intersection(*diagrams)


def test_a_street_without_names_lengths_rings_or_a_timing_in_force_has_a_report(cli, tmp_path):
    scenario = corridor(minutes=5)
    links = replace(scenario.links, length_m=np.full(len(scenario.links.ids), np.nan))
    write_scenario(tmp_path / "street", replace(scenario, links=links, field_plan=None))
    run = evenly_split(cli, tmp_path / "street", tmp_path / "run")
    page = read_page(run / "report.html")
    assert "There is no existing timing to compare with" in text_of(page)
    assert not of_class(page, "was")
    assert not {"nan", "None"} & {*text_of(page.find("body")).split()}
    offsets_s = [table_of(one, "settings")["Proposed"][2] for one in of_class(page, "sheet")]
    assert sorted(map(float, offsets_s)) == [0, 7, 14]
    assert "Driving time, s" in plot_texts((run / "report.html").read_text())[-1]


def test_a_signal_without_rings_shows_the_timing_that_it_runs_now(cli, tmp_path):
    """Signal A repeats, with a shorter all-red than the rules ask for. Signal B does not."""
    builder, rows = ScenarioBuilder(), ["signal_id,phase_id,start_s,green_s,yellow_s,all_red_s"]
    for signal, greens_s in (("A", [20, 10] * 6), ("B", range(10, 22))):
        for phase in ("main", "side"):
            builder.add_link(f"{signal}_{phase}", (signal + phase, signal), 5, 1800, 9, signal)
            builder.add_phase(signal, phase, (5, 60, 3, 2), [f"{signal}_{phase}"])
            builder.add_vehicle(signal + phase, 0, [f"{signal}_{phase}"])
        start_s = 0
        for green_s, phase in zip(greens_s, ["main", "side"] * 6, strict=True):
            rows.append(f"{signal},{phase},{start_s},{green_s},3,1")
            start_s += green_s + 4
    scenario = builder.build("two", 200)
    (tmp_path / "field.csv").write_text("\n".join(rows))
    field = read_plan(tmp_path / "field.csv", scenario)
    write_scenario(tmp_path / "street", replace(scenario, field_plan=field))
    run = evenly_split(cli, tmp_path / "street", tmp_path / "run")
    repeating, other = of_class(read_page(run / "report.html"), "sheet")
    shown = table_of(repeating, "settings")["Existing"]
    assert shown == ["Pretimed", "38", "24.0", "start of green of phase side"]
    assert table_of(repeating, "phases")["main"][:6] == [
        "main",
        "24.0",
        "25.0",
        "+1.0",
        "20.0",
        "20.0",
    ]
    assert table_of(other, "settings")["Existing"] == ["It does not repeat in a cycle."]


def test_a_corridor_is_found_though_no_vehicle_drives_all_of_it():
    builder = ScenarioBuilder()
    for place, signal in enumerate("ABCD"):
        for name, end in ((f"{signal}_on", f"n{place + 1}"), (f"{signal}_off", f"x{place}")):
            builder.add_link(name, (f"n{place}", end), 5, 1800, 9, signal)
            builder.add_phase(signal, name, (5, 9, 1, 1), [name])
    # At C, more turn off than go on.
    paths = ["A_on B_on"] * 5 + ["B_on C_on"] * 3 + ["B_on C_off"] * 4 + ["C_on D_on"] * 2
    for number, path in enumerate(paths):
        builder.add_vehicle(str(number), 0, path.split())
    scenario = builder.build("relay", 99)
    for named in (None, [*"ABCD"]):
        (route,) = directions(scenario, named)
        assert [scenario.links.ids[link] for link in route] == ["A_on", "B_on", "C_on", "D_on"]


@pytest.mark.parametrize("stored", sorted(STORED.glob("*/run")), ids=lambda path: path.parent.name)
def test_a_stored_run_gets_a_report_and_a_comparison(stored, cli, tmp_path):
    run = shutil.copytree(stored, tmp_path / "run")
    assert cli("report", run).status == 0
    assert bool(of_class(read_page(run / "report.html"), "sheet")) == (run / "timing.csv").exists()
    assert cli("report", run, "--against", stored).status == 0
    assert "0.0% less" in text_of(first_page(run / "comparison.html"))


def test_single_vehicles_are_drawn_on_request_and_every_plot_is_saved(run, cli):
    assert "Single vehicles" not in (run / "report.html").read_text()
    assert cli("report", run, "--start", 600, "--route", 3, 2, "--plots", "svg").status == 0
    page = text_of(read_page(run / "report.html"))
    assert "Seconds 600 to 1,000" in page
    assert "Corridor shown: Main St, Cedar Ave to Birch Rd, 0.33 mi" in page
    assert {"bands.svg", "time_space.svg", "map.svg"} <= {p.name for p in (run / "plots").iterdir()}


def test_a_replay_puts_sumos_check_on_the_page_as_it_was_last_asked_for(imported, cli, tmp_path):
    lanes = {name: (*row[:-1], row[-1] // 10) for name, row in LANES.items()}
    plans = {(1, 0): (0, LEADING), (2, 0): (22, LEADING)}
    run = by_hand(cli, imported(street(2, lanes=lanes)).folder, plans, tmp_path / "run")
    cli("report", run, "--units", "metres")
    assert cli("replay", run, "--seeds", 1, "--controllers", "plan", "shipped").status == 0
    found = json.loads((run / "replay.json").read_text())["controllers"]
    was_s, now_s = (found[name]["mean_delay_s"] for name in ("shipped", "plan"))
    page = read_page(run / "report.html")
    assert text_of(of_class(page, "tiles")[0][2]).startswith(f"{abs(1 - now_s / was_s):.1%} ")
    shown = table_of(page, "totals")["Delay a vehicle in SUMO, s"]
    assert shown[:2] == [f"{was_s:.1f}", f"{now_s:.1f}"]
    assert "Storage, m" in text_of(page)
    for outcome in found.values():
        # The rest is lost within the junctions, and after the last.
        total_s = outcome["mean_delay_s"] * outcome["seeds"][0]["vehicles"]
        assert [*outcome["signal_delays_s"]] == ["1", "2"]
        assert 0.7 < sum(outcome["signal_delays_s"].values()) / total_s <= 1


def test_a_replay_of_another_plan_is_not_shown_and_a_damaged_one_is_refused(cli, tmp_path):
    run = shutil.copytree(STORED / "format_1" / "run", tmp_path / "run")
    text = (STORED / "format_1" / "replay.json").read_text()
    own = text.replace("4.776699029126213", repr(summary(run)["mean_delay_s"]))
    for replay, shown in ((own, True), (text, False)):
        (run / "replay.json").write_text(replay)
        assert cli("report", run).status == 0
        assert ("73.9% less delay" in text_of(read_page(run / "report.html"))) == shown
    (run / "replay.json").write_text(text[:200])
    done = cli("report", run)
    assert done.status == 2
    assert "replay.json: it is damaged" in done.err


def test_a_split_that_counts_on_the_others_ending_early_is_named(imported, cli, tmp_path):
    folder = imported(street(1)).folder
    cli("evaluate", folder, "--out", tmp_path / "in_force")
    rows = rows_of(tmp_path / "in_force" / "timing.csv")
    for row in rows:
        more_s = {"2": -20, "6": -20, "4": 20, "8": 20}.get(row["phase_id"], 0)
        row["split_s"] = round(float(row["split_s"]) + more_s, 1)
    timing = write_rows(tmp_path / "timing.csv", rows)
    cli("evaluate", folder, timing, "--out", tmp_path / "run", report=True)
    words = "only while other phases end early: EBT"
    assert words in text_of(first_page(tmp_path / "run" / "report.html"))
