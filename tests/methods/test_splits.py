"""A timing's splits carry their traffic with every detector stuck on, at the cycle asked for."""

from pathlib import Path

import pytest

from hpcsignal.methods.cyclic.limits import Limits
from hpcsignal.methods.cyclic.repair import Repair
from tests.support.command import summary
from tests.support.problems import tune
from tests.support.retiming import QUICK, by_movement, by_phase
from tests.support.utdf import LANES, street

CASES = Path(__file__).parent / "cases"
STARVED = (CASES / "main-street-starved.csv").read_text()
ASKED = (CASES / "asked-cycle-dropped.csv").read_text()
HEAVY = street(2, {name: (*lane[:-1], round(1.7 * lane[-1])) for name, lane in LANES.items()})


@pytest.fixture
def retimed(imported, cli, monkeypatch):
    tune(monkeypatch, cyclic=QUICK)

    def run(text, *flags):
        folder = imported(text).folder
        words = "--method", "cyclic", "--days", 2, "--no-report", *flags
        done = cli("run", folder, *words, "--out", folder / "run")
        done.run, done.existing = folder / "run", folder / "existing"
        cli("evaluate", folder, "--no-report", "--out", done.existing)
        return done

    return run


def loads_at_splits(run):
    rows = by_movement(run).items()
    return {name: float(row["volume_over_split_capacity"]) for name, row in rows}


def further_over(done):
    was, now = loads_at_splits(done.existing), loads_at_splits(done.run)
    return [name for name in now if now[name] > max(was[name] + 0.02, 1)]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_a_driveway_does_not_get_the_main_streets_time(retimed, seed):
    done = retimed(STARVED, "--cycle", 120, "--iterations", 12, "--seed", seed)
    timing = by_phase(done.run)
    assert not summary(done.run)["kept_timing_in_force"]
    assert 9 <= timing[1, 5]["split_s"] <= 16
    assert timing[1, 6]["split_s"] >= 68
    assert loads_at_splits(done.run)["1_WBT"] < 1
    assert not further_over(done)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_no_movement_goes_further_over_its_split_unless_that_is_allowed(retimed, seed):
    flags = "--cycle", 120, "--iterations", 4, "--seed", seed
    held = retimed(HEAVY, *flags)
    assert max(loads_at_splits(held.existing).values()) > 1
    assert not summary(held.run)["kept_timing_in_force"]
    assert not further_over(held)
    assert further_over(retimed(HEAVY, *flags, "--allow-overload"))


@pytest.mark.long
def test_the_cycle_asked_for_is_kept(retimed):
    done = retimed(ASKED, "--cycle", 104, "--iterations", 4)
    assert {row["cycle_s"] for row in by_phase(done.run).values()} == {104}


def test_the_cycle_asked_for_is_kept_at_a_loss_which_is_stated(retimed):
    done = retimed(street(1), "--cycle", 240, "--iterations", 1)
    assert {row["cycle_s"] for row in by_phase(done.run).values()} == {240}
    loss = -summary(done.run)["unseen_days"]["gain"]
    assert f"{loss:.1%} more delay than the existing one, which does not run the cycle" in done.err


@pytest.mark.long
def test_a_timing_that_stays_over_a_split_is_not_written(retimed, monkeypatch):
    monkeypatch.setattr(Limits, "set_least_caps", lambda *_: None)
    monkeypatch.setattr(Repair, "repaired", lambda _, designs: designs)
    done = retimed(HEAVY, "--cycle", 120, "--iterations", 4)
    assert summary(done.run)["kept_timing_in_force"]
    assert "further over capacity at its split" in done.err
