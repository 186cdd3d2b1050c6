"""Turning a scheduler's signal into a request to stop at the next safe point."""

import signal
from typing import Any

_SIGNALS = ("SIGTERM", "SIGUSR1", "SIGINT")
_received: list[int] = []


class Interrupted(Exception):
    """The work in hand was dropped, because of a signal or the time limit."""


def catch_signals() -> None:
    """From now on, note these signals instead of dying. They may come more than once."""
    for name in _SIGNALS:
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), _note)


def stop_requested() -> bool:
    return bool(_received)


def _note(number: int, frame: Any) -> None:
    if number == signal.SIGINT and number in _received:
        raise KeyboardInterrupt  # the user will not wait, as while kernels compile
    _received.append(number)
