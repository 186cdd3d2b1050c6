"""Changing from one time-of-day plan to the next, between SUMO's actuated programs.

SUMO runs all of a signal's programs side by side, and its switch just shows another one. That would
cut a green short, with no yellow. So a static program stands between the two. It takes over at an
instant when the old one is sure to show its coordinated green, holds that, and clears it. Only then
does it hand over. For a program that is not shown sees queues that it cannot move, and SUMO's NEMA
type may then be out of step.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from hpcsignal.sumo.lights import Step, change_steps

_SETTLING_CYCLES = 2  # SUMO's controllers start out of step


class SureGreen(NamedTuple):
    """A green that a coordinated program shows in every cycle, whatever the traffic does."""

    state: str
    instant_s: int  # at which it is sure, on SUMO's clock
    left_s: int  # from then until its last force-off
    entry_s: int  # at which the coordinated phases have begun, and have their minimum green left
    yellow_s: int
    clearance_s: int
    cycle_s: int

    def again_s(self, second: int, from_s: int) -> int:
        """Return when a second's place in the cycle next comes, from some time on."""
        return from_s + (second - from_s) % self.cycle_s


class PlanProgram(NamedTuple):
    """The program of one time-of-day plan."""

    element: Element
    from_s: int  # on SUMO's clock
    sure: SureGreen


def with_changes(plans: Sequence[PlanProgram], all_red: str) -> list[Element]:
    """Return the programs, those that lead from each to the next, and SUMO's switch."""
    first = plans[0]
    signal_id = first.element.attrib["id"]
    first_id = first.element.attrib["programID"]
    switch = Element("WAUT", id=f"{signal_id}_{first_id}", refTime="0", startProg=first_id)
    programs = [first.element]
    free_s = first.from_s + _SETTLING_CYCLES * max(plan.sure.cycle_s for plan in plans)
    for old, new in pairwise(plans):
        start_s = old.sure.again_s(old.sure.instant_s, max(new.from_s, free_s))
        steps, end_s = _transition(old.sure, new.sure, all_red, start_s)
        new_id = new.element.attrib["programID"]
        between = Element("tlLogic", id=signal_id, type="static", programID=f"to_{new_id}")
        between.set("offset", str(start_s))
        for state, duration_s in steps:
            SubElement(between, "phase", duration=str(duration_s), state=state)
        SubElement(switch, "wautSwitch", time=str(start_s), to=f"to_{new_id}")
        SubElement(switch, "wautSwitch", time=str(end_s), to=new_id)
        programs += [between, new.element]
        free_s = end_s + 1
    junction = Element("wautJunction", wautID=switch.attrib["id"], junctionID=signal_id)
    return [*programs, switch, junction]


def _transition(
    old: SureGreen, new: SureGreen, all_red: str, start_s: int
) -> tuple[list[Step], int]:
    """Return the steps between two programs, and when the new one takes over.

    All lights end together, which traps no turn.
    """
    change = change_steps(old.state, all_red, old.yellow_s, old.clearance_s)
    change_s = sum(duration_s for _, duration_s in change)
    end_s = new.again_s(new.entry_s, start_s + old.left_s + change_s)
    # The last step is never shown. Without it, the program would begin again at the switch.
    return [(old.state, end_s - change_s - start_s), *change, (all_red, 1)], end_s
