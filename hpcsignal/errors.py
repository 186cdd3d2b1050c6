"""Errors that the user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

MOST_FAULTS_SHOWN = 50


class InputError(ValueError):
    """Bad input. The message names the cause and a remedy; the command exits with status 2."""


class Faults:
    """Collects what is wrong with a set of files, so that the user hears all of it at once."""

    def __init__(self) -> None:
        self._shown: list[str] = []
        self.count = 0

    def add(self, path: Path, line: int | None, message: str) -> None:
        self.count += 1
        if self.count <= MOST_FAULTS_SHOWN:
            self._shown.append(f"{path}, line {line}: {message}" if line else f"{path}: {message}")

    def raise_any(self) -> None:
        if self.count == 1:
            raise InputError(self._shown[0])
        if self.count:
            hidden = self.count - len(self._shown)
            more = [f"and {hidden:,} more"] if hidden else []
            raise InputError("\n  ".join([f"{self.count:,} faults:", *self._shown, *more]))


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ' Did you mean ...?' if a known word is close, else nothing."""
    close = get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
