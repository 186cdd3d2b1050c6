"""Laying out a ring-and-barrier diagram. `timing_sheet.html` draws it."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from hpcsignal.formats.timing_csv import Split
from hpcsignal.report.lettering import fitted, width_em

WIDTH = 620  # of the longest cycle on a sheet, in the drawing's own units
FONT = 10.5


class Box(NamedTuple):
    """One split. Each label is the fullest that fits, and may be empty."""

    x: float
    green: float
    yellow: float
    all_red: float
    title: str
    split: str


class RingDiagram(NamedTuple):
    """The shapes of one cycle, in the units of the drawing."""

    rings: list[list[Box]]
    barriers: list[float]
    reference: float | None  # where the offset is timed


def ring_diagram(
    splits: list[Split], movements: dict[str, list[str]], reference_s: float | None, scale_s: float
) -> RingDiagram:
    scale = WIDTH / scale_s
    by_ring = groupby(sorted(splits, key=lambda split: split.ring), lambda split: split.ring)
    rings = [[_box(one, movements[one.phase_id], scale) for one in ring] for _, ring in by_ring]
    starts_s = [next(some).start_s for _, some in groupby(splits, lambda split: split.barrier)]
    reference = None if reference_s is None else scale * reference_s
    barriers = [scale * start_s for start_s in starts_s[1:]]
    return RingDiagram(rings, barriers, reference)


def _box(split: Split, movements: list[str], scale: float) -> Box:
    room_em = (scale * split.split_s - 5) / FONT
    title = _first_within(_titles(split.phase_id, movements, room_em), room_em)
    seconds = _first_within(iter([f"{split.split_s:g} s", f"{split.split_s:g}"]), room_em)
    times_s = split.start_s, split.green_s, split.yellow_s, split.all_red_s
    x, green, yellow, all_red = (round(scale * time_s, 2) for time_s in times_s)
    return Box(x, green, yellow, all_red, title, seconds)


def _titles(phase_id: str, movements: list[str], room_em: float) -> Iterator[str]:
    name = f"Ø{phase_id}" if phase_id.isdigit() else phase_id
    for count in range(len(movements), -1, -1):
        # A junction's label goes with its movements.
        if not (title := " ".join([name, *movements[:count]])).endswith(":"):
            yield title
    yield phase_id
    if not phase_id.isdigit():
        yield fitted(phase_id, room_em)


def _first_within(texts: Iterator[str], room_em: float) -> str:
    return next((text for text in texts if width_em(text) <= room_em), "")
