"""The folder that `hpcsignal control` writes."""

import json
import shutil
from pathlib import Path
from typing import Any

from hpcsignal.control.messages import GREEN, Light
from hpcsignal.errors import InputError
from hpcsignal.evaluation.measures import Measures
from hpcsignal.formats.files import is_empty, replacing
from hpcsignal.formats.run_folder import MOVEMENTS, REPORT, RESULT, SUMMARY
from hpcsignal.formats.table import as_text, write_table

FORMAT = 1
LIGHTS = "lights.csv"
_COMPARED = ("green_share", "mean_wait_s", "max_wait_s", "spillback_s")


class LightLog:
    """What the signals showed: a row each time that one changes."""

    def __init__(self) -> None:
        self.rows: list[tuple[str, ...]] = []
        self.seconds = 0
        self.changes = 0
        self._shown: dict[str, Light] = {}

    def add(self, time_s: float, lights: dict[str, Light], states: dict[str, str]) -> None:
        for signal_id, light in lights.items():
            if light != self._shown.get(signal_id):
                self.rows.append(
                    (f"{time_s:.10g}", *as_text([signal_id, *light]), states.get(signal_id, ""))
                )
                self.changes += light.interval == GREEN and signal_id in self._shown
        self._shown = lights
        self.seconds += 1


def movement_rows(ours: Measures, shipped: Measures | None) -> list[dict[str, Any]]:
    """Return the rows of movements.csv: each movement's figures, and the shipped program's."""
    theirs = {one.movement: one._asdict() for one in shipped.watched} if shipped else {}
    return [
        one._asdict()
        | {f"shipped_{key}": theirs.get(one.movement, {}).get(key) for key in _COMPARED}
        for one in ours.watched
    ]


def check_folder(folder: Path, fresh: bool) -> None:
    """Refuse, before any long work, a folder in which something would be overwritten."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is not a folder. Choose another --out.")
    if (folder / RESULT).exists():
        raise InputError(f"{folder}: this holds a run. Choose another --out.")
    if not fresh and folder.exists() and not is_empty(folder):
        raise InputError(f"{folder}: this is not empty. Choose another --out, or add --fresh.")


def publish(folder: Path, records: list[Path], log: LightLog, summary: dict[str, Any]) -> None:
    """Write SUMO's records, the lights and, last, the summary."""
    outdated = [folder / name for name in (SUMMARY, REPORT, MOVEMENTS)]
    for record in records:
        with replacing(folder / record.name, outdated=outdated) as draft:
            shutil.copyfile(record, draft)
    write_table(folder / LIGHTS, ["time_s", "signal_id", *Light._fields, "sumo_state"], log.rows)
    if rows := summary["movements"]:
        cells = (
            [*as_text([row["signal_id"], row["movement"]]), *[*row.values()][2:]] for row in rows
        )
        write_table(folder / MOVEMENTS, [*rows[0]], cells)
    with replacing(folder / SUMMARY) as draft:
        draft.write_text(json.dumps({"format": FORMAT, **summary}, indent=2) + "\n", "utf-8")
