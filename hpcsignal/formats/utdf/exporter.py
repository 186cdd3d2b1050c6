"""Writing a timing back into the UTDF file that its scenario came from."""

import csv
import io
from itertools import product
from pathlib import Path

from hpcsignal.errors import InputError
from hpcsignal.formats.files import replacing
from hpcsignal.formats.scenario_folder import UTDF_FILE
from hpcsignal.formats.text import decoded
from hpcsignal.formats.utdf.controllers import ACTUATED, COORDINATED, PRETIMED, phases_in_use
from hpcsignal.formats.utdf.sheet import VALUE, Block, read_sheet
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import by_signal
from hpcsignal.model.rings import DS, MINIMUM_RECALL, PEDESTRIAN_RECALL
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.checker import cycle_breach
from hpcsignal.signals.signal import Signal, signals_of
from hpcsignal.signals.timing import greens_ds


def write_utdf(path: Path, scenario: Scenario, timing: Array, options: Options) -> None:
    """Copy the file, and change only the timings of the controllers that were retimed."""
    if not len(scenario.utdf):
        raise InputError("This run's scenario did not come from `hpcsignal import utdf`.")
    data = scenario.utdf.tobytes()
    source = Path(UTDF_FILE)
    text, encoding = decoded(data, source)
    sheet = read_sheet(source, text)
    for signal, cycle in zip(signals_of(scenario, options), by_signal(timing), strict=True):
        cycle["from_s"] = 0
        was_free = scenario.rings.rows["runs_free"][scenario.rings.of(signal.number)].any()
        blocks = sheet.block("Timeplans", signal.name), sheet.block("Phases", signal.name)
        if cycle.tolist() != signal.existing().tolist() or signal.runs_free != was_free:
            if breach := cycle_breach(signal, cycle, scenario.start_time_s):
                raise InputError(
                    f"At signal {signal.name!r}, this run's timing {breach}. Mend it, or run "
                    "it again."
                )
            _retime(*blocks, signal, cycle, scenario.start_time_s)
        else:
            _restate_offset(*blocks, signal, cycle, scenario.start_time_s)
    line_end = "\r\n" if "\r\n" in data.decode(encoding) else "\n"
    with replacing(path) as draft:
        draft.write_bytes(line_end.join(sheet.lines).encode(encoding))


def _retime(plan: Block, phases: Block, signal: Signal, timing: Array, start_time_s: int) -> None:
    cycle_ds, first_ds = timing[["cycle_ds", "offset_ds"]][0].item()
    columns = {column[1:].lstrip("0"): column for column in phases_in_use(phases)}
    kind = plan.number("Control Type")
    offset_ds = signal.clock_offset_ds(timing, start_time_s)
    if kind != PRETIMED and not signal.runs_free:
        kind = COORDINATED
    elif kind == COORDINATED:
        kind = ACTUATED
    # A ring's places keep their numbers, and its phases take them in their new order.
    places = sorted(phases.id("BRP", column) for column in columns.values())
    for split, green_ds, place in zip(timing, greens_ds(timing).tolist(), places, strict=True):
        row = signal.rows[split["phase"]]
        column = columns[signal.ids[split["phase"]]]
        start_ds = int(split["start_ds"]) + first_ds + DS * start_time_s
        recall = phases.number("Recall", column)
        rests_in_walk = recall >= PEDESTRIAN_RECALL or (
            recall == MINIMUM_RECALL and row["reference"] and kind == COORDINATED
        )
        instants_ds = {
            "Start": start_ds,
            "End": start_ds + int(split["split_ds"]),
            "Yield": start_ds + green_ds,
            "Yield170": start_ds + green_ds - (int(row["flashing_ds"]) if rests_in_walk else 0),
        }
        _put(phases, "BRP", column, place)
        _put(phases, "MaxGreen", column, _tenths(green_ds))
        for record, instant_ds in instants_ds.items():
            _put(phases, record, column, _tenths(instant_ds % cycle_ds))
            _put(phases, f"Local{record}", column, _tenths((instant_ds - offset_ds) % cycle_ds))
    _put(plan, "Cycle Length", VALUE, _tenths(cycle_ds, ".0"))
    _put(plan, "Offset", VALUE, _tenths(offset_ds, ".0"))
    _put(plan, "Control Type", VALUE, f"{kind:g}")


def _restate_offset(
    plan: Block, phases: Block, signal: Signal, timing: Array, start_time_s: int
) -> None:
    """Correct an `Offset` that its phases' own times contradict. Those, and so the timing, stay."""
    cycle_ds = int(timing["cycle_ds"][0])
    offset_ds = signal.clock_offset_ds(timing, start_time_s)
    if round(DS * plan.number("Offset", least=-1e5)) == offset_ds:
        return
    _put(plan, "Offset", VALUE, _tenths(offset_ds, ".0"))
    for column, record in product(phases_in_use(phases), ("Start", "Yield", "Yield170")):
        if phases.text(record, column):
            local_ds = round(DS * phases.number(record, column)) - offset_ds
            _put(phases, f"Local{record}", column, _tenths(local_ds % cycle_ds))


def _tenths(time_ds: int, whole: str = "") -> str:
    return f"{time_ds // DS}.{time_ds % DS}" if time_ds % DS else f"{time_ds // DS}{whole}"


def _put(block: Block, name: str, column: str, text: str) -> None:
    """Change one cell, if the file has its record."""
    sheet = block.sheet
    record = block.record(name)
    if record and block.text(name, column) != text:
        (row,) = csv.reader([sheet.lines[record.line - 1]], delimiter=sheet.delimiter)
        line = io.StringIO()
        row += [""] * (record.columns[column] + 1 - len(row))
        row[record.columns[column]] = text.replace(".", ",") if sheet.delimiter == ";" else text
        csv.writer(line, delimiter=sheet.delimiter, lineterminator="").writerow(row)
        sheet.lines[record.line - 1] = line.getvalue()
