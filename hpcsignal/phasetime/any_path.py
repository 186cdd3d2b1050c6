"""Some legal path, whatever its cost, for when the searches with one label a node find none."""

from collections.abc import Iterator
from itertools import product

from hpcsignal.compile.stages import FREE, Control, clearances_between
from hpcsignal.errors import InputError
from hpcsignal.model.arrays import Array
from hpcsignal.phasetime.schedule import new_switches
from hpcsignal.signals.rules import UNLIMITED

_MOST_DEAD_ENDS = 200_000

# A stage's green starts: the second, the stage, and the age of each signal's own green.
Node = tuple[int, int, tuple[int, ...]]


def any_legal_path(control: Control, cohort: int) -> Array:
    """Search depth first, with the ages as part of the node, so no legal path is overlooked."""
    graph = _Graph(control, cohort)
    path: list[Node] = []
    choices = [graph.origins()]
    # What cannot reach the horizon from one second cannot reach it from an earlier one.
    dead_until_s: dict[tuple[int, tuple[int, ...]], int] = {}
    dead_ends = 0
    while choices and dead_ends < _MOST_DEAD_ENDS:
        node = next(choices[-1], None)
        if node is None:
            choices.pop()
            if path:
                start_s, stage, ages_s = path.pop()
                dead_until_s[stage, ages_s] = start_s
                dead_ends += 1
        elif node[0] > dead_until_s.get(node[1:], -1):
            path.append(node)
            if node[0] + graph.longest_green_s(node) >= control.horizon_s:
                return new_switches(cohort, [n[0] for n in path], [n[1] for n in path])
            choices.append(graph.successors(node))
    verdict = "was found that obeys" if choices else "obeys"
    raise InputError(
        f"No plan {verdict} these control rules: the signals' minimum and maximum greens, and any "
        "phase groups or listed durations, conflict. Use --timing independent or --no-max-green, "
        "or widen the limits in phases.csv."
    )


class _Graph:
    """A cohort's phase-time network, whose nodes also carry each signal's own green."""

    def __init__(self, control: Control, cohort: int) -> None:
        self.control = control
        first, count, self.first_stage, self.phases, _ = control.cohorts[cohort].tolist()
        self.signals = control.signals[first : first + count][["first_phase", "stride"]].tolist()

    def origins(self) -> Iterator[Node]:
        stages = range(self.first_stage, self.first_stage + self.phases)
        return ((0, stage, (0,) * len(self.signals)) for stage in stages)

    def limits(self, stage: int) -> list[tuple[int, int]]:
        local = self.control.local[stage].tolist()
        return [
            self.control.phases[signal[0] + phase].tolist()[:2]
            for signal, phase in zip(self.signals, local, strict=True)
        ]

    def longest_green_s(self, node: Node) -> int:
        _, stage, ages_s = node
        left_s = (most - age for (_, most), age in zip(self.limits(stage), ages_s, strict=True))
        return min(int(self.control.stages["max_green_s"][stage]), *left_s)

    def successors(self, node: Node) -> Iterator[Node]:
        start_s, stage, ages_s = node
        row = self.control.stages[stage]
        limits = self.limits(stage)
        greens_s = range(self.longest_green_s(node), row["min_green_s"] - 1, -1)
        listed_s = self.control.listed_s[row["first_listed"] :][: row["listed"]].tolist()
        for green_s in (s for s in greens_s if s in listed_s or not listed_s):
            # Only signals that change together can stay, and their clearance is the longest.
            stayed_s = min(
                green_s + int(row["longest_clearance_s"]), self.control.horizon_s - start_s
            )
            options = [
                self._moves(signal, phase, age + green_s >= least, age + stayed_s <= most)
                for signal, phase, age, (least, most) in zip(
                    self.signals, self.control.local[stage].tolist(), ages_s, limits, strict=True
                )
            ]
            for moves in product(*options):
                following = int(row["base"]) + sum(moves)
                if row["following"] != FREE:
                    if following != self.control.stages["base"][row["following"]]:
                        continue
                    following = int(row["following"])
                if any(moves):
                    # With no maximum, an age beyond the minimum makes no difference.
                    next_ages_s = tuple(
                        0 if move else min(age + stayed_s, least if most == UNLIMITED else most)
                        for move, age, (least, most) in zip(moves, ages_s, limits, strict=True)
                    )
                    ending = clearances_between(self.control, stage, following)
                    yield start_s + green_s + int(ending["clearance_s"]), following, next_ages_s

    def _moves(self, signal: tuple[int, ...], phase: int, change: bool, stay: bool) -> list[int]:
        """List what a signal may add to the stage's number, its next phase first."""
        row = signal[0] + phase
        stride = signal[1]
        successors = self.control.successors[row, : self.control.phases["successors"][row]].tolist()
        choices = [*(successors if change else ()), *([phase] if stay else ())]
        return [stride * (following - phase) for following in choices]
