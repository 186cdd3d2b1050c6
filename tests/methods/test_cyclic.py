"""Repeating plans: their rules, their gain, and their way back to the street."""

import csv
import shutil
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import InputError, Options, evaluate, read_plan, read_result, read_scenario, solve
from hpcsignal.cli import main
from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.control.stepped import load_stepped
from hpcsignal.dnl.days import redrawn
from hpcsignal.driver.result import timing_of_run
from hpcsignal.formats.utdf.importer import import_utdf
from hpcsignal.methods.cyclic.periods import periods_s
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.plan import cut_at
from tests.support.cases import corridor, random_network
from tests.support.command import summary
from tests.support.problems import tune
from tests.support.retiming import QUICK
from tests.support.rules import broken_control_rules
from tests.support.utdf import PHASES, cells, changed, street

# Signal 2 has too short a crossing, signal 3 is locked, and signal 4 runs free.
TEXT = changed(street(4), "Phases", "DontWalk", 2, 3, 30)
TEXT = changed(
    changed(TEXT, "Timeplans", "Lock Timings", 3, 0, 1), "Timeplans", "Control Type", 4, 0, 2
)
TEXT = changed(TEXT, "Timeplans", "Referenced To", 4, 0, 1)


@pytest.fixture(autouse=True, scope="module")
def _quick():
    with pytest.MonkeyPatch.context() as patch:
        tune(patch, cyclic=QUICK)
        patch.setattr("hpcsignal.cli.run.catch_signals", lambda: None)
        yield


@pytest.fixture(scope="module")
def retimed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("retimed")
    (folder / "street.csv").write_bytes(TEXT.replace("\n", "\r\n").encode())
    import_utdf(folder / "street.csv", folder / "street")
    flags = ["--method", "cyclic", "--iterations", "4", "--days", "4", "--coordinate", "4"]
    flags += ["--out", str(folder / "run")]
    assert main(["run", str(folder / "street"), *flags]) == 0
    assert main(["export", "utdf", str(folder / "run"), "--out", str(folder / "new.csv")]) == 0
    return folder


def splits(run):
    found = defaultdict(list)
    for row in csv.DictReader((run / "timing.csv").read_text().splitlines()):
        found[row.pop("signal_id")].append({name: float(cell) for name, cell in row.items()})
    return found


def cyclic(scenario, iterations=3, **options):
    return solve(scenario, Options(method="cyclic", iterations=iterations, days=2, **options))


def test_rings_barriers_minimums_and_locks_hold(retimed):
    for signal, rows in splits(retimed / "run").items():
        lengths_s = defaultdict(float)
        for row in rows:
            _, shipped_s, yellow_s, all_red_s, least_s, walk_s, flashing_s = PHASES[row["phase_id"]]
            assert (row["yellow_s"], row["all_red_s"]) == (yellow_s, all_red_s)
            assert row["green_s"] == pytest.approx(row["split_s"] - yellow_s - all_red_s)
            short = (signal, row["phase_id"]) == ("2", 4)
            assert row["green_s"] >= (
                29.3 if short else max(least_s, (walk_s or 0) + (flashing_s or 0))
            )
            assert signal != "3" or row["split_s"] == shipped_s
            lengths_s[row["barrier"], row["ring"]] += row["split_s"]
        assert len(rows) == 8
        assert [lengths_s[barrier, 1] for barrier in (1, 2)] == pytest.approx(
            [lengths_s[barrier, 2] for barrier in (1, 2)]
        )
        assert lengths_s[1, 1] + lengths_s[2, 1] == pytest.approx(rows[0]["cycle_s"])
    assert summary(retimed / "run")["short_crossings"] == ["2"]


def test_the_gain_holds_on_another_day_and_is_that_of_the_plan_written(retimed, tmp_path):
    result, days = read_result(retimed / "run"), summary(retimed / "run")["unseen_days"]
    assert (
        evaluate(
            result.scenario, read_plan(retimed / "run" / "plan.csv", result.scenario)
        ).total_delay_s
        == result.total_delay_s
    )
    # An actuated controller answers another day's traffic with other greens.
    old, new = (
        import_utdf(retimed / name, tmp_path / name, seed=5).scenario
        for name in ("street.csv", "new.csv")
    )
    old_s, new_s = (
        evaluate(day, day.field_plan).summary["mean_delay_s"] + days["running_loss_s"]
        for day in (old, new)
    )
    gain = 1 - new_s / old_s
    assert gain == pytest.approx(days["gain"], abs=0.07)
    assert 0 < days["std_gain"] < days["gain"] / 2


