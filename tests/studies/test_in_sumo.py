"""Studies, and `replay`, with SUMO as the judge."""

import json
from pathlib import Path

import pytest

import hpcsignal
from tests.support.command import summary
from tests.support.town import town

pytestmark = pytest.mark.long

RULES = """
class Slow:
    def __call__(self, now):
        return {name: [*ids][now.second // 60 % len(ids)] for name, ids in now.serves.items()}

def broken(now):
    return 1 / 0

def lost(now):
    return {"A": "p9"}
"""


def test_controllers_share_their_seeds_and_a_rule_may_be_any_callable(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("green_s.txt").write_text("15")

    def brisk(now):
        green_s = int(Path("green_s.txt").read_text())
        return {
            name: [*phases][now.second // green_s % len(phases)]
            for name, phases in now.serves.items()
        }

    (tmp_path / "rules.py").write_text(RULES)
    controllers = [
        "shipped",
        "plan",
        "closed_loop",
        "max_pressure",
        brisk,
        f"{tmp_path}/rules.py:Slow",
    ]
    study = {
        "scenario": town(tmp_path / "town"),
        "method": "cyclic",
        "iterations": 1,
        "days": 2,
        "demand": 1.5,
    }
    study |= {"sees": "turns", "seed": 2, "store": "runs", "vary": {"controller": controllers}}
    runs = hpcsignal.study(study, tmp_path / "out")
    assert {*runs["status"]} == {"done"}, runs["cause"]
    assert {*runs["vehicles"]} == {154}
    assert [bool(name) for name in runs["folder"]] == [name == "plan" for name in controllers]
    shipped_s, *ours_s, brisk_s, slow_s = runs["mean_delay_s"]
    assert max(ours_s) < shipped_s
    assert max(ours_s) < min(brisk_s, slow_s) < max(brisk_s, slow_s)
    assert (runs["fuel_a_vehicle_g"] > 10).all()
    assert (runs["classes.bus.vehicles"] + runs["classes.passenger.vehicles"] == 154).all()
    assert (runs["p95_delay_s"] > runs["mean_delay_s"]).all()


def test_replay_and_control_take_the_same_rivals_and_name_a_rules_fault(tmp_path, cli):
    (tmp_path / "rules.py").write_text(RULES)
    cli("import", "sumo", town(tmp_path / "town"), "--out", tmp_path / "street")
    rivals = ["--controllers", "actuated", f"{tmp_path}/rules.py:broken"]
    done = cli("replay", tmp_path / "street", "--seeds", 1, *rivals)
    assert "ZeroDivisionError" in done.err
    assert "rules.py, line 7" in done.err
    replayed = json.loads((tmp_path / "street" / "replay.json").read_text())["controllers"]
    rivals[-1] = f"{tmp_path}/rules.py:lost"
    done = cli("control", tmp_path / "street", "--out", tmp_path / "drive", "--no-report", *rivals)
    assert "phase 'p9'. Its phases are p1, p2" in done.err
    beside = summary(tmp_path / "drive")["rivals"]
    assert beside["actuated"]["mean_delay_s"] == replayed["actuated"]["mean_delay_s"]
    assert (
        "Did you mean 'actuated'"
        in cli("replay", tmp_path / "street", "--controllers", "actuate").err
    )
