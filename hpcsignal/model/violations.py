"""Which of its own control rules each signal breaks in a plan."""

import numpy as np

from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan, row_ends_s
from hpcsignal.model.scenario import Scenario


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
    found = []
    for rule, mask in broken.items():
        if mask.any():
            first = np.argmax(mask)
            found.append(
                f"The plan has {rule} in {mask.sum():,} of its rows, first at signal "
                f"{scenario.signal_ids[rows['signal'][first]]!r}, phase "
                f"{phases.ids[own[first]]!r}, second {rows['start_s'][first]}."
            )
    return found
