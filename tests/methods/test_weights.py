"""Vehicles' classes and weights, and more or less traffic."""

from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import InputError, Options, evaluate, read_result, read_scenario, solve
from hpcsignal.compile.demand import with_demand
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.demand import weighted
from tests.support.cases import PEACHTREE, corridor
from tests.support.command import edit, summary


def bus_crossing():
    """Buses on a side street cross a busy road."""
    builder, random = ScenarioBuilder(), np.random.default_rng(1)
    for street in ("main", "side"):
        builder.add_link(f"to_{street}", (f"{street}0", f"{street}1"), 15, 3600, 99)
        builder.add_link(street, (f"{street}1", f"{street}2"), 1, 1800, 9, "signal")
        builder.add_phase("signal", street, (5, 70, 3, 2), [street])
    for number, second in enumerate(random.integers(0, 600, 170).tolist()):
        builder.add_vehicle(f"c{number}", second, ["to_main", "main"], vehicle_class="car")
    for number, second in enumerate(random.integers(0, 600, 9).tolist()):
        builder.add_vehicle(f"b{number}", second, ["to_side", "side"], vehicle_class="bus")
    return builder.build("buses", horizon_s=720)


@pytest.mark.parametrize("method", ["hybrid", "rolling", "cyclic", "max-pressure", "lagrangian"])
def test_a_bus_of_thirty_gets_priority(method):
    plain, heavy = (
        solve(bus_crossing(), Options(method=method, iterations=6, weights=weights)).summary
        for weights in ({}, {"bus": 30})
    )
    delays_s = {name: figures["total_delay_s"] for name, figures in heavy["classes"].items()}
    assert delays_s["bus"] < 0.8 * plain["classes"]["bus"]["total_delay_s"]
    assert heavy["total_delay_s"] == delays_s["bus"] + delays_s["car"]
    assert heavy["objective_s"] == 30 * delays_s["bus"] + delays_s["car"] + heavy["phase_changes"]


def test_the_measures_of_a_plan_are_those_counted_by_hand():
    scenario = bus_crossing()
    result = solve(scenario, Options(method="fixed-time"))
    depart_s = dict(zip(scenario.vehicles.ids, scenario.vehicles.depart_s.tolist(), strict=True))
    passed_s = {name: s for name, link, s in result.trajectories() if link == "side"}
    delays_s = [second - depart_s[name] - 15 for name, second in passed_s.items()]
    start_s, end_s = scenario.demand_s
    buses = result.summary["classes"]["bus"]
    assert buses["p95_delay_s"] == pytest.approx(np.percentile(delays_s, 95))
    assert buses["stops_a_vehicle"] == pytest.approx(np.mean(np.array(delays_s) >= 3))
    through = sum(second + 1 < end_s for second in passed_s.values())
    assert buses["throughput_vph"] == pytest.approx(3600 * through / (end_s - start_s))


def test_weights_come_from_the_file_and_the_flag_overrides_them(tmp_path, cli):
    scenario = weighted(bus_crossing(), Options(weights={"bus": 12.125}))
    write_scenario(tmp_path / "in", scenario)
    assert {*read_scenario(tmp_path / "in").vehicles.weight_ms.tolist()} == {1000, 12_125}
    run = ("run", tmp_path / "in", "--method", "fixed-time", "--out", tmp_path / "out", "--fresh")
    for flags, weight in (((), 12.125), (("--weight", "bus=2"), 2)):
        assert cli(*run, *flags).status == 0
        buses, cars = (
            one["total_delay_s"] for one in summary(tmp_path / "out")["classes"].values()
        )
        assert summary(tmp_path / "out")["weighted_delay_s"] == pytest.approx(weight * buses + cars)
    stored = read_result(tmp_path / "out")
    assert evaluate(stored.scenario, stored.plan, stored.options).objective_s == stored.objective_s
    for flag, cause in (
        ("tram=3", "Those are: bus, car"),
        ("bus", "as in bus=30"),
        ("bus=-1", "0.001 to"),
    ):
        assert cause in cli(*run, "--weight", flag).err
    edit(tmp_path / "in" / "vehicles.csv", "12.1250", "heavy")
    assert "weight is 'heavy'" in cli(*run).err


def test_priority_goes_to_the_route_in_its_own_direction():
    scenario = corridor(minutes=5)
    heavy = weighted(scenario, Options(priority=["r1c1", "r1c2"], priority_weight=4)).vehicles
    for route, weight_ms in zip(heavy.route, heavy.weight_ms, strict=True):
        path = scenario.routes.links[slice(*scenario.routes.first[route : route + 2])]
        assert weight_ms == (4000 if "r1c1E" in [scenario.links.ids[n] for n in path] else 1000)
    with pytest.raises(InputError, match="No vehicle drives"):
        solve(scenario, Options(priority=["r1c1", "r1c3"]))


def test_demand_scales_the_traffic_and_more_holds_all_of_less(peachtree):
    assert with_demand(peachtree, 1, seed=5) is peachtree
    days = [with_demand(peachtree, demand, seed=5).vehicles for demand in (0.5, 1.3, 2.5)]
    assert [len({*day.ids}) for day in days] == [538, 1400, 2692]
    trips = [
        {*zip(day.ids, day.depart_s.tolist(), day.route.tolist(), strict=True)} for day in days
    ]
    assert trips[0] < trips[1] < trips[2]
    assert (np.diff(days[2].depart_s) >= 0).all()
    assert days[2].depart_s[[0, -1]].tolist() == peachtree.vehicles.depart_s[[0, -1]].tolist()
    assert with_demand(peachtree, 1.3, seed=6).vehicles.ids != days[1].ids
    open_ended = replace(corridor(minutes=5, load=1), horizon_stated=False)
    assert with_demand(open_ended, 3, 0).horizon_s > open_ended.horizon_s


def test_a_summary_says_what_it_came_from(tmp_path, cli):
    run = ("run", PEACHTREE, "--method", "max-pressure", "--out", tmp_path, "--seed", 4)
    done, found = cli(*run, "--demand", 0.5), summary(tmp_path)
    assert "does not use seed" not in done.err
    assert (found["vehicles"], found["seed"], found["options"]["demand"]) == (538, 4, 0.5)
    assert (found["scenario_path"], found["options"]["method"]) == (str(PEACHTREE), "max-pressure")
    assert "another problem" in cli(*run, "--demand", 0.6).err
    assert "such as 1.3" in cli(*run, "--demand", 0).err
