"""A controller with rings that SUMO's NEMA type cannot hold, as a program of the type actuated."""

from collections.abc import Callable
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from hpcsignal.model.rings import DS, NO_RECALL, always_full
from hpcsignal.signals.rules import existing_sets
from hpcsignal.signals.signal import Signal
from hpcsignal.sumo.lights import change_steps
from hpcsignal.sumo.plan_changes import SureGreen
from hpcsignal.sumo.ring_programs import latest_entry_s, state_of, sure_green
from hpcsignal.sumo.whole_splits import Splits

_FOR_EVER_S = 10**6
_YIELD_WINDOW_S = 2  # after the coordinated green's end, in which it may still give way
_ALWAYS = "1"  # these two are conditions, as SUMO writes them
_NEVER = "0"


class _RingSet(NamedTuple):
    """Some ring phases that have green together."""

    places: list[int]  # of its splits
    state: str
    least_s: int
    green_s: int
    end_s: int  # of its green, on SUMO's clock
    full: bool


class StagedProgram:
    """It goes from set to set, and skips those that are not called.

    It is exact for one ring. Several rings change together.
    """

    def __init__(
        self,
        signal: Signal,
        splits: Splits,
        states: list[str],
        detectors_of: Callable[[int], list[str]],
    ) -> None:
        self._runs_free = signal.runs_free
        self._splits = splits
        self._detectors = [*map(detectors_of, splits.phases)]  # by split
        self._sets = _ring_sets(signal, splits, states)
        reference = splits.rows["reference"]
        self._main = max(
            self._sets, key=lambda one: (one.full, reference[one.places].any(), one.green_s)
        )

    def fill_in(self, program: Element) -> None:
        cycle_s = self._splits.cycle_s
        program.set("type", "actuated")
        program.set("offset", str(self._main.end_s % cycle_s))
        SubElement(program, "param", key="coordinated", value="true")
        SubElement(program, "param", key="cycleTime", value=str(cycle_s))
        phases = [*map(self._green, self._sets)]
        for number in range(len(self._sets)):
            targets = []
            for change in self._changes_from(number):
                targets.append(len(phases))
                phases += change
            phases[number].set("next", " ".join(map(str, [*targets, number])))
        program.extend(phases)

    def sure_green(self) -> SureGreen | None:
        main = self._main
        if self._runs_free:
            return None
        seconds = range(main.end_s - main.green_s, main.end_s)
        entry_s = latest_entry_s(self._splits, main.places, seconds)
        return sure_green(self._splits, main.places, main.state, seconds, main.end_s, entry_s)

    def _green(self, one: _RingSet) -> Element:
        most_s = max(one.green_s, one.least_s + 1) if self._runs_free else _FOR_EVER_S
        times = {"duration": str(one.least_s), "minDur": str(one.least_s), "maxDur": str(most_s)}
        return Element("phase", times, state=one.state, earlyTarget=_NEVER, finalTarget=_NEVER)

    def _changes_from(self, number: int) -> list[list[Element]]:
        """Return the change to each later set, up to the first that is always called."""
        one = self._sets[number]
        changes = []
        for ahead in range(1, len(self._sets)):
            following = (number + ahead) % len(self._sets)
            other = self._sets[following]
            ending = [at for at in one.places if at not in other.places]
            yellow_s, clearance_s = self._splits.ending(ending)
            over = self._is_over(one, ending)
            called = self._is_called(one, other, clearance_s)
            change = [
                Element("phase", duration=str(time_s), state=state)
                for state, time_s in change_steps(one.state, other.state, yellow_s, clearance_s)
            ]
            change[0].attrib |= {"earlyTarget": f"({over}) and ({called})", "finalTarget": called}
            change[-1].set("next", str(following))
            changes.append(change)
            if called == _ALWAYS:
                break
        return changes

    def _is_over(self, one: _RingSet, ending: list[int]) -> str:
        """Return the condition of a gap, or of the force-off."""
        gaps = [
            f"(z:{name} > {self._splits.rows['passage_ds'][at] / DS:g})"
            for at in ending
            for name in self._detectors[at]
        ]
        gap = _NEVER if one.full else " and ".join(gaps) or _ALWAYS
        if self._runs_free:
            return gap
        if one is self._main:
            return f"c: < {_YIELD_WINDOW_S}"
        return f"({gap}) or (c: >= {self._force_off_s(one)})"

    def _is_called(self, one: _RingSet, other: _RingSet, clearance_s: int) -> str:
        """Return the condition of a call for which there is still room in the cycle."""
        starting = [at for at in other.places if at not in one.places]
        recalled = other.full or (self._splits.rows["recall"][starting] != NO_RECALL).any()
        if recalled or (other is self._main and not self._runs_free):
            return _ALWAYS
        calls = [f"a:{name}" for at in starting for name in self._detectors[at]]
        called = " or ".join(calls) or _NEVER
        if self._runs_free:
            return called
        return f"({called}) and (c: <= {self._force_off_s(other) - other.least_s - clearance_s})"

    def _force_off_s(self, one: _RingSet) -> int:
        """The cycle starts as the main green ends."""
        return (one.end_s - self._main.end_s) % self._splits.cycle_s


def _ring_sets(signal: Signal, splits: Splits, states: list[str]) -> list[_RingSet]:
    rows = splits.rows.copy()
    rows["split_ds"] = DS * splits.split_s
    rows["yellow_ds"] = DS * splits.clearance_s
    rows["all_red_ds"] = 0
    sets = existing_sets(rows)
    found = []
    start_s = int(splits.start_s[0])
    for places, after in zip(sets, [*sets[1:], ()], strict=True):
        ending = [at for at in places if at not in after]
        next_s = int((splits.start_s + splits.split_s)[ending].max())
        green_s = max(next_s - splits.ending(ending)[1] - start_s, 1)
        ring_set = _RingSet(
            places=[*places],
            state=state_of(signal, states, [splits.phases[at] for at in places]),
            least_s=min(int(splits.min_green_s[ending].max()), green_s),
            green_s=green_s,
            end_s=start_s + green_s,
            full=bool(always_full(rows)[ending].any()),
        )
        found.append(ring_set)
        start_s = next_s
    return found
