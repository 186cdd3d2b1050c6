"""Writing a timing back into the UTDF file that its scenario came from."""

import csv
import io
from pathlib import Path

from hpcsignal.errors import InputError
from hpcsignal.formats.files import replacing
from hpcsignal.formats.scenario_folder import UTDF_FILE
from hpcsignal.formats.text import decoded
from hpcsignal.formats.utdf.controllers import RUNS_FREE, phases_in_use
from hpcsignal.formats.utdf.sheet import VALUE, Block, read_sheet
from hpcsignal.model.arrays import Array
from hpcsignal.model.options import Options
from hpcsignal.model.plan import by_signal
from hpcsignal.model.rings import DS
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.timing import Cabinet, cabinets_of

_COORDINATED = 3  # of `Control Type`
_MINIMUM_RECALL, _PEDESTRIAN_RECALL = 1, 2
# By `Referenced To`: the event that the offset times, and which of two reference phases' counts.
_REFERENCES = {
    0: ("Start", max),
    1: ("Yield", min),
    2: ("End", min),
    3: ("Start", min),
    4: ("flashing", min),
}


def write_utdf(path: Path, scenario: Scenario, timing: Array) -> None:
    """Copy the file, and change only the timings of the controllers that were retimed."""
    if not len(scenario.utdf):
        raise InputError("This run's scenario did not come from `hpcsignal import utdf`.")
    data, source = scenario.utdf.tobytes(), Path(UTDF_FILE)
    text, encoding = decoded(data, source)
    sheet = read_sheet(source, text)
    for cabinet, own in zip(cabinets_of(scenario, Options()), by_signal(timing), strict=True):
        own["from_s"] = 0
        if own.tolist() != cabinet.in_force().tolist():
            name = scenario.signal_ids[cabinet.signal]
            blocks = sheet.block("Timeplans", name), sheet.block("Phases", name)
            _retime(*blocks, cabinet, own, scenario.start_time_s)
    line_end = "\r\n" if "\r\n" in data.decode(encoding) else "\n"
    with replacing(path) as draft:
        draft.write_bytes(line_end.join(sheet.lines).encode(encoding))


def _retime(plan: Block, phases: Block, cabinet: Cabinet, timing: Array, start_time_s: int) -> None:
    cycle_ds, first_ds = timing[["cycle_ds", "offset_ds"]][0].item()
    columns = {column[1:].lstrip("0"): column for column in phases_in_use(phases)}
    kind, references = (
        plan.number("Control Type"),
        {*map(str, divmod(int(plan.number("Reference Phase")), 100))},
    )
    kind = _COORDINATED if kind in RUNS_FREE else kind
    # A ring's places keep their numbers, and its phases take them in their new order.
    places = sorted(phases.id("BRP", column) for column in columns.values())
    events = {}
    for (phase, start_ds, split_ds), place in zip(
        timing[["phase", "start_ds", "split_ds"]].tolist(), places, strict=True
    ):
        name, start_ds = cabinet.ids[phase], start_ds + first_ds + DS * start_time_s
        column, yield_ds = columns[name], start_ds + split_ds - int(cabinet.clearance_ds[phase])
        flashing_ds, recall = (
            yield_ds - round(DS * phases.number("DontWalk", column)),
            phases.number("Recall", column),
        )
        held = recall >= _PEDESTRIAN_RECALL or (
            recall == _MINIMUM_RECALL and name in references and kind == _COORDINATED
        )
        events[name] = {
            "Start": start_ds,
            "Yield": yield_ds,
            "End": start_ds + split_ds,
            "flashing": flashing_ds,
            "Yield170": flashing_ds if held else yield_ds,
        }
        _put(phases, "BRP", column, place)
        _put(phases, "MaxGreen", column, _tenths(yield_ds - start_ds))
    event, pick = _REFERENCES.get(int(plan.number("Referenced To")), _REFERENCES[0])
    referenced = [own[event] for name, own in events.items() if name in references]
    offset_ds = pick(referenced or [first_ds + DS * start_time_s])
    for name, own in events.items():
        for record in ("Start", "End", "Yield", "Yield170"):
            _put(phases, record, columns[name], _tenths(own[record] % cycle_ds))
            _put(
                phases,
                f"Local{record}",
                columns[name],
                _tenths((own[record] - offset_ds) % cycle_ds),
            )
    _put(plan, "Cycle Length", VALUE, _tenths(cycle_ds, ".0"))
    _put(plan, "Offset", VALUE, _tenths(offset_ds % cycle_ds, ".0"))
    _put(plan, "Control Type", VALUE, f"{kind:g}")


def _tenths(time_ds: int, whole: str = "") -> str:
    return f"{time_ds // DS}.{time_ds % DS}" if time_ds % DS else f"{time_ds // DS}{whole}"


def _put(block: Block, name: str, column: str, text: str) -> None:
    """Change one cell, if the file has its record."""
    sheet, record = block.sheet, block.record(name)
    if record and block.text(name, column) != text:
        (row,), line = (
            csv.reader([sheet.lines[record.line - 1]], delimiter=sheet.delimiter),
            io.StringIO(),
        )
        row += [""] * (record.columns[column] + 1 - len(row))
        row[record.columns[column]] = text.replace(".", ",") if sheet.delimiter == ";" else text
        csv.writer(line, delimiter=sheet.delimiter, lineterminator="").writerow(row)
        sheet.lines[record.line - 1] = line.getvalue()
