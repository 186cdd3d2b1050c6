"""A study's record of its finished runs: a line of JSON each, added as the run ends."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from hpcsignal.errors import InputError

FORMAT = 1
DONE = "done"
FAILED = "failed"
_SYNC_EVERY_S = 1.0


class Ledger:
    """It holds only where each run's latest line begins, so its memory stays small."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path = path
        self._file = file
        self._places = dict[str, int]()
        self._synced = time.monotonic()
        file.seek(0)
        while line := file.readline():
            self._note(line, place=file.tell() - len(line))
            if not line.endswith(b"\n"):
                self._write(b"\n")

    def get(self, key: str) -> dict[str, Any] | None:
        if key not in self._places:
            return None
        self._file.seek(self._places[key])
        return json.loads(self._file.readline())

    def add(self, record: dict[str, Any]) -> None:
        place = self._file.seek(0, os.SEEK_END)
        self._write(json.dumps({"format": FORMAT, **record}).encode() + b"\n")
        self._places[record["key"]] = place

    def _note(self, line: bytes, place: int) -> None:
        try:
            record = json.loads(line)
            is_newer = record["format"] > FORMAT
            self._places[record["key"]] = place
        except (ValueError, KeyError, TypeError):
            return  # a line that a kill cut short only costs its run
        if is_newer:
            raise InputError(f"{self._path}: written by a newer release. Upgrade hpcsignal.")

    def _write(self, line: bytes) -> None:
        try:
            self._file.write(line)
            self._file.flush()
            if time.monotonic() - self._synced > _SYNC_EVERY_S:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot be written ({error.strerror}). The runs before are kept. "
                "Free some space, and give the same command again."
            ) from None


def has_a_plan(record: dict[str, Any]) -> bool:
    """Only a run that searched for a plan has files to store."""
    return "method" in record.get("figures", {})


@contextmanager
def open_ledger(path: Path) -> Iterator[Ledger]:
    with open(path, "a+b") as file:
        yield Ledger(path, file)
