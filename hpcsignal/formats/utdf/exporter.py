"""Writing a timing, and the volumes that it is for, back into the UTDF file of its period."""

import csv
import io
from dataclasses import replace
from itertools import product
from pathlib import Path

from hpcsignal.errors import InputError
from hpcsignal.formats.existing_plans import source_at
from hpcsignal.formats.files import replacing
from hpcsignal.formats.scenario_folder import UTDF_FILE
from hpcsignal.formats.text import decoded
from hpcsignal.formats.utdf.controllers import (
    ACTUATED,
    COORDINATED,
    PRETIMED,
    UtdfController,
    phases_in_use,
    read_controller,
)
from hpcsignal.formats.utdf.lanes import traffic_of
from hpcsignal.formats.utdf.peak_hour import PeakHour
from hpcsignal.formats.utdf.periods import same_rings
from hpcsignal.formats.utdf.sheet import VALUE, Block, Sheet, read_sheet
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import by_signal
from hpcsignal.model.rings import DS, MINIMUM_RECALL, PEDESTRIAN_RECALL
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.checker import cycle_breach
from hpcsignal.signals.signal import Signal, signals_of
from hpcsignal.signals.timing import greens_ds

_CLEARANCES = {"Yellow": "yellow_ds", "AllRed": "all_red_ds"}
_ROUNDING_VPH = 1.5


def write_utdf(
    path: Path,
    scenario: Scenario,
    timing: Array,
    options: Options,
    second: int = 0,
    hour: PeakHour | None = None,
) -> bool:
    """Copy the file in force at some second, and change the controllers that were retimed.

    It also gets an hour's volumes if they are not its own. Return whether it did.
    """
    if not len(scenario.utdf):
        raise InputError("This run's scenario did not come from `hpcsignal import utdf`.")
    data = source_at(scenario, second)
    source = Path(UTDF_FILE)
    text, encoding = decoded(data, source)
    sheet = read_sheet(source, text)
    for signal, cycle in zip(signals_of(scenario, options), by_signal(timing), strict=True):
        _put_timing(sheet, scenario, signal.during(second, second + 1), cycle.copy())
    has_other_volumes = hour is not None and _put_volumes(sheet, hour)
    line_end = "\r\n" if "\r\n" in data.decode(encoding) else "\n"
    with replacing(path) as draft:
        draft.write_bytes(line_end.join(sheet.lines).encode(encoding))
    return has_other_volumes


def _put_timing(sheet: Sheet, scenario: Scenario, signal: Signal, cycle: Array) -> None:
    cycle["from_s"] = 0
    was_free = scenario.rings.rows["runs_free"][scenario.rings.of(signal.number)].any()
    own = _own_controller(sheet, signal)
    if cycle.tolist() == signal.existing().tolist() and signal.runs_free == was_free:
        if own:
            _restate_offset(own)
        return
    breach = cycle_breach(signal, cycle, scenario.start_time_s)
    if breach or not own:
        breach = breach or "is for a controller that its UTDF file does not give in full"
        raise InputError(
            f"At signal {signal.name!r}, this run's timing {breach}. Mend it, or run it again."
        )
    # The file's offset refers to the file's own phases.
    rows = signal.rows.copy()
    stated = own.rows_of(signal.ids)
    for column in ("reference", "reference_point", "flashing_ds"):
        rows[column] = stated[column]
    for record, column in _CLEARANCES.items():
        if (rows[column] < stated[column]).any():
            raise InputError(
                f"At signal {signal.name!r}, rings.csv has a shorter {record} than the UTDF file. "
                "Change it in that file, and import that again."
            )
    _retime(own.plan, own.phases, replace(signal, rows=rows), cycle, scenario.start_time_s)


def _own_controller(sheet: Sheet, signal: Signal) -> UtdfController | None:
    """Return a signal's controller as the file has it, unless something in that is unsure."""
    if not phases_in_use(sheet.block("Phases", signal.name)):
        return None
    own = read_controller(sheet, signal.name)
    is_sure = same_rings(own, signal.ids, signal.rows) and not (own.faults or own.doubts)
    return own if is_sure else None


