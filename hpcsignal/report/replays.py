"""SUMO's check of a run, as `hpcsignal replay` left it in the run's folder."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from hpcsignal.driver.result import Result
from hpcsignal.errors import InputError
from hpcsignal.evaluation.measures import Measures, pooled
from hpcsignal.formats.run_folder import REPLAY
from hpcsignal.formats.text import read_text

# What replay.json calls the run's plan, and the existing timing.
PLAN = "plan"
SHIPPED = "shipped"


class Replayed(NamedTuple):
    """One controller in SUMO."""

    seeds: list[Measures]
    overall: Measures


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
            name: _replayed(outcome)
            for name, outcome in outcomes.items()
            if "failed" not in outcome and outcome["seeds"]
        }
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: it is damaged. Run `hpcsignal replay` again, or delete it."
        ) from None


def _replayed(outcome: dict[str, Any]) -> Replayed:
    seeds = [Measures.from_summary(seed) for seed in outcome["seeds"]]
    overall = replace(
        pooled(seeds),
        teleports=int(outcome["teleports"]),
        collisions=int(outcome["collisions"]),
        unfinished=int(outcome["unfinished"]),
        signal_delays_s={k: float(s) for k, s in outcome.get("signal_delays_s", {}).items()},
    )
    return Replayed(seeds, overall)
