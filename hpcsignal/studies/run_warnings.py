"""The runs' warnings: catching them during a run, and giving once those that runs share."""

import logging
import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_NUMBER = re.compile(r"\d+(?:[.,:]\d+)*")


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """Yield a list for what this thread logs, and for Python's warnings, and print none of them."""
    caught = list[str]()
    thread = threading.get_ident()

    def lets_through(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or record.thread != thread:
            return True
        caught.append(record.getMessage())
        return False

    log = logging.getLogger("hpcsignal")
    log.addFilter(lets_through)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: caught.append(str(message))
            yield caught
    finally:
        log.removeFilter(lets_through)


class SharedWarnings:
    """Counts the runs that have each warning. Those that differ only in numbers are one."""

    def __init__(self) -> None:
        self._runs = Counter[str]()
        self._examples = dict[str, str]()
        self._varying = set[str]()

    def add(self, of_a_run: Iterable[str]) -> None:
        kinds = dict[str, int]()
        for text in filter(None, of_a_run):
            kind = _NUMBER.sub("0", text)
            kinds[kind] = 1
            if self._examples.setdefault(kind, text) != text:
                self._varying.add(kind)
        self._runs.update(kinds)

    def lines(self) -> list[str]:
        """Return a line for each, the most common first."""
        return [
            f"{runs:,} run(s){', with figures that differ' * (kind in self._varying)}: "
            f"{self._examples[kind]}"
            for kind, runs in self._runs.most_common()
        ]
