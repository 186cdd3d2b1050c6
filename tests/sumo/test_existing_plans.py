"""SUMO runs a street's existing plans by time of day."""

from itertools import pairwise

import numpy as np
import pytest

from hpcsignal.sumo.config import CONFIG
from tests.support.counts import text
from tests.support.in_sumo import simulate
from tests.support.utdf import COLUMNS, COORDINATED, PHASES, PRETIMED, street

SPLITS_S = {1: 12, 2: 38, 3: 15, 4: 25, 5: 13, 6: 37, 7: 14, 8: 26}
LATER = {phase: (own[0], SPLITS_S[phase], *own[2:]) for phase, own in PHASES.items()}
COUNTS = text([["TIME", "INTID", *COLUMNS], ["07:00-07:30", 1, *[60] * 12]])


@pytest.mark.long
@pytest.mark.parametrize("control", [PRETIMED, COORDINATED])
def test_each_period_runs_its_own_cycle(control, imported, cli, tmp_path):
    (tmp_path / "later.csv").write_text(street(1, phases=LATER, control=control))
    flags = ("--existing", "07:15", tmp_path / "later.csv")
    done = imported(street(1, control=control), *flags, counts=COUNTS)
    assert cli("export", "sumo", done.folder, "--out", tmp_path / "sumo").status == 0
    (states,) = simulate(tmp_path / "sumo" / CONFIG, tmp_path / "work").states.values()
    seconds = np.array([*states]) - done.scenario.start_time_s
    lights = np.array([[*state] for state in states.values()])
    # The main street has the longest green, and ends it at its yield point in every cycle.
    main = lights[:, (lights == "G").sum(axis=0).argmax()]
    yields_s = seconds[1:][(main[:-1] == "G") & (main[1:] != "G")]
    for (from_s, until_s), cycle_s in (((240, 900), 120), ((1250, 1800), 90)):
        within = yields_s[(yields_s >= from_s) & (yields_s < until_s)]
        assert {after - before for before, after in pairwise(within)} == {cycle_s}