def _put_volumes(sheet: Sheet, hour: PeakHour) -> bool:
    places = {name: name.rpartition("_")[::2] for name in hour.volumes_vph}
    cells = {
        name: (lanes, column)
        for name, (junction, column) in places.items()
        if (lanes := sheet.block("Lanes", junction)).text("Up Node", column)
    }
    if all(
        abs(traffic_of(*cell)[0] - hour.volumes_vph[name]) < _ROUNDING_VPH
        for name, cell in cells.items()
    ):
        return False
    for name, (lanes, column) in cells.items():
        _put(lanes, "Volume", column, str(hour.volumes_vph[name]), adds=True)
        _put(lanes, "PHF", column, f"{hour.peak_factors[name]:.2f}", adds=True)
        _put(lanes, "Growth", column, "100")
    return True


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
        for record, clearance in _CLEARANCES.items():  # another period's may be longer
            if row[clearance] != round(DS * phases.number(record, column)):
                _put(phases, record, column, _tenths(int(row[clearance])), adds=True)
        for record, instant_ds in instants_ds.items():
            _put(phases, record, column, _tenths(instant_ds % cycle_ds))
            _put(phases, f"Local{record}", column, _tenths((instant_ds - offset_ds) % cycle_ds))
    _put(plan, "Cycle Length", VALUE, _tenths(cycle_ds, ".0"))
    _put(plan, "Offset", VALUE, _tenths(offset_ds, ".0"))
    _put(plan, "Control Type", VALUE, f"{kind:g}")


def _restate_offset(controller: UtdfController) -> None:
    """Correct an `Offset` that its phases' own times contradict. Those, and so the timing, stay."""
    plan = controller.plan
    phases = controller.phases
    cycle_ds = int(controller.rows["cycle_ds"][0])
    offset_ds = controller.offset_ds()
    if round(DS * plan.number("Offset", least=-1e5)) == offset_ds:
        return
    _put(plan, "Offset", VALUE, _tenths(offset_ds, ".0"))
    for column, record in product(phases_in_use(phases), ("Start", "Yield", "Yield170")):
        if phases.text(record, column):
            local_ds = round(DS * phases.number(record, column)) - offset_ds
            _put(phases, f"Local{record}", column, _tenths(local_ds % cycle_ds))


def _tenths(time_ds: int, whole: str = "") -> str:
    return f"{time_ds // DS}.{time_ds % DS}" if time_ds % DS else f"{time_ds // DS}{whole}"


def _put(block: Block, name: str, column: str, text: str, adds: bool = False) -> None:
    """Change one cell. If the file lacks its record, that is added only with `adds`."""
    sheet = block.sheet
    if adds and not block.record(name):
        _add_record(block, name)
    record = block.record(name)
    if record and record.line and block.text(name, column) != text:
        (row,) = csv.reader([sheet.lines[record.line - 1]], delimiter=sheet.delimiter)
        row += [""] * (record.columns[column] + 1 - len(row))
        row[record.columns[column]] = text.replace(".", ",") if sheet.delimiter == ";" else text
        sheet.lines[record.line - 1] = _line(sheet, row)


def _add_record(block: Block, name: str) -> None:
    """Put an empty record after a block's last."""
    sheet = block.sheet
    last = max(block.records.values(), key=lambda record: record.line or 0)
    after = last.line or 0
    row = [""] * (max(last.columns.values()) + 1)
    row[last.columns["RECORDNAME"]] = name
    row[last.columns["INTID"]] = block.junction
    sheet.lines.insert(after, _line(sheet, row))
    for records in (one for section in sheet.records.values() for one in section.values()):
        for key, record in records.items():
            if record.line and record.line > after:
                records[key] = record._replace(line=record.line + 1)
    sheet.put(block.section, block.junction, name, last._replace(line=after + 1, cells={}))


def _line(sheet: Sheet, row: list[str]) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=sheet.delimiter, lineterminator="").writerow(row)
    return line.getvalue()
