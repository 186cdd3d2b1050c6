"""How much less delay one side has than the other, in the model and in SUMO."""

from typing import Any, NamedTuple

import numpy as np

from hpcsignal.methods.cyclic.runner import paired_gain
from hpcsignal.report.replays import Replayed
from hpcsignal.report.sides import Side

Figures = dict[str, Any]  # of a summary, or of its unseen days


class Gain(NamedTuple):
    share: float
    spread: float | None  # its standard deviation, over days or seeds
    trials: int  # how many of those


class Outcome(NamedTuple):
    """The totals of both sides, on unseen days if both have the same ones."""

    before: Figures | None
    after: Figures
    unseen_days: int
    gain: Gain | None


def against_existing(before: Side | None, after: Side) -> Outcome:
    days = after.summary.get("unseen_days")
    if days and not before:
        return Outcome(None, days, days["count"], None)
    if days and "gain" in days:
        gain = Gain(days["gain"], days["std_gain"], days["count"])
        return Outcome(days["field_plan"], days, days["count"], gain)
    return _on_own_day(before, after)


def between_runs(before: Side, after: Side, like_for_like: bool) -> Outcome:
    """Runs of one scenario and one seed were tried on the same unseen days."""
    was, now = (side.summary.get("unseen_days", {}) for side in (before, after))
    was_s, now_s = (days.get("total_delays_s", []) for days in (was, now))
    same_seed = before.result.options.seed == after.result.options.seed
    if like_for_like and same_seed and len(was_s) == len(now_s) > 0:
        return Outcome(was, now, len(now_s), _paired(was_s, now_s))
    return _on_own_day(before, after)


def in_sumo(before: Replayed | None, after: Replayed | None) -> Gain | None:
    """Compare on the seeds that both ran. The share is the one that `replay` prints."""
    if not (before and after):
        return None
    count = min(len(before.delays_s), len(after.delays_s))
    was_s = np.array(before.delays_s[:count])
    now_s = np.array(after.delays_s[:count])
    if not was_s.all():
        return None
    spread = float(np.std(now_s / was_s, ddof=1)) if count > 1 else None
    return Gain(float(1 - now_s.sum() / was_s.sum()), spread, count)


def _on_own_day(before: Side | None, after: Side) -> Outcome:
    if not before:
        return Outcome(None, after.summary, 0, None)
    was_s, now_s = (side.summary["mean_delay_s"] for side in (before, after))
    gain = Gain(1 - now_s / was_s, None, 1) if was_s else None
    return Outcome(before.summary, after.summary, 0, gain)


def _paired(was_s: list[float], now_s: list[float]) -> Gain:
    found = paired_gain(np.array(was_s), np.array(now_s))
    return Gain(found["gain"], found["std_gain"], len(now_s))
