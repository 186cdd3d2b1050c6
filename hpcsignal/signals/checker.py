"""Which of its own control rules each signal breaks in a plan."""

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan, row_ends_s
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.timing import Cabinet

_MOST_NAMED = 5


def violations(scenario: Scenario, plan: Plan, options: Options) -> list[str]:
    """Describe each kind of breach once, with its count and its first case."""
    rows, phases = plan.rows, scenario.phases
    own = phases.first[rows["signal"]] + rows["phase"]
    counts = np.diff(phases.first)[rows["signal"]]
    green_end_s = rows["start_s"] + rows["green_s"]
    green_cut = green_end_s >= scenario.horizon_s
    yellow_cut = green_end_s + rows["yellow_s"] >= scenario.horizon_s
    red_cut = row_ends_s(rows) >= scenario.horizon_s
    yellow_s, all_red_s = phases.yellow_s[own], phases.all_red_s[own]
    follows = np.roll(rows["signal"], 1) == rows["signal"]
    follows[:1] = False
    broken = {
        "a green below its minimum": (rows["green_s"] < phases.min_green_s[own]) & ~green_cut,
        "a green above its maximum": (
            (rows["green_s"] > phases.max_green_s[own]) & (counts > 1) & options.max_green
        ),
        "a yellow or all-red shorter than phases.csv requires": (
            ((rows["yellow_s"] < yellow_s) & ~yellow_cut)
            | ((rows["all_red_s"] < all_red_s) & ~red_cut)
        ),
        # Under generalized timing, every signal takes the longest clearance of any.
        "a yellow or all-red longer than phases.csv gives": (
            ((rows["yellow_s"] > yellow_s) | (rows["all_red_s"] > all_red_s))
            & (not options.generalized)
        ),
        "a phase out of the fixed sequence": (
            follows
            & (rows["phase"] != (np.roll(rows["phase"], 1) + 1) % counts)
            & scenario.fixed_sequences(options.sequence)[rows["signal"]]
        ),
    }
    found, plain = [], ~np.isin(rows["signal"], scenario.rings.rows["signal"])
    for rule, mask in broken.items():
        mask &= plain
        if mask.any():
            first = np.argmax(mask)
            found.append(
                f"The plan has {rule} in {mask.sum():,} of its rows, first at signal "
                f"{scenario.signal_ids[rows['signal'][first]]!r}, phase "
                f"{phases.ids[own[first]]!r}, second {rows['start_s'][first]}."
            )
    ringed = (own for own in plan.by_signal() if own["signal"][0] in scenario.rings.rows["signal"])
    breaches = (
        _ring_breach(scenario, Cabinet(scenario, options, own["signal"][0]), own) for own in ringed
    )
    return found + [*filter(None, breaches)][:_MOST_NAMED]


def _ring_breach(scenario: Scenario, cabinet: Cabinet, rows: Array) -> str:
    """A controller with rings keeps each ring phase's own minimum and clearance.

    A plan has whole seconds, so each is rounded down.
    """
    table, greens = cabinet.rows, []
    for phase in range(len(table)):
        showing = np.isin(rows["phase"], [n for own, n in cabinet.phase_of.items() if phase in own])
        edges = np.diff(showing, prepend=0, append=0)
        last = rows[np.flatnonzero(edges < 0) - 1]
        greens.append((rows["start_s"][edges[:-1] > 0], last["start_s"] + last["green_s"]))
    where = f"The plan has, at signal {scenario.signal_ids[cabinet.signal]!r}, "
    for phase, (starts_s, ends_s) in enumerate(greens):
        short = ends_s - starts_s < cabinet.least_green_ds[phase] // DS
        short &= (starts_s > 0) & (ends_s <= rows["start_s"][-1]) & (not table["locked"][phase])
        if short.any():
            name, second = cabinet.ids[phase], starts_s[short][0]
            return f"{where}a green of ring phase {name} below its minimum at second {second}."
        same_ring = table["ring"] == table["ring"][phase]
        for other in np.flatnonzero(same_ring | (table["barrier"] != table["barrier"][phase])):
            later_s = np.append(greens[other][0], 2**30)
            gaps_s = later_s[np.searchsorted(later_s, ends_s)] - ends_s
            if (soon := (gaps_s < cabinet.clearance_ds[phase] // DS) & (ends_s > 0)).any():
                name, second = cabinet.ids[phase], ends_s[soon][0]
                return f"{where}too short a clearance after ring phase {name} at second {second}."
    return ""
