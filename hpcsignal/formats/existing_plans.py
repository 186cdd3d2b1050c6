"""A scenario's existing plans after the first, and the UTDF files that they came from."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcsignal.formats.files import replacing
from hpcsignal.formats.neighbours_csv import with_neighbours, write_neighbours
from hpcsignal.formats.text import read_bytes
from hpcsignal.formats.timing_csv import read_timing, write_timing
from hpcsignal.model.arrays import joined
from hpcsignal.model.options import Options
from hpcsignal.model.rings import LATER_SPLIT
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.signal import signals_of
from hpcsignal.signals.timing import TIMING

LATER_PLANS = "later_plans.csv"
_SOURCE = re.compile(r"source_from_(\d{1,9})_s\.utdf")


def with_later_plans(scenario: Scenario, folder: Path) -> Scenario:
    """Add what a folder holds of later periods. The scenario has to be whole otherwise."""
    named = ((_SOURCE.fullmatch(path.name), path) for path in folder.glob("source_*"))
    scenario = with_sources(scenario, {int(one[1]): read_bytes(path) for one, path in named if one})
    scenario = with_neighbours(scenario, folder)
    if not (folder / LATER_PLANS).exists():
        return scenario
    timing = read_timing(folder / LATER_PLANS, scenario, Options(), are_later=True)
    later = np.zeros(len(timing.rows), LATER_SPLIT)
    for column in LATER_SPLIT.names or ():
        later[column] = timing.rows[column]
    rings = replace(scenario.rings, later=later)
    return replace(scenario, rings=rings, notes=(*scenario.notes, *timing.warnings))


def write_later_plans(folder: Path, scenario: Scenario) -> None:
    write_neighbours(folder, scenario)
    if len(scenario.rings.later):
        signals = (one for one in signals_of(scenario, Options()) if one.has_rings)
        timing = joined((one.existing_plans() for one in signals), TIMING)
        write_timing(folder / LATER_PLANS, scenario, Options(), timing[timing["from_s"] > 0])
    for from_s, data in _sources(scenario).items():
        with replacing(folder / f"source_from_{from_s}_s.utdf") as draft:
            draft.write_bytes(data)


def with_sources(scenario: Scenario, sources: dict[int, bytes]) -> Scenario:
    """`sources` has the periods' files by their starts. The main file holds until the first."""
    starts_s = sorted(sources)
    ends = np.cumsum([len(sources[from_s]) for from_s in starts_s])
    return replace(
        scenario,
        later_utdf=np.frombuffer(b"".join(sources[from_s] for from_s in starts_s), np.uint8),
        later_utdf_ends=np.column_stack([starts_s, ends]).astype(np.int64),
    )


def source_at(scenario: Scenario, second: int) -> bytes:
    """Return the UTDF file of the period that holds some second."""
    earlier = [data for from_s, data in _sources(scenario).items() if from_s <= second]
    return earlier[-1] if earlier else scenario.utdf.tobytes()


def _sources(scenario: Scenario) -> dict[int, bytes]:
    starts_s, ends = scenario.later_utdf_ends.T.tolist()
    parts = np.split(scenario.later_utdf, ends)
    return {from_s: part.tobytes() for from_s, part in zip(starts_s, parts, strict=False)}
