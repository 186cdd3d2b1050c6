"""Finding and running SUMO's programs, and streaming its XML."""

import gzip
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hpcsignal.children import ending_with_us
from hpcsignal.errors import InputError
from hpcsignal.parallel.stop import Interrupted, stop_requested
from hpcsignal.parallel.world import outside_any_world

MISSING = "This command needs SUMO. Install it with: pip install 'hpcsignal[sumo]'."
_EMPTY_WORDS = ("Quitting", "Process Error")


def sumo_home() -> Path:
    """Prefer the `eclipse-sumo` package to a SUMO that the machine has."""
    if find_spec("sumolib") is None:
        raise InputError(MISSING)
    package = find_spec("sumo")
    for home in (
        package and package.origin and Path(package.origin).parent,
        os.environ.get("SUMO_HOME"),
    ):
        if home and shutil.which("sumo", path=Path(home, "bin")):
            return Path(home)
    raise InputError(MISSING)


def run_tool(name: str, *arguments: Any, folder: Path, stoppable: bool = False) -> str:
    """Run a program, or a script from SUMO's tools, in a folder. Return what it printed."""
    home = sumo_home()
    if name.endswith(".py"):
        words = [sys.executable, home / "tools" / name, *arguments]
    else:
        # Validation may look for schemas on the web.
        words = [home / "bin" / name, *arguments, "--xml-validation", "never"]
    return run_words(words, folder, f"SUMO's {name} failed", stoppable)


def run_words(words: list[Any], folder: Path, failure: str, stoppable: bool = False) -> str:
    """Run a command that needs SUMO. If it fails, pass on SUMO's own message."""
    home = sumo_home()
    modules = os.pathsep.join([*map(os.path.abspath, sys.path), str(home / "tools")])
    with (
        subprocess.Popen(
            list(map(str, words)),
            cwd=folder,
            env=outside_any_world() | {"SUMO_HOME": str(home), "PYTHONPATH": modules},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as done,
        ending_with_us(done),
    ):
        said = _heard_out(done) if stoppable else done.communicate()[0]
    if done.returncode:
        lines = said.strip().splitlines()
        first = next((n for n, line in enumerate(lines) if line.startswith("Error")), -3)
        told = [line.strip().removeprefix("Error: ") for line in lines[first:][:4]]
        told = [line for line in dict.fromkeys(told) if not line.startswith(_EMPTY_WORDS)]
        raise InputError(f"{failure}: {' '.join(told) or f'it crashed ({done.returncode}).'}")
    return said


def _heard_out(process: "subprocess.Popen[str]") -> str:
    """Return what a process printed. If we are told to stop, end it, and trust none of its work."""
    try:
        while not stop_requested():
            with suppress(subprocess.TimeoutExpired):
                said = process.communicate(timeout=0.5)[0]
                if not stop_requested():
                    return said
        raise Interrupted
    finally:
        process.kill()


def elements(path: Path) -> Iterator[ElementTree.Element]:
    """Yield each child of a file's root, whole, and then forget it.

    A root that has an id, as a lone tlLogic does, is no mere wrapper and is yielded itself.
    """
    try:
        with _opened(path) as file:
            open_elements = []
            for event, element in ElementTree.iterparse(file, ("start", "end")):
                if event == "start":
                    open_elements.append(element)
                    continue
                open_elements.pop()
                if not open_elements and "id" in element.attrib:
                    yield element
                elif len(open_elements) == 1 and "id" not in open_elements[0].attrib:
                    yield element
                    open_elements[0].clear()
    except (OSError, EOFError, LookupError, ValueError, ElementTree.ParseError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read as XML ({cause}). Check the file.") from None


def root_of(path: Path) -> dict[str, str]:
    """Return the attributes of the root of a file that `elements` has read."""
    with _opened(path) as file:
        return dict(next(ElementTree.iterparse(file, ("start",)))[1].attrib)


def _opened(path: Path) -> Any:
    with open(path, "rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else open(path, "rb")


def seconds(text: str, path: Path) -> float:
    """Read a time, which may be written as h:m:s or d:h:m:s."""
    try:
        parts = [float(part) for part in text.split(":")]
        return sum(
            part * unit for part, unit in zip(parts[::-1], (1, 60, 3600, 86400), strict=False)
        )
    except ValueError:
        raise InputError(f"{path}: {text!r} is not a time. Write seconds, or h:m:s.") from None
