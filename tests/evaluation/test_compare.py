"""One comparison gives every gain, and every list of what got worse."""

import json
from dataclasses import replace

import pytest

from hpcsignal.evaluation.compare import compare, sentences
from hpcsignal.evaluation.measures import (
    Measures,
    MovementFigures,
    Pedestrians,
    TimingFigures,
    WatchedMovement,
    pooled,
)
from hpcsignal.evaluation.regressions import Kind
from tests.report.pages import of_class, read_page, text_of
from tests.support.cases import ROOT
from tests.support.command import summary
from tests.support.utdf import street

MOVEMENT = MovementFigures(
    "1", "1_WBT", 900, 18, 0.5, "B", 0.4, 5, 0, "1_WBT", 40, 100, True, 0.8, 20
)
WATCHED = WatchedMovement("1", "in|out", 100, 0.4, 10, 50, 0)


def day(mean_delay_s=10, **figures):
    return Measures(vehicles=100, mean_delay_s=mean_delay_s, **figures)


def kinds(before, after):
    return [one.kind for one in compare(before, after).regressions]


def test_the_gain_is_that_of_the_mean_delays_and_its_spread_that_of_the_days():
    gain = compare(pooled([day(10), day(90)]), pooled([day(5), day(81)])).gain
    assert gain.share == pytest.approx(1 - 43 / 50)  # the mean of the days' gains would be 0.3
    assert (gain.spread, gain.trials) == (pytest.approx(0.4 / 2**0.5), 2)
    assert compare(day(10), day(12)).gain == (pytest.approx(-0.2), None, 1)
    assert compare(day(0), day(12)).gain is None


@pytest.mark.parametrize(
    ("was", "now", "expected"),
    [
        ({}, {"volume_over_capacity": 1.01}, [Kind.OVER_CAPACITY]),
        (
            {"volume_over_capacity": 1.04},
            {"volume_over_capacity": 1.7},
            [Kind.FURTHER_OVER_CAPACITY],
        ),
        ({"volume_over_capacity": 1.04}, {"volume_over_capacity": 1.06}, []),
        ({}, {"volume_over_split_capacity": 1.01}, [Kind.OVER_SPLIT]),
        (
            {"volume_over_split_capacity": 1.04},
            {"volume_over_split_capacity": 1.7},
            [Kind.FURTHER_OVER_SPLIT],
        ),
        ({}, {"queue_95_m": 101}, [Kind.FULL_BAY]),
        ({}, {"queue_95_m": 101, "has_bay": False}, [Kind.FULL_ROAD]),
        ({"queue_95_m": 110}, {"queue_95_m": 300}, [Kind.LONGER_OVERFLOW]),
        ({}, {"peak_delay_s": 81}, [Kind.LEVEL_F]),
        (
            {"peak_delay_s": 90, "level_of_service": "F"},
            {"peak_delay_s": 200},
            [Kind.MOVEMENT_DELAY],
        ),
        ({}, {"peak_delay_s": 29}, []),
    ],
)
def test_a_movement_is_worse_past_a_limit_and_also_further_past_it(was, now, expected):
    before, after = (day(movements=[MOVEMENT._replace(**figures)]) for figures in (was, now))
    assert kinds(before, after) == expected


def test_what_either_simulator_measures_is_compared_and_the_gravest_comes_first():
    before = day(
        collisions=0,
        stops_a_vehicle=1.0,
        classes={"bus": day(10), "car": day(10)},
        pedestrians=Pedestrians(9, 10, 30),
        watched=[WATCHED],
        timings=[TimingFigures("1", 0, 90, {"4": 0})],
    )
    after = day(
        9,
        collisions=1,
        stops_a_vehicle=1.001,
        classes={"bus": day(20), "car": day(8)},
        pedestrians=Pedestrians(9, 15, 30),
        watched=[WATCHED._replace(green_share=0.1, mean_wait_s=60, spillback_s=61)],
        timings=[TimingFigures("1", 0, 120, {"4": 2.5})],
    )
    assert kinds(before, after) == [
        Kind.COLLISIONS,
        Kind.CLASS_DELAY,
        Kind.PEDESTRIAN_WAIT,
        Kind.CROSSWALK,
        Kind.CYCLE,
        Kind.GREEN_SHARE,
        Kind.SPILLBACK,
    ]
    assert kinds(before, before) == kinds(day(9), after) == []
    said = sentences(compare(before, after).regressions, "the shipped program")
    assert said[-2] == (
        "The share of green is worse than under the shipped program: in|out at signal 1, 10% "
        "against 40%."
    )


def test_measures_come_back_from_a_summary_as_they_went_in():
    measures = replace(
        pooled([day(10), day(20)]), classes={"bus": day(3)}, pedestrians=Pedestrians(2, 1.5, 3)
    )
    assert Measures.from_summary(json.loads(json.dumps(measures.as_summary()))) == measures


def test_the_page_and_the_summary_name_a_street_that_goes_further_over_its_split(
    imported, cli, tmp_path
):
    """The side street hardly uses its split, so the main one suffers if a detector sticks."""
    lanes = {
        "NBT": (1, 0, "", 1770, 8, "", 15),
        "SBT": (1, 0, "", 1770, 4, "", 15),
        "EBT": (3, 0, "", 5310, 2, "", 600),
        "WBT": (3, 0, "", 5310, 6, "", 2150),
    }
    phases = {
        2: (111, 58, 4, 2, 10, "", ""),
        4: (211, 62, 4, 2, 5, "", ""),
        6: (121, 58, 4, 2, 10, "", ""),
        8: (221, 62, 4, 2, 5, "", ""),
    }
    timing = tmp_path / "mine.csv"
    rows = [
        f"1,{phase},{split_s},120,20" for phase, split_s in zip("2468", (38, 82) * 2, strict=True)
    ]
    timing.write_text("\n".join(["signal_id,phase_id,split_s,cycle_s,controller_offset_s", *rows]))
    folder = imported(street(1, lanes, phases)).folder
    done = cli("evaluate", folder, timing, "--out", tmp_path / "run", report=True)
    losses = text_of(of_class(read_page(tmp_path / "run" / "report.html"), "setbacks")[0])
    # 2,150 / 0.92 an hour, against 5,310 for 52 s and for 32 s in 120.
    assert "WBT at signal 1 (1.02 to 1.65 at its split)" in losses
    in_words = "1_WBT at signal 1, 1.65 against 1.02"
    assert in_words in " ".join(summary(tmp_path / "run")["worse"])
    assert in_words in done.err


def test_no_report_imports_a_method():
    for path in (ROOT / "hpcsignal" / "report").glob("*.py"):
        assert "hpcsignal.methods" not in path.read_text(), path
