"""Errors that the user can mend."""

from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path

_MOST_SHOWN_A_FILE = 50


class InputError(ValueError):
    """Bad input. The message names the cause and a remedy; the command exits with status 2."""


class Faults:
    """Collects what is wrong with a set of files, so that the user hears all of it at once."""

    def __init__(self) -> None:
        self._shown: list[str] = []
        self._counts = Counter[Path]()

    @property
    def count(self) -> int:
        return self._counts.total()

    def add(self, path: Path, line: int | None, message: str) -> None:
        self.add_whole(path, f"{path}, line {line}: {message}" if line else f"{path}: {message}")

    def add_whole(self, path: Path, message: str) -> None:
        """Add a message that names its own file."""
        self._counts[path] += 1
        if self._counts[path] <= _MOST_SHOWN_A_FILE:
            self._shown.append(message)

    def taken(self) -> list[str]:
        """Return the faults so far, and forget them."""
        shown = self._shown
        self._shown = []
        self._counts = Counter()
        return shown

    def raise_any(self) -> None:
        if self.count == 1:
            raise InputError(self._shown[0])
        if self.count:
            more = [
                f"and {count - _MOST_SHOWN_A_FILE:,} more in {path}"
                for path, count in self._counts.items()
                if count > _MOST_SHOWN_A_FILE
            ]
            raise InputError("\n  ".join([f"{self.count:,} faults:", *self._shown, *more]))


def listed(heading: str, counts: Counter[str]) -> str:
    """Return a sentence such as ' Left out: 3 persons.' for each count above zero."""
    return "".join(f" {heading}: {count:,} {what}." for what, count in (+counts).items())


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ' Did you mean ...?' if a known word is close, else nothing."""
    close = get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def some_of(names: Sequence[str], most: int = 20) -> str:
    """Join names for a message, and count those that would make it too long."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
