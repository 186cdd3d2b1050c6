"""Remembering which runs were under way when a study's job died, as for lack of memory."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcsignal.errors import InputError
from hpcsignal.formats.files import replacing
from hpcsignal.studies.ledger import keeping_the_runs

_LINE = re.compile(rb"^([\w-]+) (\d{1,6})\r?\n", re.MULTILINE)


class Crashes:
    """A job that dies cannot say so. So a run is charged as it starts, and cleared as it ends.

    The file has a run's key and its count on each line, and a later line replaces an earlier one.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        lines = _LINE.findall(path.read_bytes()) if path.is_file() else []
        self.counts = +Counter({key.decode(): int(count) for key, count in lines})

    def started(self, keys: Iterable[str]) -> None:
        self._add({key: self.counts[key] + 1 for key in keys})

    def stopped(self, key: str) -> None:
        """A run that a signal stopped may still kill the next job."""
        self._add({key: self.counts[key]})

    def ended(self, key: str) -> None:
        del self.counts[key]
        self._add({key: 0})

    def close(self) -> None:
        """This job has not died, so only the charges of earlier ones stand."""
        with suppress(OSError, InputError):
            if self.counts:
                with replacing(self._path) as draft:
                    draft.write_text(_text(self.counts))
            else:
                self._path.unlink(missing_ok=True)

    def _add(self, counts: dict[str, int]) -> None:
        with keeping_the_runs(self._path), self._path.open("a") as file:
            file.write(_text(counts))


@contextmanager
def open_crashes(path: Path) -> Iterator[Crashes]:
    crashes = Crashes(path)
    try:
        yield crashes
    finally:
        crashes.close()


def _text(counts: dict[str, int]) -> str:
    return "".join(f"{key} {count}\n" for key, count in counts.items())