def test_the_export_changes_only_timings_consistently_and_imports_as_the_same_plan(
    retimed, tmp_path
):
    import_utdf(retimed / "new.csv", tmp_path)
    assert (tmp_path / "field_plan.csv").read_text() == (retimed / "run" / "plan.csv").read_text()
    text = (retimed / "new.csv").read_bytes().decode()
    pairs = zip(TEXT.split("\n"), text.split("\r\n"), strict=True)
    names, signals = zip(*(new.split(",")[:2] for old, new in pairs if old != new), strict=True)
    instants = {"Start", "Yield", "Yield170"}
    assert {*names, "BRP", "Cycle Length"} == {
        "BRP",
        "Cycle Length",
        "Offset",
        "Control Type",
        "MaxGreen",
        "End",
        *instants,
        *(f"Local{name}" for name in instants),
    }
    assert {*signals} == {"1", "2", "4"}
    for signal, event, pick in ((1, "Start", max), (4, "Yield", min)):
        cycle_s, offset_s, kind = (
            float(cells(text, "Timeplans", name, signal)[0])
            for name in ("Cycle Length", "Offset", "Control Type")
        )
        names = (*instants, "MaxGreen", "LocalStart", "BRP")
        own = {name: np.array(cells(text, "Phases", name, signal), float) for name in names}
        from_barrier_s = (own[event] - own["Start"][own["BRP"].argmin()]) % cycle_s
        assert (kind, offset_s) == (
            3,
            own[event][pick((1, 5), key=from_barrier_s.__getitem__)],
        )
        assert own["MaxGreen"] == pytest.approx((own["Yield"] - own["Start"]) % cycle_s)
        assert own["LocalStart"] == pytest.approx((own["Start"] - offset_s) % cycle_s)
        assert (own["Yield"] - own["Yield170"]) % cycle_s == pytest.approx(
            [0, 12, 0, 0, 0, 12, 0, 0]
        )


def test_a_resumed_run_ends_at_the_same_timing_on_other_threads(retimed, tmp_path, cli):
    for iterations, threads in ((1, 1), (3, 2), (4, 1)):
        flags = (
            "--method",
            "cyclic",
            "--days",
            4,
            "--iterations",
            iterations,
            "--threads",
            threads,
            *("--coordinate", 4),
        )
        assert cli("run", retimed / "street", *flags, "--out", tmp_path).status == 0
    assert splits(tmp_path) == splits(retimed / "run")


def test_the_timing_in_force_is_kept_if_none_is_better(retimed, tmp_path, cli):
    import_utdf(retimed / "new.csv", tmp_path / "good")
    done = cli(
        "run",
        tmp_path / "good",
        "--method",
        "cyclic",
        "--cycle-range",
        60,
        400,
        "--iterations",
        1,
        "--days",
        2,
        "--out",
        tmp_path / "run",
    )
    assert "existing timing is kept" in done.err
    assert read_result(tmp_path / "run").plan == read_scenario(tmp_path / "good").field_plan
    cli("export", "utdf", tmp_path / "run", "--out", tmp_path / "same.csv")
    assert (tmp_path / "same.csv").read_bytes() == (retimed / "new.csv").read_bytes()


@pytest.mark.parametrize("method", ["hybrid", "rolling", "actuated"])
@pytest.mark.long
def test_the_other_methods_keep_the_rings_rules_too(method, retimed):
    scenario = replace(read_scenario(retimed / "street"), horizon_s=400)
    result = solve(scenario, Options(method=method, iterations=1))
    assert evaluate(scenario, result.plan).summary["obeys_rules"]
    rows = result.plan.rows
    assert result.summary["kept_timing_in_force"] == (method == "actuated")
    assert method == "actuated" or rows["phase"][rows["signal"] != 2].max() < 8
    # The locked signal shows what it would have shown anyway.
    kept = cut_at(with_existing_plan(scenario, Options()).field_plan, 400).rows
    assert rows[rows["signal"] == 2].tolist() == kept[kept["signal"] == 2].tolist()
    assert any("is locked" in warning for warning in result.warnings)
    assert result.summary["baselines"]["field_plan"]["obeys_rules"]


