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
_SYNC_EVERY_S = 1.0


class Ledger:
    """It holds only where each run's latest line begins, so its memory stays small."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path, self._file, self._places = path, file, dict[str, int]()
        self._synced = time.monotonic()
        file.seek(0)
        while line := file.readline():
            try:
                record = json.loads(line)
                newer, self._places[record["key"]] = (
                    record["format"] > FORMAT,
                    file.tell() - len(line),
                )
            except (ValueError, KeyError, TypeError):
                newer = False  # a line that a kill cut short only costs its run
            if newer:
                raise InputError(f"{path}: written by a newer release. Upgrade hpcsignal.")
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


@contextmanager
def open_ledger(path: Path) -> Iterator[Ledger]:
    with open(path, "a+b") as file:
        yield Ledger(path, file)
