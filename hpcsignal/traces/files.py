"""Streaming files of traces: CSV, gzipped CSV, Parquet and GPX.

A large file is read in blocks, and several readers can each take every n-th block of it.
"""

import csv
import gzip
import io
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from hpcsignal.errors import InputError
from hpcsignal.formats.date_times import has_day_first
from hpcsignal.formats.text import decoded, encodings_of
from hpcsignal.model.arrays import Array
from hpcsignal.traces.columns import TraceColumns, columns_of
from hpcsignal.traces.points import points_of

BLOCK_BYTES = 2**22
RAGGED = "rows with more or fewer cells than the header"
_ROWS_A_BLOCK = 100_000
_HEAD_BYTES = 2**18
_HEADER_WITHIN_LINES = 20
_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".pq", ".gpx")
_GPX = TraceColumns((0,), 1, None, 2, 3, 4, 1.0, in_degrees=True, in_utc=False)


class Stripe(NamedTuple):
    """Of a file's blocks, every `stripes`-th from `number` on."""

    path: Path
    number: int = 0
    stripes: int = 1


class PointBlock(NamedTuple):
    """Some rows of a file."""

    points: Array
    in_degrees: bool  # whether the file says so


def files_named(paths: list[Path]) -> list[Path]:
    """Return each file once. A folder stands for the traces in it, and in its folders."""
    found = dict[Path, Path]()
    for path in paths:
        inside = [path] if path.is_file() else sorted(filter(_holds_traces, path.rglob("*")))
        if not inside:
            raise InputError(f"{path}: no such file, and no folder with traces. Check the path.")
        found |= {one.resolve(): one for one in inside}
    return [*found.values()]


def blocks_of(stripe: Stripe, notes: Counter[str]) -> Iterator[PointBlock]:
    path = stripe.path
    try:
        with _opened(path) as file:
            head = file.read(_HEAD_BYTES)
            file.seek(0)
            if head.startswith(b"PAR1"):
                yield from _parquet_blocks(stripe, file, notes)
            elif head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n\t").startswith(b"<"):
                yield from _gpx_blocks(path, file, notes) if stripe.number == 0 else ()
            else:
                yield from _csv_blocks(stripe, _as_plain_lines(path, file, head), notes)
    except (OSError, EOFError, zlib.error, pa.ArrowException, ElementTree.ParseError) as error:
        # Arrow quotes a row after a colon, and a row holds an id.
        cause = getattr(error, "strerror", None) or str(error).partition(":")[0]
        raise InputError(f"{path}: cannot be read ({cause}). Is the file whole?") from None


