"""Starting a SUMO that Python steps: libsumo if it can load the scenario, and otherwise traci."""

import io
import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from typing import Any

from hpcsignal.errors import InputError
from hpcsignal.sumo.tools import MISSING, sumo_home


@contextmanager
def started(flags: Sequence[Any], gui: bool = False) -> Iterator[Any]:
    """Yield a running SUMO. What it refuses is an `InputError`."""
    home = sumo_home()
    os.environ.setdefault("SUMO_HOME", str(home))
    words = [*map(str, [home / "bin" / ("sumo-gui" if gui else "sumo"), *flags])]
    sumo = _library("traci" if gui or not find_spec("libsumo") else "libsumo")
    try:
        try:
            sumo.start(words + ["--start"] * gui, **({"numRetries": 10} if gui else {}))
        except (sumo.TraCIException, sumo.FatalTraCIError) as error:
            if gui or not (versions := _differing_versions()):
                raise
            sumo = _started_apart(words, f"{str(error).rstrip('.')} ({versions})")
        yield sumo
    except (sumo.TraCIException, sumo.FatalTraCIError) as error:
        hint = " Does this machine have a display?" if gui else ""
        raise InputError(f"SUMO stopped: {str(error).rstrip('.')}.{hint}") from None
    finally:
        with suppress(sumo.TraCIException, sumo.FatalTraCIError):
            sumo.close()


def option_of(sumo: Any, name: str, default: str) -> str:
    """Return one of a running SUMO's options. Older releases lack some."""
    try:
        return sumo.simulation.getOption(name)
    except Exception:  # libsumo and traci each raise classes of their own
        return default


def _library(name: str) -> Any:
    try:
        # libsumo warns of any pyarrow but its own. We ask SUMO for no Parquet, and both work.
        with redirect_stdout(io.StringIO()):
            return import_module(name)
    except ImportError:
        raise InputError(MISSING) from None


def _differing_versions() -> str:
    try:
        library = version("libsumo")
    except PackageNotFoundError:
        return ""
    program = [str(sumo_home() / "bin" / "sumo"), "--version"]
    said = subprocess.run(program, capture_output=True, text=True).stdout.partition("\n")[0]
    return "" if library in said else f"libsumo is {library}, and sumo is {said.split()[-1]}"


def _started_apart(words: list[str], refusal: str) -> Any:
    """The program may know an option or an attribute that the library does not."""
    from sumolib.miscutils import getFreeSocketPort

    traci = _library("traci")
    try:
        with redirect_stdout(io.StringIO()):  # it reports each try to connect
            # With no port named, traci would start a SUMO that refuses again for each try.
            # And a libsumo that has failed may still hold the default label.
            port = getFreeSocketPort()
            traci.start(words, port, numRetries=60, label=str(port), stdout=subprocess.DEVNULL)
        traci.simulation.getTime()
    except Exception:  # importing libsumo swaps traci's exceptions for its own
        raise InputError(f"SUMO stopped: {refusal}.") from None
    return traci
