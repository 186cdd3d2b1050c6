"""What a client is warned of: the run's own warnings, and where SUMO does not bear it out."""

import re
from collections.abc import Mapping
from dataclasses import replace

from hpcsignal.evaluation.agreement import Disagreement, Sides, on_existing_delay, on_gain
from hpcsignal.report.replays import PLAN, SHIPPED
from hpcsignal.report.sides import Side
from hpcsignal.report.totals import Totals

_SENTENCE_END = re.compile(r"(?<=\.)\s+(?=[A-Z`-])")
_FOR_THE_USER = re.compile(r"(?<![\w-])--[a-z]|`|\bthat option\b")
# The cautions of a scenario from traces that bear on the gain itself, or on safety.
_GRAVE = (
    "The signals' phases and clearances are guessed",
    "The timing in force is unknown",
    "The greens vary",
    "The model and the traces disagree",
)


def notes_of(side: Side) -> list[str]:
    """Return a run's warnings, without the sentences that tell its user what to type."""
    notes = (
        " ".join(one for one in _SENTENCE_END.split(warning) if not _FOR_THE_USER.search(one))
        for warning in side.summary.get("warnings", ())
    )
    return [*dict.fromkeys(filter(None, notes))]


def grave_notes(side: Side) -> list[str]:
    """Return those of a run's notes that belong on the first page too."""
    return [note for note in notes_of(side) if note.startswith(_GRAVE)]


def disagreements(before: Side, after: Side, totals: Totals, names: Mapping[str, str]) -> list[str]:
    """Set the first page's figures against SUMO's. `names` are the signals' cross streets."""
    shipped, plan = after.replay.get(SHIPPED), after.replay.get(PLAN)
    if not (shipped and totals.before):
        return []
    sumo = Sides(shipped.overall, plan.overall if plan else None)
    model = Sides(
        replace(totals.before, signal_delays_s=before.signal_delays_s),
        replace(totals.after, signal_delays_s=after.signal_delays_s),
    )
    said = []
    if found := on_existing_delay(model, sumo):
        figures = f"{found.in_sumo:,.1f}\xa0s a vehicle against {found.in_model:,.1f}\xa0s"
        said.append(f"on the existing delay: {figures}{_where(found, names)}")
    if found := on_gain(model, sumo):
        figures = f"{found.in_sumo:z.1%} against {found.in_model:z.1%}".replace("-", "\u2212")
        said.append(f"on the gain: {figures}{_where(found, names)}")
    return said


def _where(found: Disagreement, names: Mapping[str, str]) -> str:
    places = [f"{one} ({names[one]})" if names.get(one) else one for one in found.signal_ids]
    return f", mostly at signal{'s' * (len(places) > 1)} {', '.join(places)}" if places else ""