@pytest.mark.parametrize(
    ("column", "breach"), [("green_s", "below its minimum"), ("all_red_s", "too short a clearance")]
)
def test_a_plan_that_breaks_a_ring_phases_rule_is_named(column, breach, retimed, tmp_path, cli):
    rows = [("1+5", 30, 3, 3), ("3+7", 30, 4, 2), ("1+5", 6000, 0, 0)]
    rows[1] = ("3+7", 2, 4, 2) if column == "green_s" else ("3+7", 30, 4, 0)
    starts_s = np.cumsum([0, *(sum(row[1:]) for row in rows)])
    lines = [
        f"{signal},{row[0]},{start_s},{','.join(map(str, row[1:]))}"
        for signal in "1234"
        for row, start_s in zip(rows, starts_s, strict=False)
    ]
    (tmp_path / "plan.csv").write_text(
        "\n".join(["signal_id,phase_id,start_s,green_s,yellow_s,all_red_s", *lines])
    )
    assert (
        breach
        in cli("evaluate", retimed / "street", tmp_path / "plan.csv", "--out", tmp_path / "out").err
    )


def test_what_cannot_be_done_is_explained(retimed, tmp_path, cli):
    with pytest.raises(InputError, match=r"Signal '2' needs a cycle of at least 8\d s"):
        cyclic(read_scenario(retimed / "street"), cycle_s=60)
    with pytest.raises(InputError, match="takes no days"):
        Options(days=4)
    folder = shutil.copytree(retimed / "street", tmp_path / "street")
    cli("evaluate", folder, folder / "field_plan.csv", "--out", tmp_path / "field")
    assert (
        "--method cyclic" in cli("export", "utdf", tmp_path / "field", "--out", tmp_path / "x").err
    )


