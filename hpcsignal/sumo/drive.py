"""Running SUMO under closed-loop control, from start to end."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.live.messages import Light, Seen
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.stop import stop_requested
from hpcsignal.sumo.config import TYPES, read_config, with_includes
from hpcsignal.sumo.live import SumoControl
from hpcsignal.sumo.outcome import QUIET, output_flags, read_outcome
from hpcsignal.sumo.tools import MISSING, elements, seconds, sumo_home
from hpcsignal.sumo.witness import RUN_OUT_S, to_come

TRIPS, COUNTS = "tripinfo.xml", "statistics.xml"


class Moment(NamedTuple):
    """One second of a drive."""

    time_s: float  # on SUMO's clock
    lights: dict[str, Light]
    states: dict[str, str]
    vehicles: list[Seen]


def drive(
    scenario: Scenario,
    options: Options,
    config: Path,
    routes: Path | None,
    folder: Path,
    on_second: Callable[[Moment], None],
    gui: bool = False,
) -> dict[str, Any]:
    """Write SUMO's records to a folder, and return their summary. `options.seed` is SUMO's too."""
    flags = ["-c", config.absolute(), "--seed", options.seed % 2**31, *QUIET]
    flags += [*output_flags(folder / TRIPS, folder / COUNTS), "--xml-validation", "never"]
    flags += _other_day(config, routes, folder) if routes else ["--begin", scenario.start_time_s]
    decisions_s, stopped = [], False
    with _started(flags, gui) as sumo:
        control = SumoControl(
            scenario, sumo, options.sees, options.range_m, share=options.share, options=options
        )
        simulation, end_s = sumo.simulation, sumo.simulation.getTime() + RUN_OUT_S
        while simulation.getMinExpectedNumber() and (simulation.getTime() < end_s or to_come(sumo)):
            if stopped := stop_requested():
                break
            second, started = control.controller.second, time.perf_counter()
            control.step()
            if control.controller.second > second:
                decisions_s.append(time.perf_counter() - started)
                on_second(
                    Moment(simulation.getTime(), control.lights, control.states, control.vehicles)
                )
            sumo.simulationStep()
            for name in simulation.getDepartedIDList():
                planned_s = simulation.getTime() - sumo.vehicle.getDepartDelay(name)
                end_s = max(end_s, planned_s + RUN_OUT_S)
    median_s, slow_s = np.percentile(decisions_s or [0], [50, 99])
    return read_outcome(folder / TRIPS, folder / COUNTS) | {
        "stop_reason": "interrupted" if stopped else "done",
        "decisions": len(decisions_s),
        "median_decision_ms": 1000 * median_s,
        "p99_decision_ms": 1000 * slow_s,
        "warnings": control.warnings,
    }


def _other_day(config: Path, routes: Path, folder: Path) -> list[Any]:
    """Drive other routes. Their own types replace the scenario's, and they may start earlier."""
    if not routes.is_file():
        raise InputError(f"{routes}: no such file. Name a SUMO route file with --routes.")
    source, theirs, first_s = read_config(config), set(), []
    for path, element in with_includes([routes.absolute()]):
        theirs |= {part.get("id") for part in element.iter() if part.tag.startswith("vType")}
        if element.tag in ("vehicle", "trip", "flow", "interval"):
            depart = element.get("depart") or element.get("begin", "")
            first_s += [seconds(depart, path)] if depart[:1].isdigit() else []
    types = folder / f"other_{TYPES}"
    kept = (
        kind
        for kind in elements(config.parent / TYPES)
        if not theirs & {part.get("id") for part in kind.iter()}
    )
    types.write_bytes(b"<additional>%s</additional>" % b"".join(map(ElementTree.tostring, kept)))
    additional = [types if path.name == TYPES else path for path in source.additional]
    begin_s = math.floor(min(first_s, default=source.begin_s or 0))
    return ["-r", routes.absolute(), "-a", ",".join(map(str, additional)), "--begin", begin_s]


@contextmanager
def _started(flags: list[Any], gui: bool) -> Iterator[Any]:
    home = sumo_home()
    os.environ.setdefault("SUMO_HOME", str(home))
    try:
        sumo = import_module("traci" if gui else "libsumo")
    except ImportError:
        raise InputError(MISSING) from None
    words = [home / "bin/sumo-gui", *flags, "--start"] if gui else [home / "bin/sumo", *flags]
    try:
        sumo.start(list(map(str, words)), **({"numRetries": 10} if gui else {}))
        yield sumo
    except (sumo.TraCIException, sumo.FatalTraCIError) as error:
        hint = " Does this machine have a display?" if gui else ""
        raise InputError(f"SUMO stopped: {str(error).rstrip('.')}.{hint}") from None
    finally:
        with suppress(sumo.TraCIException, sumo.FatalTraCIError):
            sumo.close()
