"""Volume over capacity and queues, as the Highway Capacity Manual has them."""

import numpy as np
import pytest

from hpcsignal.evaluation.queues import back_of_queue_veh
from tests.support.utdf import LANES, PRETIMED, measured, street


def test_volume_over_capacity_is_that_of_the_peak_quarter_hour(imported):
    lanes = LANES | {"EBT": (2, 2, "", 3500, 2, "", 1220)}
    through = measured(imported(street(1, lanes, peak_factor=0.85, control=PRETIMED)).scenario)
    by_hand = (1220 + 60) / 0.85 / (3500 * 47.8 / 120)
    assert through["1_EBT"].volume_over_capacity == pytest.approx(by_hand, abs=0.03)
    assert through["1_EBT"].level_of_service == "F"


def test_under_actuation_the_load_is_given_as_run_and_at_the_programmed_split(imported):
    lanes = LANES | {"EBT": (2, 2, "", 3500, 2, "", 1220)}
    through = measured(imported(street(1, lanes, peak_factor=0.85)).scenario)["1_EBT"]
    assert through.volume_over_split_capacity == pytest.approx(1.1, abs=0.03)
    assert through.volume_over_capacity < 0.9


def test_a_stub_at_the_networks_edge_is_no_limit_to_a_queue(peachtree):
    stored_m = [row.storage_m for row in measured(peachtree).values() if not row.has_bay]
    assert np.isnan(stored_m).any()
    assert np.nanmin(stored_m) >= 50


def test_with_counts_it_is_that_of_the_busiest_quarter(imported):
    lines = [f"{5 + n // 4:02}{n % 4 * 15:02},1,{400 if n == 9 else 100},0" for n in range(24)]
    done = imported(street(1, control=PRETIMED), counts="\n".join(["TIME,INTID,EBT,EBR", *lines]))
    load = measured(done.scenario)["1_EBT"].volume_over_capacity
    assert load == pytest.approx(1600 / (3500 * 47.8 / 120), abs=0.03)


def test_the_back_of_a_queue_grows_while_its_front_leaves():
    # Ten come in a red of 40 s, and four more before the queue has gone.
    joins_s = np.arange(14) * 4 + np.arange(10)[:, None] * 90
    leaves_s = 40 + np.arange(14) * 2 + np.arange(10)[:, None] * 90
    assert back_of_queue_veh(joins_s.ravel(), leaves_s.ravel(), 90, 900) == 14


def test_a_lone_vehicle_is_no_queue_in_every_cycle():
    assert back_of_queue_veh(np.array([5]), np.array([60]), 90, 3600) == pytest.approx(0.1)
