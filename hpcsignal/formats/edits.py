"""Noticing that the user has edited a run's plan.csv or timing.csv.

Commands take a run from its result.h5. Without this check they would pass over such an edit.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

from hpcsignal.driver.result import Result, timing_of_run
from hpcsignal.errors import Faults, InputError
from hpcsignal.formats.plan_csv import read_plan
from hpcsignal.formats.run_folder import PLAN, SUMMARY, TIMINGS, folder_of, read_result
from hpcsignal.formats.table import Table, read_table
from hpcsignal.formats.timing_csv import Split, write_timing
from hpcsignal.model.arrays import Array

_IDS = ("signal_id", "phase_id")


def read_unedited(run: Path) -> Result:
    result = read_result(run)
    require_unedited(folder_of(run), result)
    return result


def require_unedited(folder: Path, result: Result) -> None:
    if not _is_published(folder, result):
        return
    for name, is_edited in ((TIMINGS, _timing_is_edited), (PLAN, _plan_is_edited)):
        path = folder / name
        try:
            edited = path.exists() and is_edited(path, result)
        except InputError:
            edited = True
        if edited:
            raise InputError(
                f"{path} was edited after the run, whose figures and exports do not include that. "
                f"To use the edit, make a run of it: hpcsignal evaluate SCENARIO {path} --out DIR. "
                "To go on without it, move the file out of this folder."
            )


def _is_published(folder: Path, result: Result) -> bool:
    """The summary is written last. If it is another's, the tables are an earlier result's too."""
    try:
        written = json.loads((folder / SUMMARY).read_text("utf-8"))
        return all(written[key] == result.summary[key] for key in ("solve_s", "objective_s"))
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _plan_is_edited(path: Path, result: Result) -> bool:
    return read_plan(path, result.scenario) != result.plan


def _timing_is_edited(path: Path, result: Result) -> bool:
    """Compare values, for a spreadsheet may have saved it, or a release with fewer columns."""
    with tempfile.TemporaryDirectory() as work:
        original = Path(work, TIMINGS)
        write_timing(original, result.scenario, result.options, timing_of_run(result))
        was, now = (read_table(one, _IDS, Faults(), Split._fields) for one in (original, path))
    return not all(np.array_equal(_column(was, name), _column(now, name)) for name in now.cells)


def _column(table: Table, name: str) -> Array:
    return np.array(table.text(name)) if name in _IDS else table.numbers(name, -1e9, 1e9)
