"""A controller with rings as a SUMO program: actuated, or showing a plan second by second."""

from collections.abc import Callable
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import (
    DS,
    FOR_VEHICLES,
    NO_RECALL,
    PEDESTRIAN_RECALL,
    always_full,
    rings_by_barrier,
)
from hpcsignal.signals.rules import existing_sets
from hpcsignal.signals.signal import Signal
from hpcsignal.sumo.lights import GREEN, Step, lesser_light, steps_of

_NEMA_IDS = tuple("12345678")  # SUMO knows no others
_FOR_EVER_S = 10**6
_YIELD_WINDOW_S = 2  # after the coordinated green's end, in which it may still give way


class Splits(NamedTuple):
    """A cycle in whole seconds, by split. SUMO's controllers fall behind on fractions."""

    rows: Array  # the ring phases
    phases: list[int]
    start_s: Array  # on SUMO's clock
    split_s: Array
    yellow_s: Array
    clearance_s: Array
    min_green_s: Array
    cycle_s: int

    @property
    def green_s(self) -> Array:
        return self.split_s - self.clearance_s


def whole_splits(signal: Signal, timing: Array, start_time_s: int) -> Splits:
    def whole_s(times_ds: Array) -> Array:
        return (times_ds + DS // 2) // DS

    rows = signal.rows[timing["phase"]]
    start_s = whole_s(timing["start_ds"])
    split_s = whole_s(timing["start_ds"] + timing["split_ds"]) - start_s
    clearance_s = np.minimum(whole_s(timing["yellow_ds"] + timing["all_red_ds"]), split_s - 1)
    least_ds = np.where(rows["recall"] == PEDESTRIAN_RECALL, rows["crossing_ds"], 0)
    least_ds = np.where(
        rows["role"] != FOR_VEHICLES, signal.least_green_ds[timing["phase"]], least_ds
    )
    least_s = np.clip(whole_s(np.maximum(least_ds, rows["min_green_ds"])), 1, split_s - clearance_s)
    yellow_s = np.minimum(whole_s(timing["yellow_ds"]), clearance_s)
    start_s = start_s + whole_s(timing["offset_ds"]) + start_time_s
    cycle_s = int(whole_s(timing["cycle_ds"])[0])
    return Splits(
        rows, timing["phase"].tolist(), start_s, split_s, yellow_s, clearance_s, least_s, cycle_s
    )


def fits_nema(signal: Signal, states: list[str]) -> bool:
    """SUMO's NEMA type has two barriers with two places a ring, and ends every green it shows."""
    barriers = rings_by_barrier(signal.rows)
    if len(barriers) != 2 or len({*signal.rows["ring"]}) > 2:
        return False
    rings = [ring for barrier in barriers for ring in barrier]
    alone = signal.alone(np.array(states))
    overlaps = len({*signal.rows["ring"]}) == 1 and any(
        sum(light == "G" for light in lights) > 1 for lights in zip(*alone, strict=True)
    )
    return max(map(len, rings)) <= 2 and not overlaps


def nema_program(program: Element, signal: Signal, splits: Splits, states: list[str]) -> None:
    """Fill in a program of SUMO's NEMA type. docs/sumo.md says where it departs from ours."""
    ids = signal.ids if {*signal.ids} <= {*_NEMA_IDS} else _NEMA_IDS
    rows = splits.rows
    names = [ids[phase] for phase in splits.phases]
    if not signal.runs_free:
        splits = _crossing_together(splits)
    # A ring that has no phase in a barrier shows the other's.
    barriers = [[rings[0], rings[-1]] for rings in rings_by_barrier(rows)]
    if not rows["reference"][barriers[0][0] + barriers[0][1]].any() and rows["reference"].any():
        barriers.reverse()
    main, side = ([ring[-1] for ring in rings] for rings in barriers)
    full = always_full(rows)

    def listed(places: list[int] | Array) -> str:
        return ",".join("0" if at < 0 else names[at] for at in places)

    # Running free, SUMO lets a ring's only recalled phase cut the other ring's green short, even
    # below its minimum. An empty place that is on recall too keeps it from that.
    spare = [-1] if signal.runs_free else []
    places = [[at for rings in barriers for at in [-1, *rings[n]][-2:]] for n in (0, 1)]
    parameters = {
        "ring1": listed(places[0] + spare),
        "ring2": listed(places[1] + spare),
        "barrierPhases": listed(side),
        "coordinatePhases": listed(main),
        "coordinate-mode": str(not signal.runs_free).lower(),
        "total-cycle-length": str(splits.cycle_s),
        "controllerType": "TS2",
        "fixForceOff": str(not rows["floating"].any()).lower(),
        "minRecall": listed([*np.flatnonzero((rows["recall"] != NO_RECALL) & ~full), *spare]),
        "maxRecall": listed(np.flatnonzero(full)),
        "ignore-errors": "true",
    }
    program.set("type", "NEMA")
    program.set(
        "offset", "0" if signal.runs_free else str(splits.start_s[main].min() % splits.cycle_s)
    )
    for key, value in parameters.items():
        SubElement(program, "param", key=key, value=value or " ")
    for at, state in enumerate(signal.alone(np.array(states))[splits.phases]):
        times_s = {
            "duration": splits.green_s[at],
            "minDur": splits.min_green_s[at],
            "maxDur": splits.green_s[at],
            "vehext": rows["passage_ds"][at] / DS,
            "yellow": splits.yellow_s[at],
            "red": splits.clearance_s[at] - splits.yellow_s[at],
        }
        SubElement(
            program,
            "phase",
            {key: f"{s:g}" for key, s in times_s.items()},
            name=names[at],
            state=str(state),
        )


def _crossing_together(splits: Splits) -> Splits:
    """Give the phases that end a barrier one clearance, out of their greens.

    SUMO begins their yellows together. With unlike clearances it would cross the barrier late, and
    skip a phase that then has no room for its minimum green.
    """
    clearance_s = splits.clearance_s.copy()
    for rings in rings_by_barrier(splits.rows):
        last = [ring[-1] for ring in rings]
        most_s = (splits.split_s - splits.min_green_s)[last]
        clearance_s[last] = np.minimum(clearance_s[last].max(), most_s)
    return splits._replace(clearance_s=clearance_s)


class _Stage(NamedTuple):
    places: list[int]  # of its splits
    state: str
    least_s: int
    green_s: int
    end_s: int  # of its green, on SUMO's clock
    full: bool


def staged_program(
    program: Element,
    signal: Signal,
    splits: Splits,
    states: list[str],
    detectors_of: Callable[[int], list[str]],
) -> None:
    """Write an `actuated` program that goes from set to set, skipping those that are not called.

    It is exact for one ring. Several rings change together.
    """
    stages = _stages(signal, splits, states)
    main = max(
        stages,
        key=lambda stage: (stage.full, splits.rows["reference"][stage.places].any(), stage.green_s),
    )
    program.set("type", "actuated")
    program.set("offset", str(main.end_s % splits.cycle_s))
    SubElement(program, "param", key="coordinated", value="true")
    SubElement(program, "param", key="cycleTime", value=str(splits.cycle_s))
    greens = [
        Element("phase", duration=str(stage.least_s), state=stage.state, minDur=str(stage.least_s))
        for stage in stages
    ]
    phases = [*greens]
    for number, (stage, green) in enumerate(zip(stages, greens, strict=True)):
        targets = []
        for ahead in range(1, len(stages)):
            other = stages[following := (number + ahead) % len(stages)]
            ending = [at for at in stage.places if at not in other.places]
            yellow_s = splits.yellow_s[ending].max()
            clearance_s = splits.clearance_s[ending].max()
            called = (
                _called(splits, stage, other, detectors_of)
                if other is not main or signal.runs_free
                else "1"
            )
            over = _gap(splits, stage, ending, detectors_of)
            if not signal.runs_free:
                over, called = _in_cycle(
                    splits.cycle_s, main, stage, other, clearance_s, over, called
                )
            steps = [*change_steps(stage.state, other.state, yellow_s, clearance_s)]
            change = [
                Element("phase", duration=str(time_s), state=state) for state, time_s in steps
            ]
            change[0].attrib |= {"earlyTarget": f"({over}) and ({called})", "finalTarget": called}
            change[-1].set("next", str(following))
            targets.append(len(phases))
            phases += change
            if called == "1":
                break
        green.set(
            "maxDur",
            str(max(stage.green_s, stage.least_s + 1) if signal.runs_free else _FOR_EVER_S),
        )
        green.set("next", " ".join(map(str, [*targets, number])))
        green.attrib |= {"earlyTarget": "0", "finalTarget": "0"}
    program.extend(phases)


def shown_steps(signal: Signal, states: list[str], rows: Array) -> list[Step]:
    """Return a plan's states. Each light that ends gets the whole yellow of its ring phase."""
    seconds = list[str]()
    yellows_s = dict[int, int]()
    whole_yellows_s = (signal.rows["yellow_ds"] + DS // 2) // DS
    following = np.roll(rows["phase"], -1).tolist()
    for (_, phase, _, green_s, yellow_s, all_red_s), after in zip(
        rows.tolist(), following, strict=True
    ):
        seconds += [states[phase]] * green_s
        ending = [*{*signal.sets[phase]} - {*signal.sets[after]}]
        yellows_s[len(seconds)] = max(yellow_s, int(whole_yellows_s[ending].max(initial=0)))
        seconds += ["".join(map(lesser_light, states[phase], states[after]))] * (
            yellow_s + all_red_s
        )
    lights = np.array([[*state] for state in seconds])
    green = np.isin(lights, [*GREEN])
    for second, light in np.argwhere(np.roll(green, 1, axis=0) & ~green).tolist():
        during = np.arange(second, second + yellows_s.get(second or len(seconds), 0)) % len(seconds)
        lights[during[~green[during, light]], light] = "y"
    return steps_of(["".join(state) for state in lights.tolist()])


def _stages(signal: Signal, splits: Splits, states: list[str]) -> list[_Stage]:
    rows = splits.rows.copy()
    rows["split_ds"] = DS * splits.split_s
    rows["yellow_ds"] = DS * splits.clearance_s
    rows["all_red_ds"] = 0
    sets = existing_sets(rows)
    stages = []
    start_s = int(splits.start_s[0])
    for places, after in zip(sets, [*sets[1:], ()], strict=True):
        ending = [at for at in places if at not in after]
        next_s = int((splits.start_s + splits.split_s)[ending].max())
        green_s = max(next_s - int(splits.clearance_s[ending].max()) - start_s, 1)
        members = {splits.phases[at] for at in places}
        state = next(
            state for state, one in zip(states, signal.sets, strict=True) if {*one} == members
        )
        least_s = min(int(splits.min_green_s[ending].max()), green_s)
        stages.append(
            _Stage(
                [*places],
                state,
                least_s,
                green_s,
                start_s + green_s,
                bool(always_full(rows)[ending].any()),
            )
        )
        start_s = next_s
    return stages


def _called(
    splits: Splits, stage: _Stage, other: _Stage, detectors_of: Callable[[int], list[str]]
) -> str:
    starting = [at for at in other.places if at not in stage.places]
    if other.full or (splits.rows["recall"][starting] != NO_RECALL).any():
        return "1"
    return (
        " or ".join(f"a:{name}" for at in starting for name in detectors_of(splits.phases[at]))
        or "0"
    )


def _gap(
    splits: Splits, stage: _Stage, ending: list[int], detectors_of: Callable[[int], list[str]]
) -> str:
    gaps = (
        f"(z:{name} > {splits.rows['passage_ds'][at] / DS:g})"
        for at in ending
        for name in detectors_of(splits.phases[at])
    )
    return "0" if stage.full else " and ".join(gaps) or "1"


def _in_cycle(
    cycle_s: int,
    main: _Stage,
    stage: _Stage,
    other: _Stage,
    clearance_s: int,
    over: str,
    called: str,
) -> tuple[str, str]:
    """Add the force-off and the room for a minimum green. The cycle starts as `main` ends."""
    force_off_s, other_off_s = ((one.end_s - main.end_s) % cycle_s for one in (stage, other))
    over = f"c: < {_YIELD_WINDOW_S}" if stage is main else f"({over}) or (c: >= {force_off_s})"
    if called != "1":
        called = f"({called}) and (c: <= {other_off_s - other.least_s - clearance_s})"
    return over, called


def change_steps(before: str, after: str, yellow_s: int, clearance_s: int) -> list[Step]:
    kept = "".join(map(lesser_light, before, after))
    yellow = "".join(
        "y" if was in GREEN and now not in GREEN else now
        for was, now in zip(before, kept, strict=True)
    )
    return [
        step
        for step in ((yellow, max(int(yellow_s), 1)), (kept, int(clearance_s - yellow_s)))
        if step[1] > 0
    ]
