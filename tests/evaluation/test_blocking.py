"""Lanes that block each other, and drivers who choose their lane for the turn after next."""

import numpy as np
import pytest

from tests.evaluation.test_capacity_manual import case
from tests.support.utdf import (
    COLUMNS,
    LANES,
    PRETIMED,
    changed,
    link,
    measured,
    street,
    with_records,
)

PHASES = {
    2: (111, 55, 4, 1, 5, "", ""),
    1: (112, 15, 4, 1, 5, "", ""),
    4: (211, 20, 4, 1, 5, "", ""),
}


def with_volumes(text, junction, **volumes_vph):
    for column, volume_vph in volumes_vph.items():
        text = changed(text, "Lanes", "Volume", junction, COLUMNS.index(column), volume_vph)
    return text


def lane_use(scenario):
    return {group.id: group.lane_use for group in scenario.street.lane_groups if group.lane_use}


def test_a_turns_queue_that_outgrows_its_block_holds_up_the_signal_behind(imported):
    text = case("turn-queue-no-spillback")
    blocked = measured(imported(text).scenario)
    assert blocked["2_EBR"].queue_95_m > 122
    assert blocked["1_EBT"].volume_over_capacity < 0.7
    assert min(blocked["1_EBT"].mean_delay_s, blocked["1_EBT"].peak_delay_s) > 35
    free = measured(imported(with_volumes(text, 2, EBT=1500, EBR=300)).scenario)
    assert free["1_EBT"].level_of_service == "A"


def test_a_turns_queue_that_outgrows_its_bay_holds_up_the_lanes_beside_it(imported):
    def through_s(turning_vph):
        lanes = {
            "EBL": (1, 0, 150, 1770, 1, "", turning_vph),
            "EBT": (2, 0, "", 3540, 2, "", 1200),
            "NBT": (1, 0, "", 1800, 4, "", 100),
        }
        scenario = imported(street(1, lanes, PHASES, 1, control=PRETIMED)).scenario
        return measured(scenario)["1_EBT"].mean_delay_s

    assert through_s(100) == pytest.approx(through_s(0), rel=0.1)
    assert through_s(260) > 2 * through_s(0)


def test_a_queue_that_reaches_past_a_bay_keeps_its_turn_from_a_leading_green(imported):
    phases = PHASES | {1: (111, *PHASES[1][1:]), 2: (112, 30, 4, 1, 5, "", "")}
    phases |= {4: (211, 45, 4, 1, 5, "", "")}

    def turning_s(bay_ft):
        lanes = {
            "EBL": (1, 0, bay_ft, 1770, 1, "", 80),
            "EBT": (2, 0, "", 3540, 2, "", 850),
            "NBT": (1, 0, "", 1800, 4, "", 100),
        }
        scenario = imported(street(1, lanes, phases, 1, control=PRETIMED)).scenario
        return measured(scenario)["1_EBL"].mean_delay_s

    assert turning_s(100) > 1.3 * turning_s(600)


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        # Each of the two lanes holds 10 beside the bay of 250 ft, less its part of the gate.
        ({}, {"1_2": 85, "1_2_gate": 6, "2_EBT_bay": 14}),
        # With a third lane for right turns, the road keeps the 1,070 ft that lead to the bay.
        ({"EBR": (1, 0, "", 1583, 2, "", 60)}, {"1_2": 43, "2_EBT_bay": 77}),
    ],
)
def test_a_roads_queues_share_out_its_storage_and_its_time(more, expected, imported):
    lanes = LANES | {"EBT": (2, 0 if more else 2, "", 3500, 2, "", 900)} | more
    scenario = imported(street(2, lanes)).scenario
    assert {name: link(scenario, name, "storage_veh") for name in expected} == expected
    assert link(scenario, "2_EBL_bay", "storage_veh") == 10
    assert sum(link(scenario, name, "free_flow_s") for name in (*expected, "2_EBT")) == 22


@pytest.mark.parametrize(("block_ft", "expected"), [(400, 0.71), (738, 1), (1200, 1)])
def test_drivers_crowd_into_the_lane_for_a_turn_that_is_near(block_ft, expected, imported):
    """Of 1,800 in three lanes, 850 turn at the next signal. At 225 m, half of them care."""
    text = changed(case("turn-queue-no-spillback"), "Links", "Distance", 2, 2, block_ft)
    done = imported(text)
    assert link(done.scenario, "1_EBT", "capacity_vph") == pytest.approx(5310 * expected, abs=1)
    assert ("crowd into some lanes" in done.out) == (expected < 1)


def test_a_turn_that_fills_its_shared_lane_sets_its_groups_capacity(imported):
    lanes = {"EBT": (2, 2, "", 3400, 2, "", 200), "EBR": (0, "", "", 0, "", "", 600)}
    lanes |= {"NBT": (1, 0, "", 1800, 4, "", 100)}
    text = street(1, lanes, PHASES, control=PRETIMED)
    assert lane_use(imported(text).scenario) == {"1_EBT": pytest.approx(400 / 600, abs=0.01)}
    assert not lane_use(imported(with_volumes(text, 1, EBT=600, EBR=200)).scenario)


def test_a_ramps_left_turn_takes_the_outer_lane_unless_it_turns_again(imported):
    """Its own lane leads only into the bridge's left-turn lane, so the rest use the shared one."""
    lanes = {"SBL": (1, 0, "", 1680, 4, "", 400), "SBT": (1, 1, "", 1690, 4, "", 0)}
    lanes |= {"EBL": (1, 0, "", 1770, 1, "", 0), "EBT": (2, 0, "", 3540, 2, "", 600)}
    text = with_volumes(street(2, lanes, PHASES, control=PRETIMED), 2, EBL=200, EBT=800)
    text = with_records(text, "Lanes", 1, Traffic_in_shared_lane={"SBL": 50})

    def in_shared_lane(bridge_ft):
        scenario = imported(changed(text, "Links", "Distance", 2, 2, bridge_ft)).scenario
        counts = scenario.link_counts(slice(None))
        return counts[scenario.links.ids.index("1_SBT")] / 400

    assert np.array([*map(in_shared_lane, (300, 1320))]) == pytest.approx([0.8, 0.5], abs=0.01)
