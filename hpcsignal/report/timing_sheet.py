"""What the timing sheet shows of each signal: its rings, and its movements before and after."""

from itertools import groupby
from typing import Any

from hpcsignal.driver.result import Result, movements_of, timing_of_run
from hpcsignal.formats.timing_csv import all_splits
from hpcsignal.loading.movements import MovementFigures
from hpcsignal.signals.timing import cabinets_of


def timing_sheets(result: Result, before: Result | None) -> list[dict[str, Any]]:
    splits = all_splits(result.scenario, result.options, timing_of_run(result))
    if not splits:
        return []
    after = movements_of(result)
    earlier: list[MovementFigures | None] = (
        [*movements_of(before)] if before else [None] * len(after)
    )
    movements: dict[str, list[tuple[MovementFigures | None, MovementFigures]]] = {}
    for pair in zip(earlier, after, strict=True):
        if pair[1].volume_vph:
            movements.setdefault(pair[1].signal_id, []).append(pair)
    sheets, cabinets = [], {one.name: one for one in cabinets_of(result.scenario, result.options)}
    for signal_id, of_signal in groupby(splits, lambda split: split.signal_id):
        plans = [[*plan] for _, plan in groupby(of_signal, lambda split: split.from_s)]
        sheets.append(
            {
                "id": signal_id,
                "cabinet": cabinets[signal_id],
                "plans": plans,
                "movements": movements.get(signal_id, []),
            }
        )
    return sheets


def clock(second: float) -> str:
    return f"{second // 3600 % 24:02.0f}:{second // 60 % 60:02.0f}"
