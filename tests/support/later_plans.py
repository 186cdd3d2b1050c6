"""Existing timings that change by time of day."""

from dataclasses import replace


def with_later_plan(scenario, from_s=100):
    """From some second on, the first controller runs its cycle 10 s later."""
    later = scenario.rings.plans(0)[0].copy()
    later["from_s"] = from_s
    later["offset_ds"] = (later["offset_ds"] + 100) % later["cycle_ds"]
    return replace(scenario, rings=replace(scenario.rings, later=later))
