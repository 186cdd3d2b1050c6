"""A study's record of its finished runs: a line of JSON each, added as the run ends."""

import json
import os
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from hpcsignal.errors import InputError
from hpcsignal.formats.files import replacing
from hpcsignal.studies.keys import STORES

FORMAT = 1
DONE = "done"
FAILED = "failed"
_SYNC_EVERY_S = 1.0
# Each line ends in this key, with the CRC-32 of all before it. Release 0.3 wrote none.
_CHECK = b', "check": '
_KEYS_WITHOUT_A_CHECK = {"format", "key", "store", "status", "run_s"}


class Ledger:
    """It holds only where each run's latest line begins, so its memory stays small."""

    def __init__(self, path: Path, held: ExitStack) -> None:
        """Damaged lines are dropped, and cost only their runs. `held` closes the file."""
        self._path = path
        self._places = dict[str, int]()
        self._synced = time.monotonic()
        with keeping_the_runs(path):
            path.touch()
            self.damaged_lines = self._read()
            if self.damaged_lines:
                self._drop_damaged_lines()
                self._read()
            self._reader = held.enter_context(path.open("rb"))
            self._writer = held.enter_context(path.open("ab", buffering=0))

    def get(self, key: str) -> dict[str, Any] | None:
        if key not in self._places:
            return None
        self._reader.seek(self._places[key])
        return json.loads(self._reader.readline())

    def add(self, record: dict[str, Any]) -> None:
        text = json.dumps({"format": FORMAT, **record}).encode().removesuffix(b"}")
        line = text + _ending(text) + b"\n"
        with keeping_the_runs(self._path):
            place = self._writer.seek(0, os.SEEK_END)
            while line:  # a disk that is nearly full takes a part
                line = line[self._writer.write(line) :]
            if time.monotonic() - self._synced > _SYNC_EVERY_S:
                os.fsync(self._writer.fileno())
                self._synced = time.monotonic()
        self._places[record["key"]] = place

    def _read(self) -> int:
        """Find each run's line, and return how many lines are damaged."""
        self._places.clear()
        damaged = 0
        with self._path.open("rb") as file:
            while line := file.readline():
                record = _whole_record(line)
                if record is None:
                    damaged += 1
                elif record["format"] > FORMAT:
                    raise InputError(
                        f"{self._path}: written by a newer release. Upgrade hpcsignal."
                    )
                else:
                    self._places[record["key"]] = file.tell() - len(line)
        return damaged

    def _drop_damaged_lines(self) -> None:
        with replacing(self._path) as draft, self._path.open("rb") as old, draft.open("wb") as new:
            new.writelines(line for line in old if _whole_record(line))


def has_a_plan(record: dict[str, Any]) -> bool:
    """Only a run that made a plan, or loaded one, has files to store."""
    return "method" in record.get("figures", {})


@contextmanager
def open_ledger(path: Path) -> Iterator[Ledger]:
    with ExitStack() as held:
        yield Ledger(path, held)


@contextmanager
def keeping_the_runs(path: Path) -> Iterator[None]:
    """Turn a failure to write one of a study's records into an `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). The runs before are kept. "
            "Free some space, and give the same command again."
        ) from None


def _ending(text: bytes) -> bytes:
    return b'%s"%08x"}' % (_CHECK, zlib.crc32(text))


def _whole_record(line: bytes) -> dict[str, Any] | None:
    """Return nothing for a line that is damaged, or that a kill cut short."""
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    if not (isinstance(record, dict) and line.endswith(b"\n")):
        return None
    if "check" not in record:
        return record if _has_the_right_form(record) else None
    text = line.rpartition(_CHECK)[0]
    return record if line.rstrip() == text + _ending(text) else None


def _has_the_right_form(record: dict[str, Any]) -> bool:
    """That is all that can be known of a line without a check."""
    is_done = record.get("status") == DONE
    if record.keys() != _KEYS_WITHOUT_A_CHECK | {"figures" if is_done else "cause"}:
        return False
    figures = record.get("figures")
    if is_done and not (isinstance(figures, dict) and isinstance(figures.get("version"), str)):
        return False
    return (
        record["format"] == FORMAT
        and isinstance(record["key"], str)
        and record["store"] in STORES
        and record["status"] in (DONE, FAILED)
        and isinstance(record["run_s"], int | float)
        and isinstance(record.get("cause", ""), str)
    )
