"""Exit statuses, and lines for the user. Users' text is printed as text, never as markup."""

import logging
import os
import re
import sys
from typing import TextIO

DONE = 0
BAD_INPUT = 2
RESUMABLE = 75

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def say(text: str = "") -> None:
    _print(text, sys.stdout)


def warn(text: str) -> None:
    _print(f"warning: {text}", sys.stderr)


def error(text: str) -> None:
    _print(f"error: {text}", sys.stderr)


def show_logged_warnings() -> None:
    """Print what the package logs as the command's other warnings, unless a verb handles it."""
    logging.lastResort = _Warnings(logging.WARNING)


class _Warnings(logging.Handler):
    """Prints each record as a warning."""

    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def _print(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    plain = _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)
    try:
        print(plain, file=stream, flush=True)
    except BrokenPipeError:
        # A reader such as `head` has gone. The run's files are still wanted.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
