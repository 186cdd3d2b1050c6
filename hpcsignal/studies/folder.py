"""A study's folder, and the files in it that hold its results. docs/studies.md describes them."""

import io
import json
import math
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcsignal import __version__
from hpcsignal.errors import InputError
from hpcsignal.formats.files import replacing
from hpcsignal.formats.run_folder import REPORT
from hpcsignal.formats.table import as_text, write_table
from hpcsignal.model.arrays import Array
from hpcsignal.studies.design import StudyDesign
from hpcsignal.studies.histories import COLUMNS
from hpcsignal.studies.ledger import keeping_the_runs
from hpcsignal.studies.tables import Columns

FORMAT = 1
LEDGER = "ledger.jsonl"
UNDER_WAY = "under_way.txt"
RUNS_CSV = "runs.csv"
MEANS_CSV = "means.csv"
MEANS_TEX = "means.tex"
CONVERGENCE = "convergence.csv"
STUDY_H5 = "study.h5"
RUNS = "runs"
SCENARIOS = "scenarios"
PLOTS = "plots"
_ROWS_AT_ONCE = 500
_LONGEST_CELL = 32_000  # about the most that a spreadsheet takes


def check_folder(folder: Path) -> None:
    """Refuse a folder that holds no study, and in which one would overwrite something."""
    if not (folder / LEDGER).exists():
        for name in (RUNS_CSV, MEANS_CSV, MEANS_TEX, CONVERGENCE, STUDY_H5, REPORT, RUNS, PLOTS):
            if (folder / name).exists():
                raise InputError(
                    f"{folder}: this holds a {name}, and no study. Choose another --out."
                )


def forget_runs(folder: Path) -> None:
    with keeping_the_runs(folder / LEDGER):
        (folder / LEDGER).write_bytes(b"")
        (folder / UNDER_WAY).unlink(missing_ok=True)
    shutil.rmtree(folder / RUNS, ignore_errors=True)


def write_results(folder: Path, design: StudyDesign, runs: Columns) -> None:
    """The report of an earlier state goes, so that no two files disagree."""
    for name in (REPORT, MEANS_TEX, CONVERGENCE):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / PLOTS, ignore_errors=True)
    for name, table in ((RUNS_CSV, runs), (MEANS_CSV, runs.means)):
        write_table(folder / name, as_text(table), _rows(table))
    with replacing(folder / STUDY_H5) as draft:
        draft.write_bytes(_h5_image(design, runs))


def write_convergence(folder: Path, design: StudyDesign, histories: Mapping[int, Array]) -> None:
    """`histories` has the rows of each case that iterated."""
    keys = [axis.key for axis in design.factors]
    names = [f"summary.{name}" if name in keys else name for name in COLUMNS]
    rows = (
        [*map(_cell, (*design.labels(case).values(), int(iteration), *figures))]
        for case, steps in histories.items()
        for iteration, *figures in steps.tolist()
    )
    if histories:
        write_table(folder / CONVERGENCE, as_text([*keys, *names]), rows)


def _h5_image(design: StudyDesign, runs: Columns) -> memoryview:
    """It is built in memory, so that a full disk is an ordinary error of writing."""
    keys = {setting.name: setting.value for setting in design.fixed}
    keys["vary"] = {axis.key: axis.labels for axis in design.axes}
    keys["reference"] = design.reference
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        file.attrs.update(format=FORMAT, version=__version__)
        file["study"] = json.dumps(keys, default=str)
        for group_name, table in (("runs", runs), ("means", runs.means)):
            group = file.create_group(group_name, track_order=True)
            for name, column in table.items():
                values = column
                kind = column.dtype
                if kind == np.dtype(object):
                    values = np.array([str(cell).replace("\0", "") for cell in column], object)
                    kind = h5py.string_dtype()
                group.create_dataset(name.replace("/", "_"), column.shape, kind, values)
    return image.getbuffer()


def _rows(table: Columns) -> Iterator[list[Any]]:
    for first in range(0, table.size, _ROWS_AT_ONCE):
        columns = (column[first : first + _ROWS_AT_ONCE].tolist() for column in table.values())
        yield from ([*map(_cell, row)] for row in zip(*columns, strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text([value if len(value) <= _LONGEST_CELL else f"{value[:_LONGEST_CELL]} …"])[0]
    if isinstance(value, bool):
        return str(value).lower()
    return "" if math.isnan(value) else value