@pytest.mark.parametrize("seed", range(12))
def test_any_networks_plan_obeys_its_rules_and_repeats(seed):
    scenario = random_network(seed, vehicles=200, horizon_s=500, rings=False)
    result = cyclic(scenario, sequence=("free", "fixed")[seed % 2], max_green=seed % 3 > 0)
    assert not broken_control_rules(scenario, result.plan.rows.tolist(), result.options)
    timing = timing_of_run(result)
    for signal, rows in enumerate(result.plan.by_signal()):
        own = timing[timing["signal"] == signal]
        starts_s = {
            (phase, (offset + start) // 10 % (cycle // 10))
            for _, _, cycle, offset, phase, start, *_ in own.tolist()
        }
        late = rows[rows["start_s"] > 300]
        assert {
            *zip(late["phase"], late["start_s"] % (own["cycle_ds"][0] // 10), strict=True)
        } <= starts_s


def test_it_drops_a_needless_phase_halves_a_quiet_signals_cycle_and_finds_the_green_wave():
    builder = ScenarioBuilder()
    builder.add_link("block", ("a1", "b0"), 31, 3600, 60)
    for signal, limits_s in (("a", (20, 60, 3, 2)), ("b", (20, 60, 3, 2)), ("c", (5, 60, 3, 2))):
        for street_id, nodes in (("main", "01"), ("side", "23")):
            name = f"{signal}_{street_id}"
            builder.add_link(name, (signal + nodes[0], signal + nodes[1]), 1, 3600, 9, signal)
            builder.add_phase(signal, street_id, limits_s, [name])
            for second in range(0, 1800, 13):
                builder.add_vehicle(
                    f"{name}{second}",
                    second,
                    [name] if name != "b_main" else ["a_main", "block", name],
                )
    builder.add_phase("b", "again", (9, 60, 3, 2), ["b_side"])
    result = cyclic(builder.build("street", 2100), iterations=8, cycle_s=60)
    timing = timing_of_run(result)
    assert np.count_nonzero(timing["signal"] == 1) == 2
    assert timing["cycle_ds"][[0, -1]].tolist() == [600, 300]
    entries = defaultdict(list)
    for vehicle, _, second in result.trajectories():
        entries[vehicle].append(second)
    # With a random offset, the mean wait at the second signal would be over 10 s.
    assert np.mean([own[2] - own[1] - 31 for own in entries.values() if len(own) == 3]) < 4


def test_a_citys_districts_beat_fixed_time(monkeypatch):
    tune(monkeypatch, cyclic=QUICK | {"city_signals": 8, "district_signals": 5})
    scenario = synthetic(Recipe(4, 4, 0.4, seed=3))
    assert (
        cyclic(scenario).total_delay_s < solve(scenario, Options(method="fixed-time")).total_delay_s
    )


def test_a_long_horizon_gets_plans_for_its_times_of_day_with_legal_changes():
    scenario = synthetic(Recipe(1, 2, hours=8, start_hour=1, load=1.8, seed=1))
    assert len(periods_s(corridor(signals=2, minutes=300), CyclicTuning())) == 1
    result = cyclic(scenario, iterations=2)
    night, *_, peak = plans = result.summary["plans"]
    assert 1 < len(plans) <= CyclicTuning.most_plans
    assert (night["from_s"], night["cycle_s"] < peak["cycle_s"]) == (0, True)
    assert not broken_control_rules(scenario, result.plan.rows.tolist(), result.options)
    last, rows = timing_of_run(result)[-1], result.plan.rows
    late = rows[
        (rows["signal"] == 1)
        & (rows["phase"] == last["phase"])
        & (rows["start_s"] > peak["from_s"] + 900)
    ]
    assert {*((10 * late["start_s"] - last["offset_ds"]) % last["cycle_ds"])} == {last["start_ds"]}


def test_a_redrawn_day_keeps_an_origins_bursts_but_not_its_times():
    builder = ScenarioBuilder()
    builder.add_link("road", ("a", "b"), 5, 3600, 99)
    for number in range(600):
        builder.add_vehicle(str(number), number // 10 * 61 + number % 10, ["road"])
    scenario = builder.build("bursts", 4000)
    days = [
        redrawn(build_traffic(scenario), scenario, [day], scenario.demand_s).departures["ready_s"]
        for day in range(2)
    ]
    for seconds in days:
        assert len(seconds) == pytest.approx(600, rel=0.05)
        assert np.mean(np.diff(seconds) < 5) > 0.85
        assert np.mean(seconds % 61 < 12) < 0.6
    assert days[0].tolist() != days[1].tolist()


@pytest.mark.parametrize("departures_s", [[7], [0, 1, 40_000]])
@pytest.mark.parametrize("signal", ["", "signal"])
def test_hardly_any_traffic_or_no_signal_still_gets_a_plan(departures_s, signal):
    builder = ScenarioBuilder()
    for name in "ab":
        builder.add_link(name, (f"{name}0", f"{name}1"), 1, 1800, 9, signal)
        if signal:
            builder.add_phase(signal, name, (5, 30, 3, 1), [name])
    for second in departures_s:
        builder.add_vehicle(str(second), second, ["a"])
    result = cyclic(builder.build("quiet", departures_s[-1] + 100), iterations=4)
    assert (result.unfinished, len(timing_of_run(result)) > 0) == (0, bool(signal))


def test_a_stop_signal_leaves_a_legal_plan_and_no_figure_from_before(retimed, monkeypatch):
    steps = []
    monkeypatch.setattr("hpcsignal.parallel.ranks.stop_requested", lambda: bool(steps))
    scenario = read_scenario(retimed / "street")
    result = solve(scenario, Options(method="cyclic", days=2), on_step=steps.append)
    assert (result.summary["stop_reason"], "unseen_days" in result.summary) == (
        "interrupted",
        False,
    )
    assert evaluate(scenario, result.plan).summary["obeys_rules"]


def test_a_signal_without_traffic_that_breaks_a_minimum_green_is_mended(tmp_path):
    text = changed(street(2), "Phases", "MinGreen", 2, 0, 20)
    for position in range(12):
        text = changed(text, "Lanes", "Volume", 2, position, 0)
    (tmp_path / "street.csv").write_text(text)
    scenario = import_utdf(tmp_path / "street.csv", tmp_path / "street").scenario
    assert evaluate(scenario, cyclic(scenario, iterations=1).plan).summary["obeys_rules"]


def test_a_wait_limit_of_zero_is_a_limit():
    scores_s = [cyclic(corridor(2, 5), 1, max_wait_s=s).history[0].objective_s for s in (None, 0)]
    assert scores_s[1] > 10 * scores_s[0]


def test_a_tuning_days_lights_hold_no_stale_memory(imported, monkeypatch):
    """A loading that ends early still pays its links' debts by the lights after that."""
    stale, empty, highest = 30_000, np.empty, []

    def stale_memory(*arguments, **settings):
        array = empty(*arguments, **settings)
        if array.dtype == np.int16:
            array.fill(stale)
        return array

    def checked(network, palette, system, lights, *rest):
        highest.append(lights.shown.max())
        assert highest[-1] < stale
        return load_stepped(network, palette, system, lights, *rest)

    scenario = imported(street(1)).scenario
    monkeypatch.setattr(np, "empty", stale_memory)
    monkeypatch.setattr("hpcsignal.control.repeating.load_stepped", checked)
    cyclic(scenario, iterations=1)
    assert len(highest) > 20
