"""SUMO's check of a run, as `hpcsignal replay` left it in the run's folder."""

import json
import statistics
from pathlib import Path
from typing import NamedTuple

from hpcsignal.driver.result import Result
from hpcsignal.errors import InputError
from hpcsignal.formats.run_folder import REPLAY
from hpcsignal.formats.text import read_text

# What replay.json calls the run's plan, and the existing timing.
PLAN = "plan"
SHIPPED = "shipped"


class Replayed(NamedTuple):
    """One controller in SUMO. The counts are totals over the seeds."""

    delays_s: list[float]  # a vehicle, by seed
    teleports: int
    collisions: int
    unfinished: int

    @property
    def mean_delay_s(self) -> float:
        return statistics.fmean(self.delays_s)

    @property
    def std_delay_s(self) -> float | None:
        return statistics.stdev(self.delays_s) if len(self.delays_s) > 1 else None


Replay = dict[str, Replayed]  # by controller
NO_REPLAY: Replay = {}


def read_replay(folder: Path, result: Result) -> Replay:
    """Leave out the controllers that SUMO could not run, and a replay of an earlier checkpoint."""
    path = folder / REPLAY
    if not path.exists():
        return NO_REPLAY
    try:
        outcomes = json.loads(read_text(path))["controllers"]
        if PLAN in outcomes and (
            outcomes[PLAN]["model_mean_delay_s"] != result.summary["mean_delay_s"]
        ):
            return NO_REPLAY
        return {
            name: Replayed(
                [float(seed["mean_delay_s"]) for seed in outcome["seeds"]],
                *(int(outcome[key]) for key in Replayed._fields[1:]),
            )
            for name, outcome in outcomes.items()
            if "failed" not in outcome and outcome["seeds"]
        }
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: it is damaged. Run `hpcsignal replay` again, or delete it."
        ) from None
