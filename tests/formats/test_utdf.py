"""Reading Synchro's files and turning counts."""

import csv

import numpy as np
import pytest

from hpcsignal import evaluate
from tests.support import plain
from tests.support.command import contents
from tests.support.utdf import (
    COLUMNS,
    LANES,
    PHASES,
    PRETIMED,
    cells,
    changed,
    link,
    measured,
    street,
)


def test_each_lane_group_has_green_in_just_the_seconds_of_its_phase(imported):
    text = street(control=PRETIMED)
    scenario = imported(text).scenario
    caps = plain.capacities(scenario, scenario.field_plan.rows.tolist())
    for column, (lanes, _, _, flow_vph, phase, permitted, _) in LANES.items():
        for signal in (1, 3) if lanes else ():
            start_s, end_s = (
                float(cells(text, "Phases", name, signal)[(phase or permitted) - 1])
                for name in ("Start", "Yield")
            )
            green = [
                (second - start_s) % 120 < (end_s - start_s) % 120 - 1e-6 for second in range(600)
            ]
            on_red = 158 * (column == "SBR")
            own = caps[scenario.links.ids.index(f"{signal}_{column}")]
            assert own[:600] == [flow_vph if is_green else on_red for is_green in green]
    assert evaluate(scenario, scenario.field_plan).summary["obeys_rules"]


