import csv
import time
from functools import partial

import numpy as np
import pytest

from hpcsignal import Options, solve
from hpcsignal.parallel import projection
from hpcsignal.parallel.projection import ProjectedPool
from hpcsignal.parallel.ranks import IDLE
from hpcsignal.parallel.worker import do_nothing
from tests.support.cases import PEACHTREE


class Clock:
    """Time that passes only when a unit says so."""

    now = 0.0

    @classmethod
    def work(cls, worker, seconds):
        cls.now += seconds
        return seconds


@pytest.mark.parametrize(
    ("ranks", "expected_s"), [(1, 1 + 20 + 3), (2, 1 + 10 + 3), (9, 1 + 8 + 3)]
)
def test_a_projection_follows_the_slowest_path(ranks, expected_s, monkeypatch):
    monkeypatch.setattr(time, "process_time", lambda: Clock.now)
    pool = ProjectedPool(ranks, {})
    pool.start(threads=1)
    Clock.work(None, 1)
    units_s = [8, 6, 4, 2]
    assert pool.map("refinement", Clock.work, units_s, units_s) == units_s
    pool.map("refinement", Clock.work, [3])
    assert pool.elapsed_s() == pytest.approx(expected_s, abs=0.01)
    assert pool.busy_s.sum() == pytest.approx(24, abs=0.01)


def test_units_are_replayed_and_messages_cost_their_size(monkeypatch):
    monkeypatch.setattr(time, "process_time", lambda: Clock.now)
    monkeypatch.setattr(projection, "BYTES_A_SECOND", 1e6)
    records = {}
    ProjectedPool(1, records).map("refinement", Clock.work, [5])
    before, pool = Clock.now, ProjectedPool(7, records)
    pool.map("refinement", Clock.work, [5])
    pool.hold("ballast", bytes(10**6))
    assert Clock.now == before
    assert pool.elapsed_s() == pytest.approx(5 + 3, abs=0.01)  # down a tree of three levels
    pool.run("coordination", do_nothing, [bytes(10**6), IDLE, bytes(10**6), bytes(10**6)])
    assert pool.elapsed_s() == pytest.approx(5 + 3 + 2, abs=0.01)


def _steps(team, shares_s):
    Clock.work(None, 2)

    def share(units):
        return np.array(team.map(Clock.work, [shares_s[unit] for unit in units]), float)

    return sorted(team.split(share, shares_s))


@pytest.mark.parametrize(("meanwhile_s", "expected_s"), [(1, 2 + 6), (9, 9)])
def test_a_team_takes_its_common_work_and_its_longest_share(meanwhile_s, expected_s, monkeypatch):
    monkeypatch.setattr(time, "process_time", lambda: Clock.now)
    records = {}
    for _ in ("timed", "replayed"):
        pool = ProjectedPool(4, records)
        meanwhile = partial(pool.map, "baselines", Clock.work, [meanwhile_s] * 2)
        assert pool.map_in_teams("refinement", _steps, [[6, 3, 1]], 2, meanwhile) == [[1, 3, 6]]
        assert pool.elapsed_s() == pytest.approx(expected_s, abs=0.01)
        assert pool.busy_s == pytest.approx([meanwhile_s, meanwhile_s, 2 + 6, 2 + 4], abs=0.01)


def _kept_off_the_core(worker, seconds):
    time.sleep(seconds)


def test_time_that_other_programs_take_does_not_count():
    pool = ProjectedPool(2, {})
    pool.map("refinement", _kept_off_the_core, [0.1, 0.11])
    _kept_off_the_core(None, 0.1)
    assert pool.elapsed_s() < 0.05


def test_scale_projects_the_same_plan_and_marks_its_figures(tmp_path, cli, peachtree):
    done = cli(
        "scale", "strong", PEACHTREE, "--project", 16, "--iterations", 2, "--out", tmp_path / "new"
    )
    assert "A projection, not a measurement" in done.out
    rows = list(csv.DictReader((tmp_path / "new" / "projection.csv").read_text().splitlines()))
    delay_s = str(solve(peachtree, Options(iterations=2)).total_delay_s)
    assert [(row["ranks"], row["total_delay_s"]) for row in rows] == [
        ("1", delay_s),
        ("16", delay_s),
    ]
    assert "projected_speed_up" in rows[0]
