"""Checking a reading by the file's own totals, and settling blanks and classes by its numbers."""

import math
from collections import defaultdict
from itertools import accumulate

from hpcsignal.formats.counts.entries import Entry, Key
from hpcsignal.formats.counts.headings import BICYCLES, Meaning, meaning_of
from hpcsignal.formats.counts.log import Log
from hpcsignal.formats.counts.numbers import BLANK, FEW_VEHICLES, or_zero

_SCATTERED_BLANKS = 3
_CLEARLY_LESS = 0.9
_REMEDY = "Correct the file, or check that each of its columns and rows was understood."


def check_totals(entries: list[Entry], log: Log) -> None:
    """Compare the rows that were taken from a table with its rows and columns of totals."""
    table = entries[0].table
    for place, stated in () if table.is_partly_read else table.totals.items():
        above = [one for one in entries if one.number < place] or entries
        # A total closes a run of rows: of all, of one junction, or of one movement there.
        runs = defaultdict[object, list[float]](list)
        for entry in reversed(above):
            for run in ((), entry.junction, (entry.junction, *entry.counts)):
                runs[run].append(entry.total)
        if any(_agree(stated, total) for run in runs.values() for total in accumulate(run)):
            log.agreeing_totals += 1
        elif table.titles[place] is above[-1].title:  # a later title may speak of a peak hour
            said = f"its total is {stated:,.0f}, but the rows taken add up to {sum(runs[()]):,.0f}"
            log.doubt_total(table.rows[place].place, f"{said}. {_REMEDY}")
    columns = defaultdict[str, list[int]](list)
    for column, meaning in table.header.others.items():
        if meaning.total and meaning._replace(direction="", total=False) == Meaning():
            columns[meaning.direction].append(column)
    for entry in entries if len(table.header.counts) > 1 else ():
        for direction, its_columns in columns.items():
            if not _adds_up_across(entry, direction, its_columns, log):
                return


def _adds_up_across(entry: Entry, direction: str, columns: list[int], log: Log) -> bool:
    """A total may also hold what is left out, such as people on foot."""
    header = entry.table.header
    numbers = [entry.table.numbers.or_zero(cell) for cell in entry.row.cells]
    if not (stated := [numbers[column] for column in columns if any(numbers[column : column + 1])]):
        return True
    for scope in {direction, ""}:
        sums = defaultdict[object, float](float)
        for column, meaning in (header.counts | header.others).items():
            if column < len(numbers) and scope in ("", meaning.direction):
                if meaning.ignored or meaning.classes == BICYCLES:
                    sums["left out"] += numbers[column]
                elif column in header.counts:
                    sums[meaning.total, bool(meaning.classes)] += numbers[column]
        spare = sums.pop("left out", 0)
        taken = [*sums.values(), sum(sums.values())]
        if any(-0.5 <= total - one <= spare + 0.5 for total in stated for one in taken):
            log.agreeing_totals += 1
            return True
    said = f"{header.headings[columns[0]]} is {stated[0]:,.0f}, which the row does not add up to"
    log.doubt_total(entry.place, f"{said}. {_REMEDY}")
    return False


def _agree(stated: float, total: float) -> bool:
    return math.isclose(stated, total, rel_tol=0.001, abs_tol=0.5)


def settle_blanks(entries: list[Entry], log: Log) -> None:
    """Take one junction's rows. A blank among small counts is 0 if their table says so.

    It does if it has totals, or if it has many such blanks and never writes 0.
    """
    if not (
        blanks := [(one, key) for one in entries for key, n in one.counts.items() if n is BLANK]
    ):
        return
    table = entries[0].table
    least = dict[Key, float]()
    for key, count in (pair for one in entries for pair in one.counts.items()):
        if not math.isnan(count):
            least[key] = min(count, least.get(key, count))
    zeros = [(one, key) for one, key in blanks if least.get(key, math.inf) < FEW_VEHICLES]
    writes_zeros = 0 in least.values()
    has_totals = table.totals or any(one.total for one in table.header.others.values())
    if not has_totals and (writes_zeros or len(zeros) < _SCATTERED_BLANKS):
        return
    if not writes_zeros:
        zeros += [(one, key) for one, key in blanks if key not in least]
    for entry, key in zeros:
        entry.counts[key] = 0
    log.notes["blanks among small counts, taken as 0"] += len(zeros)


def settle_classes(entries: list[Entry], log: Log) -> None:
    """Take one junction's rows. Counts that are fewer than those they seem to hold are a class.

    Counts with no class seem to hold all others, and 'Light trucks' both cars and trucks.
    """
    if not any(key.classes for one in entries for key in one.counts):
        return
    alike = defaultdict[object, dict[Key, float]](dict)
    holders = defaultdict[object, list[tuple[Entry, Key]]](list)
    for entry in entries:
        for key, count in entry.counts.items():
            alike[entry.date, entry.span, key.movement, key.part][key] = or_zero(count)
            if len(key.classes) != 1 and not key.total:
                holders[entry.table, entry.title.text, key.classes].append((entry, key))
    for cells in holders.values():
        first, holder = cells[0]
        own = 0.0
        held = 0.0
        has_cars = False
        for entry, key in cells:
            counts = alike[entry.date, entry.span, key.movement, key.part]
            if counts.keys() - {key}:
                own += or_zero(entry.counts[key])
                held += _held_by(key, counts)
                has_cars |= any("cars" in other.classes for other in counts)
        if own < _CLEARLY_LESS * held:
            classes = _own_class(first, holder, log)
            for entry, key in cells:
                entry.counts[key._replace(classes=classes)] = entry.counts.pop(key)
        elif has_cars and not holder.classes and held < _CLEARLY_LESS * own:
            log.fault(
                first.place,
                f"these {own:,.0f} vehicles may be a class, or the total of classes that add up to "
                f"only {held:,.0f}. Name them 'Other vehicles' or 'Total'.",
            )


def _held_by(holder: Key, counts: dict[Key, float]) -> float:
    if holder.classes:
        return sum(n for key, n in counts.items() if key.classes and key.classes < holder.classes)
    parts = sum(n for key, n in counts.items() if key.classes and key.classes != BICYCLES)
    return max([parts, *(n for key, n in counts.items() if key.total)])


def _own_class(entry: Entry, key: Key, log: Log) -> frozenset[str]:
    """Name a class after its title. One that speaks of people or bicycles is left out."""
    name = entry.title.text.rpartition("\n")[2].lower()
    meaning = meaning_of(name)
    if meaning.classes != key.classes and key.classes:  # a column or a row names it
        name = "/".join(sorted(key.classes))
    elif meaning.classes == BICYCLES or (meaning.ignored and not meaning.classes):
        log.notes[f"class that is taken for no motor vehicles ({name})"] = 1
        return BICYCLES
    name = name or "unnamed"
    log.notes[f"class that is not known, and is added to the others ({name})"] = 1
    return frozenset([name])