def test_volumes_that_do_not_balance_are_all_matched_on_any_day(imported):
    text = changed(street(), "Lanes", "Volume", 2, COLUMNS.index("EBT"), "*1300")
    text = changed(text, "Lanes", "Growth", 2, COLUMNS.index("WBT"), 50)
    one, other = (imported(text, "--seed", seed) for seed in (0, 1))
    expected = {f"{n}_{column}": own[-1] for n in (1, 2, 3) for column, own in LANES.items()}
    expected |= {"2_EBT": 1300, "2_WBT": 325}
    for done in (one, other):
        volumes = {name: row.volume_vph for name, row in measured(done.scenario).items()}
        assert volumes == pytest.approx(expected, rel=0.005)
        assert done.out.startswith("100.0% of the movements")
    assert one.scenario.horizon_s == other.scenario.horizon_s
    assert one.scenario.vehicles.depart_s.tolist() != other.scenario.vehicles.depart_s.tolist()
    quarters = np.bincount(one.scenario.vehicles.depart_s // 900)
    assert quarters[1] / quarters.mean() == pytest.approx(1 / 0.92, abs=0.06)


def test_geometry_is_read_in_feet_or_metres_and_through_bends(imported):
    scenario = imported(street()).scenario
    assert link(scenario, "1_2", "length_m") == pytest.approx(1320 * 0.3048, abs=0.01)
    road = ("1_2", "1_2_gate", "2_EBT_bay")
    assert sum(link(scenario, name, "free_flow_s") for name in (*road, "2_EBT")) == 22
    assert link(scenario, "2_EBL_bay", "storage_veh") == 10
    assert sum(link(scenario, name, "storage_veh") for name in road) == 105
    assert {"202_2_gate", "2_NBT_bay"} <= {*scenario.links.ids}
    assert "2_EBR" not in scenario.links.ids
    metric = imported(street().replace("Metric,0", "Metric,1")).scenario
    assert link(metric, "1_2", "length_m") == 1320

    text = street(2).replace("101,1,", "7,2,1500,50,0,\n101,1,")
    for section, name, junction, positions in (
        ("Links", "Up ID", 1, [3]),
        ("Links", "Up ID", 2, [2]),
        ("Lanes", "Up Node", 1, [9, 10, 11]),
        ("Lanes", "Up Node", 2, [6, 7, 8]),
        ("Lanes", "Dest Node", 1, [2, 3, 7]),
        ("Lanes", "Dest Node", 2, [0, 5, 10]),
    ):
        for position in positions:
            text = changed(text, section, name, junction, position, 7)
    bend = "Up ID,7,,,1,2\nLanes,7,,,2,2\nDistance,7,,,500,500\nTime,7,,,9,9\n"
    bent = imported(text.replace("\n[Lanes]", f"{bend}\n[Lanes]")).scenario
    assert link(bent, "1_7_2", "length_m") == pytest.approx(1820 * 0.3048, abs=0.01)
    assert max(np.diff(bent.routes.first)) >= 5


@pytest.mark.parametrize(
    ("save", "encoding"),
    [
        (
            lambda text: "\r\n".join(
                line + "," * (18 - line.count(",")) for line in text.split("\n")
            ),
            "cp1252",
        ),
        (lambda text: text.replace(",", ";").replace(".", ","), "utf-8-sig"),
        (lambda text: text.replace(",", "\t").replace("120.0", "120"), "utf-16"),
    ],
    ids=["padded", "semicolons", "tabs"],
)
def test_a_file_saved_from_a_spreadsheet_reads_the_same(save, encoding, imported):
    ours, theirs = (
        contents(imported(*own[:1], encoding=own[1]).folder)
        for own in ((street(), "ascii"), (save(street()), encoding))
    )
    assert ours.pop("source.utdf") != theirs.pop("source.utdf")
    assert ours == theirs


def test_two_junctions_on_one_controller_are_one_signal_and_can_be_cut_out(imported):
    head, mark, tail = street(4).partition("[Timeplans]")
    tail = "\n".join(line for line in tail.split("\n") if line.split(",")[1:2] != ["3"])
    text = head + mark + tail.replace("Node 1,2,0", "Node 1,2,3\nNode 2,2,0")
    assert imported(text).scenario.signal_ids == ("1", "2", "4")
    cut = imported(text, "--signals", 3, 4).scenario
    assert (cut.signal_ids, measured(cut)["3_EBR"].signal_id) == (("2", "4"), "2")
    assert "1_EBT" not in cut.turns.ids
    assert "no signal 9" in imported(text, "--signals", 9).err


def test_a_permitted_left_has_the_files_rate_and_a_free_right_no_signal(imported):
    text = street(
        1, LANES | {"EBL": (1, 0, 250, 1770, 5, 2, 80), "SBR": (1, "", 100, 1583, "", -1, 50)}
    )
    scenario = imported(
        changed(text, "Lanes", "SatFlowPerm", 1, COLUMNS.index("EBL"), 531)
    ).scenario
    caps = plain.capacities(scenario, scenario.field_plan.rows.tolist())
    assert {*caps[scenario.links.ids.index("1_EBL")]} == {0, 531, 1770}
    assert (link(scenario, "1_SBR", "signal"), measured(scenario)["1_SBR"].signal_id) == (-1, "1")
    assert link(scenario, "1_EBL", "oncoming") == "1_WBT"


def test_warnings_name_the_signal(imported):
    text = changed(street(), "Lanes", "Volume", 1, COLUMNS.index("EBT"), 2500)
    text = changed(
        changed(text, "Timeplans", "Control Type", 2, 0, 1), "Phases", "DontWalk", 3, 3, 30
    )
    done = imported(changed(text, "Phases", "MinGreen", 3, 0, 20))
    for words in (
        "Demand at signal 1 is above its capacity",
        "Signal 2 runs free",
        "Signal 3 breaks a pedestrian minimum: phase 4 has 29.3 s of 37",
        "Signal 3 breaks a minimum green: phase 1",
    ):
        assert words in done.err
    assert not imported(street()).err


@pytest.mark.parametrize(
    ("section", "name", "position", "value"),
    [
        ("Lanes", "Volume", 1, "many"),
        ("Lanes", "Volume", 1, "-5"),
        ("Lanes", "SatFlow", 1, "1.800"),
        ("Lanes", "Up Node", 1, 77),
        ("Lanes", "Volume", 7, "1,200,,,,,,,,,,4"),
        ("Phases", "Yield", 1, 3),
        ("Phases", "BRP", 1, 111),
        ("Timeplans", "Cycle Length", 0, 0),
    ],
)
def test_a_fault_is_named_with_its_section_and_line(section, name, position, value, imported):
    text = changed(street(), section, name, 2, position, value)
    (line,) = (
        n
        for n, pair in enumerate(zip(text.split("\n"), street().split("\n"), strict=True), 1)
        if len({*pair}) > 1
    )
    done = imported(text)
    assert (done.status, f"line {line}: in [{section}]" in done.err) == (2, True)


@pytest.mark.parametrize("name", ["Lanes", "MinGreen"])
def test_a_record_that_cannot_be_guessed_has_to_be_there(name, imported):
    text = street().replace(f"\n{name},2,", "\nOther,2,")
    assert f"{name} of 2: this record is missing" in imported(text).err


def test_a_file_cut_short_is_refused(imported):
    assert "[Phases] is missing" in imported(street().partition("[Phases]")[0]).err


def counts(times, dates=("03/04/2025",), gap=lambda time, column: False):
    rows = [
        f'{date},="{time}",{junction},'
        + "".join(
            "*," if gap(time, column) else f"{LANES[column][-1] // 10 * (1 + n + day)},"
            for column in COLUMNS
        )
        for day, date in enumerate(dates)
        for n, time in enumerate(times)
        for junction in (1, 2, 9)
    ]
    return "\r\n".join(
        [
            "Turning Movement Count,",
            "15 Minute Counts,",
            f"DATE,TIME,INTID,{','.join(COLUMNS)}",
            *rows,
        ]
    )


def test_counts_give_the_clock_and_each_intervals_vehicles(imported):
    gaps = counts(
        ["2330", "2345", "0000", "0015"],
        gap=lambda time, column: column == "NBL" or (time, column) == ("2345", "EBT"),
    )
    done = imported(street(), counts=gaps)
    scenario = done.scenario
    assert (scenario.start_time_s, scenario.vehicles.depart_s[-1] // 900) == (84_600, 3)
    volumes = {name: row.volume_vph for name, row in measured(scenario).items()}
    assert [volumes[name] for name in ("1_EBT", "1_NBL", "3_WBT")] == pytest.approx(
        [900, 70, 650], rel=0.02
    )
    quarters = np.bincount(scenario.vehicles.depart_s // 900)
    assert quarters / quarters[0] == pytest.approx([1, 2, 3, 4], rel=0.03)
    for words in ("1 counted junctions", "2 gaps", "14 movements without counts"):
        assert words in done.out
    start_s = float(cells(street(), "Phases", "Start", 1)[0])
    assert scenario.rings.rows["start_ds"][0] == (start_s - 84_600) % 120 * 10


def test_several_dates_are_averaged_unless_one_is_picked(imported):
    days = counts(["0715"], ("03/04/2025", "03/05/2025", "03/06/2025"))
    mean, first = (
        imported(street(2), counts=days),
        imported(street(2), "--date", "3/4/2025", counts=days),
    )
    assert len(mean.scenario.vehicles.ids) == 2 * len(first.scenario.vehicles.ids)
    assert "3 dates" in mean.out
    assert "line 4: TIME" in imported(street(2), counts=days.replace("0715", "0775", 1)).err
    assert "line 4: INTID" in imported(street(2), counts=days.replace('",1,', '",n/a,', 1)).err
    assert "also on line 4" in imported(street(2), counts=days.replace("03/05", "03/04")).err


@pytest.mark.parametrize("load", [0.4, 0.6, 0.8])
def test_an_isolated_signals_delay_over_an_hour_is_websters(load, imported, cli):
    capacity_vph, share = 1800 * 40 / 90, 40 / 90
    lanes = {
        name: (1, 0, "", 1800, phase, "", round(load * capacity_vph))
        for name, phase in (("EBT", 2), ("NBT", 4))
    }
    phases = {2: (111, 45, 4, 1, 5, "", ""), 4: (211, 45, 4, 1, 5, "", "")}
    days = [
        imported(street(1, lanes, phases, 1, control=PRETIMED), "--seed", seed) for seed in range(4)
    ]
    delay_s = np.mean(
        [measured(day.scenario)[f"1_{name}"].mean_delay_s for day in days for name in lanes]
    )
    uniform_s = 0.5 * 90 * (1 - share) ** 2 / (1 - load * share)
    flow_vps = load * capacity_vph / 3600
    random_s = load**2 / (2 * flow_vps * (1 - load))
    correction_s = 0.65 * (90 / flow_vps**2) ** (1 / 3) * load ** (2 + 5 * share)
    assert delay_s == pytest.approx(uniform_s + random_s - correction_s, rel=0.1)

    cli(
        "evaluate", days[0].folder, days[0].folder / "field_plan.csv", "--out", days[0].folder / "e"
    )
    rows = {
        row["movement"]: row
        for row in csv.DictReader((days[0].folder / "e" / "movements.csv").read_text().splitlines())
    }
    assert float(rows["1_EBT"]["volume_over_capacity"]) == pytest.approx(load, abs=0.01)
    assert rows["1_EBT"]["level_of_service"] in "BC"


def test_rings_that_no_longer_fit_the_phases_are_refused(imported, cli):
    path = imported(street(1, phases=PHASES)).folder / "rings.csv"
    header, *rows = path.read_text().splitlines()
    path.write_text("\n".join([header, *rows[::-1]]))
    assert cli("check", path.parent).status == 0
    path.write_text("\n".join([header, *rows[1:]]))
    assert "rings.csv, line 2: signal '1'" in cli("check", path.parent).err