def _holds_traces(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() in _SUFFIXES and path.name[0] not in "._"


def _opened(path: Path) -> Any:
    with open(path, "rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else open(path, "rb")


def _as_plain_lines(path: Path, file: IO[bytes], head: bytes) -> IO[bytes]:
    """Recode the few files that cannot be cut at the byte of a line feed."""
    if b"\n" in head and b"\0" not in head and "utf-16" not in encodings_of(head)[0]:
        return file
    return io.BytesIO(decoded(file.read(), path)[0].encode())


class _CsvLayout(NamedTuple):
    """What the start of a CSV file says of the rest."""

    delimiter: str
    width: int
    columns: TraceColumns
    first_byte: int  # of its rows
    day_first: bool | None


def _csv_layout(path: Path, head: bytes) -> _CsvLayout:
    lines = head.splitlines(keepends=True)
    texts = [line.decode("utf-8-sig", "replace").strip("\r\n") for line in lines]
    if not any(map(str.strip, texts)):
        raise InputError(f"{path}: the file is empty.")
    refusals = dict[int, InputError]()
    for number, text in enumerate(texts[:_HEADER_WITHIN_LINES]):
        delimiter = max(",;\t|", key=text.count) if {*text} & {*",;\t|"} else " "
        header = next(csv.reader([text], delimiter=delimiter), [])
        try:
            columns = columns_of(path, header)
        except InputError as error:
            refusals.setdefault(len(header), error)
            continue
        rows = (row for row in csv.reader(texts[number + 1 :], delimiter=delimiter))
        parts = [at for at in (columns.date, columns.time) if at is not None]
        times = (" ".join(row[at] for at in parts) for row in rows if len(row) == len(header))
        first_byte = sum(map(len, lines[: number + 1]))
        return _CsvLayout(delimiter, len(header), columns, first_byte, has_day_first(times))
    raise refusals[max(refusals)]


def _csv_blocks(stripe: Stripe, file: IO[bytes], notes: Counter[str]) -> Iterator[PointBlock]:
    layout = _csv_layout(stripe.path, file.read(_HEAD_BYTES))
    file.seek(layout.first_byte)
    for number in count(stripe.number, stripe.stripes):
        # A block has the lines that start in it.
        start = layout.first_byte + number * BLOCK_BYTES
        if file.tell() < start:
            file.seek(start - 1)
            file.readline()
        if file.tell() >= start + BLOCK_BYTES:
            continue
        text = file.read(start + BLOCK_BYTES - file.tell())
        if not text:
            return
        if not text.endswith(b"\n"):
            text += file.readline()
        if text := text.strip(b"\r\n\x1a"):
            cells = _csv_cells(text, layout, notes)
            points = points_of(stripe.path, cells, layout.columns, layout.day_first, notes)
            yield PointBlock(points, layout.columns.in_degrees)


def _csv_cells(text: bytes, layout: _CsvLayout, notes: Counter[str]) -> dict[int, pa.Array]:
    def count_ragged(row: Any) -> str:
        notes[RAGGED] += bool(row.text.strip())
        return "skip"

    if not text.isascii():
        text = text.decode("utf-8", "backslashreplace").encode()
    wanted = [*map(str, layout.columns.positions)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text + b"\n"),
        pyarrow.csv.ReadOptions(use_threads=False, column_names=[*map(str, range(layout.width))]),
        pyarrow.csv.ParseOptions(delimiter=layout.delimiter, invalid_row_handler=count_ragged),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(wanted, pa.string()),
            include_columns=wanted,
            null_values=[""],
            strings_can_be_null=True,
        ),
    )
    return {int(name): table[name].combine_chunks() for name in wanted}


def _parquet_blocks(stripe: Stripe, file: IO[bytes], notes: Counter[str]) -> Iterator[PointBlock]:
    parquet = pyarrow.parquet.ParquetFile(file)
    header = parquet.schema_arrow.names
    columns = columns_of(stripe.path, header)
    names = [header[position] for position in columns.positions]
    groups = range(parquet.num_row_groups)
    # With few row groups, each reader has to decode them all to reach its own rows.
    by_groups = len(groups) >= 4 * stripe.stripes
    own = slice(stripe.number, None, stripe.stripes)
    batches = parquet.iter_batches(
        _ROWS_A_BLOCK, groups[own] if by_groups else groups, names, use_threads=False
    )
    for batch in batches if by_groups else islice(batches, own.start, None, own.step):
        cells = {position: batch[header[position]] for position in columns.positions}
        yield PointBlock(points_of(stripe.path, cells, columns, None, notes), columns.in_degrees)


def _gpx_blocks(path: Path, file: IO[bytes], notes: Counter[str]) -> Iterator[PointBlock]:
    rows = _gpx_rows(path, file)
    while some := [*islice(rows, _ROWS_A_BLOCK)]:
        cells = {at: pa.array(one, pa.string()) for at, one in enumerate(zip(*some, strict=True))}
        yield PointBlock(points_of(path, cells, _GPX, None, notes), in_degrees=True)


def _gpx_rows(path: Path, file: IO[bytes]) -> Iterator[tuple[str | None, ...]]:
    """Each segment of a track is a trip."""
    segment = 0
    tag = ""
    for _, element in ElementTree.iterparse(file):
        tag = element.tag.rpartition("}")[2]
        if tag == "trkpt":
            inside = {part.tag.rpartition("}")[2]: part.text for part in element.iter()}
            position = element.get("lon"), element.get("lat")
            yield f"{path} {segment}", inside.get("time"), *position, inside.get("speed")
            element.clear()
        elif tag == "trkseg":
            segment += 1
            element.clear()
    if tag != "gpx":
        raise InputError(f"{path}: this XML file is not GPX. Name a map with --map.")
