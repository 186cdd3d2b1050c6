"""Choosing the totals that a report sets against each other, in the model and in SUMO."""

from typing import NamedTuple

from hpcsignal.evaluation.compare import Gain, compare
from hpcsignal.evaluation.measures import Measures, pooled
from hpcsignal.report.chapters import PeriodDelay
from hpcsignal.report.replays import Replayed
from hpcsignal.report.sides import Side
from hpcsignal.simulators.unseen_days import stated_gain


class Totals(NamedTuple):
    """The totals of both sides, on unseen days if both have the same ones."""

    before: Measures | None
    after: Measures
    gain: Gain | None
    unseen_days: int = 0
    running_loss_s: float = 0  # the part of those days' delay that no timing changes


def against_existing(before: Side | None, after: Side) -> Totals:
    """The gain is the one that the run's summary states, whichever release wrote that."""
    days = after.summary.get("unseen_days")
    if not days or (before and "gain" not in days):
        return _on_own_day(before, after)
    totals = Totals(
        None, Measures.from_summary(days), None, days["count"], days.get("running_loss_s", 0)
    )
    if not before:
        return totals
    gain = stated_gain(days, days["count"])
    return totals._replace(before=Measures.from_summary(days["field_plan"]), gain=gain)


def by_period(after: Side) -> dict[int, PeriodDelay]:
    """Return each period's delay against its own existing plan, by when it begins."""
    days = after.summary.get("unseen_days", {})
    return {
        one["from_s"]: PeriodDelay(one["field_plan"]["mean_delay_s"], one["mean_delay_s"], gain)
        for one in days.get("periods", ())
        if (gain := stated_gain(one, days["count"]))
    }


def between_runs(before: Side, after: Side, like_for_like: bool) -> Totals:
    """Runs of one scenario and one seed were tried on the same unseen days."""
    earlier, later = (side.summary.get("unseen_days", {}) for side in (before, after))
    counts = {len(days.get("total_delays_s", ())) for days in (earlier, later)}
    same_seed = before.result.options.seed == after.result.options.seed
    if not (like_for_like and same_seed and len(counts) == 1 and 0 not in counts):
        return _on_own_day(before, after)
    was = Measures.from_summary(earlier)
    now = Measures.from_summary(later)
    return Totals(was, now, compare(was, now).gain, later["count"], later.get("running_loss_s", 0))


def in_sumo(before: Replayed | None, after: Replayed | None) -> Gain | None:
    """Compare on the seeds that both ran."""
    if not (before and after):
        return None
    count = min(len(before.seeds), len(after.seeds))
    return compare(pooled(before.seeds[:count]), pooled(after.seeds[:count])).gain


def _on_own_day(before: Side | None, after: Side) -> Totals:
    now = Measures.from_summary(after.summary)
    if not before:
        return Totals(None, now, None)
    was = Measures.from_summary(before.summary)
    return Totals(was, now, compare(was, now).gain)
