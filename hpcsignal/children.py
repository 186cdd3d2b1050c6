"""Keeping a child process from outliving this one."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# The system closes the pipe when this process ends, however it ends, and the read then fails.
_WATCH = 'read -r _ || kill -s "$0" "$1"'


@contextmanager
def ending_with_us(child: "subprocess.Popen[Any]", signal: str = "KILL") -> Iterator[None]:
    """Have a child sent a signal if this process dies, or leaves the block, while it still runs.

    A small shell keeps the watch, so the child may be any program, and may hang in any way.
    """
    try:
        watcher = subprocess.Popen(
            ["/bin/sh", "-c", _WATCH, signal, str(child.pid)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # a Ctrl-C must not end the watch
        )
    except OSError:
        watcher = None
    try:
        yield
    finally:
        if watcher:
            with suppress(OSError):
                watcher.communicate(b"" if child.poll() is None else b"\n")
