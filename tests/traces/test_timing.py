import numpy as np
import pytest

from hpcsignal.traces.clock import Choice
from hpcsignal.traces.days import days_of
from hpcsignal.traces.penetration import estimated_penetration, queue_evidence
from hpcsignal.traces.roads import TurnFacts
from hpcsignal.traces.timing import ControlKind, SignalPlan, estimated_timing
from tests.support.traces import GUESS, SEVEN_S, actuated, fixed, queued

LONG = pytest.mark.long


def timing_of(made):
    return estimated_timing(made.evidence, GUESS, made.days)


def apart_s(one_s, other_s, cycle_s):
    return abs((one_s - other_s + cycle_s / 2) % cycle_s - cycle_s / 2)


@pytest.mark.parametrize("seed", range(12))
def test_a_fixed_timing_is_found(seed):
    rng = np.random.default_rng(seed)
    cycle_s = int(rng.integers(45, 160))
    offset_s, green_s = int(rng.integers(cycle_s)), round(cycle_s * rng.uniform(0.45, 0.65))
    (plan,) = timing_of(queued(fixed(cycle_s, offset_s, green_s), seed)).plans
    assert (plan.control, plan.cycle_s, plan.fits) == (ControlKind.FIXED, cycle_s, True)
    assert apart_s(plan.offset_s, offset_s, cycle_s) <= 1
    assert abs(plan.steps_s[0] - green_s) <= 2


def test_a_cycle_with_a_fraction_is_found():
    assert timing_of(queued(fixed(87.5, 10, 45), 0)).main_plan.cycle_s == 87.5


@pytest.mark.parametrize("later", [fixed(120, 30, 70), fixed(80, 50, 45), fixed(80, 30, 45)])
def test_a_change_of_plan_is_found_with_its_time(later):
    def by_time_of_day(time_s, rng, day):
        return (fixed(80, 10, 45) if time_s < SEVEN_S + 5400 else later)(time_s, rng, day)

    first, second = timing_of(queued(by_time_of_day, 1, hours=3)).plans
    start_s, _, end_s = later(0, None, 0)
    assert (first.cycle_s, second.cycle_s) == (80, end_s - start_s)
    assert apart_s(second.offset_s, start_s, second.cycle_s) <= 1
    assert abs(second.from_s - (SEVEN_S + 5400)) <= 300


def test_a_cycle_whose_offset_differs_each_day_is_found_and_gets_the_last_days():
    def drifting(time_s, rng, day):
        return fixed(95, [3, 60, 25, 80, 41][day], 50)(time_s, rng, day)

    (plan,) = timing_of(queued(drifting, 2)).plans
    assert (plan.cycle_s, plan.shifts_s is None) == (95, False)
    assert apart_s(plan.offset_s, 41, 95) <= 2


@pytest.mark.parametrize("seed", range(24))
def test_an_actuated_signal_gets_no_cycle_even_if_platoons_come_in_one(seed):
    share, days = [(0.05, 5), (0.3, 2), (1, 1)][seed % 3]
    made = queued(actuated, seed, share, days, platoons_s=90 * (seed % 2))
    assert [(plan.control, plan.has_cycle) for plan in timing_of(made).plans] == [
        (ControlKind.ACTUATED, False)
    ]


@pytest.mark.parametrize("seed", range(12))
def test_an_actuated_signal_that_mostly_runs_its_minimums_is_no_drifting_clock(seed):
    def quiet(time_s, rng, _):
        green_s = 14 + (rng.random() < 0.15) * rng.uniform(0, 12)
        return time_s, time_s + green_s, time_s + green_s + 19

    made = queued(quiet, seed, flows_vph=(400, 200))
    assert not any(plan.has_cycle for plan in timing_of(made).plans)


def test_an_actuated_signal_gets_its_mean_greens():
    steps_s = timing_of(queued(actuated, 0, share=0.2)).main_plan.steps_s
    assert steps_s[::2] == pytest.approx([40, 20], abs=5)


@pytest.mark.parametrize("seed", range(40))
def test_a_few_visits_give_the_right_cycle_or_ask_for_more_days(seed):
    timing = timing_of(queued(fixed(100, 20, 55), seed, share=0.002 + seed % 5 / 1000))
    if timing.main_plan.has_cycle:
        assert timing.main_plan.cycle_s == 100
    else:
        assert (timing.main_plan.control, timing.more_days > 0) == (ControlKind.UNKNOWN, True)


@pytest.mark.parametrize("seed", range(40))
def test_twenty_starts_do_not_give_twice_the_cycle(seed):
    made = queued(fixed(103, 20, 55), seed, share=0.015, flows_vph=(400, 50))
    assert [plan.cycle_s for plan in timing_of(made).plans if plan.has_cycle] in ([], [103])


def test_a_new_plan_gets_in_step_without_shortening_any_step():
    plans = [
        SignalPlan(0, ControlKind.FIXED, [40, 3, 20, 3], 5, True),
        SignalPlan(1000, ControlKind.FIXED, [30, 3, 54, 3], 17, True),
    ]
    times_s, steps = np.array([*GUESS._replace(plans=plans).shown(100, 2000)]).T
    assert steps.tolist() == [0, 1, 2, 3] * (len(steps) // 4)
    assert (times_s[0] % 66, times_s[-4] % 90) == (5, 17)
    assert [np.diff(times_s)[step::4].min() for step in range(4)] == [30, 3, 20, 3]


@pytest.mark.parametrize("share", [0.05, *(pytest.param(s, marks=LONG) for s in (0.15, 0.5))])
def test_the_penetration_is_near_the_true_one_and_in_its_interval(share):
    found = [penetration_of(share, seed) for seed in range(5)]
    assert np.mean([one.share for one in found]) == pytest.approx(share, rel=0.1)
    assert all(one.low < share < one.high for one in found)


def test_a_stop_line_far_before_the_maps_does_not_multiply_the_traffic():
    assert penetration_of(0.15, 0, setback_m=15).share == pytest.approx(0.15, rel=0.15)


def penetration_of(share, seed, setback_m=0):
    lane = TurnFacts(((0, 0),), frozenset(), "s", "1", (0,))
    signals = []
    for number in range(3):
        made = queued(fixed(90, 0, 50), 10 * seed + number, share)
        made.evidence.visits["stand_m"] += setback_m
        passing = np.bincount(made.evidence.visits["turn"])
        street = {0: lane, 1: lane}, np.array([300, 300]), passing
        signals.append(queue_evidence(made.evidence, timing_of(made), made.days, *street))
    return estimated_penetration(signals)


def test_a_day_counts_only_for_the_hours_that_it_recorded():
    rng = np.random.default_rng(0)
    hours = [(7, 9), (7, 9), (8, 9), (7, 8), (7, 8)]
    departs_s = [
        86_400 * day + 3600 * rng.uniform(first, last, 100 * (last - first))
        for day, (first, last) in enumerate(hours)
    ]
    days = days_of(np.concatenate(departs_s), Choice())
    assert days.covering_at(3600 * np.array([7.2, 7.8, 8.2, 8.8])).tolist() == [4, 4, 3, 3]


def test_a_record_that_runs_through_midnight_is_one_day():
    departs_s = np.random.default_rng(0).uniform(23 * 3600, 25 * 3600, (3, 200))
    days = days_of((departs_s + 86_400 * np.arange(3)[:, None]).ravel(), Choice())
    assert (len(days.dates), days.from_s, days.to_s) == (3, 23 * 3600, 25 * 3600)
    assert {*days.covering.tolist()} == {3}
