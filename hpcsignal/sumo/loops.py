"""Giving a running SUMO its loops, and reading their presence and counts."""

import math
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from hpcsignal.control.loops.layout import places_of
from hpcsignal.control.messages import LoopEvent
from hpcsignal.errors import InputError, some_of
from hpcsignal.model.options import Options
from hpcsignal.simulators.loop_faults import LoopFaults
from hpcsignal.sumo.approaches import SumoApproaches
from hpcsignal.sumo.config import with_includes
from hpcsignal.sumo.connection import option_of
from hpcsignal.sumo.loop_layout import SumoLoop, own_loops, placed_loops, write_loops
from hpcsignal.sumo.movements import Matching
from hpcsignal.sumo.reloading import is_at_its_begin, load_again

_FILE = "hpcsignal_loops.add.xml"
_MOST_NAMED = 5
_ALL_THE_TIME = 100 - 1e-6  # per cent
_TOLERANCE_S = 1e-6


class SumoLoops:
    """The loops that some options ask for. It asks SUMO about nothing but detectors.

    SUMO takes no new detector while it runs. So if it lacks some, it is loaded again with them.
    """

    def __init__(self, matching: Matching, sumo: Any, options: Options) -> None:
        self._sumo = sumo
        self.warnings = list[str]()
        self.sites = self._laid_out(matching, options.range_m)
        self.loops = [one.loop for one in self.sites]
        self._add_missing()
        self._faults = LoopFaults(self.loops, options)
        self.warnings += self._faults.warnings
        self._step_s = sumo.simulation.getDeltaT()
        self._read_s = self._told_s = sumo.simulation.getTime()
        self._occupied = dict.fromkeys((loop.id for loop in self.loops), False)
        self._totals = dict[str, int]()  # of SUMO's period so far, once steps have gone unread
        self._counts = dict[str, int]()  # of each loop that has had anything to tell

    def read(self) -> None:
        """Take in what has happened since the last call. It is best called after each step."""
        now_s = self._sumo.simulation.getTime()
        gap_s = now_s - self._read_s
        if gap_s <= 0:
            return
        self._read_s = now_s
        skipping = bool(self._totals) or gap_s > self._step_s + _TOLERANCE_S
        detectors = self._sumo.inductionloop
        for site in self.sites:
            name = site.loop.id
            was = self._occupied[name]
            if site.is_area:
                occupied = self._sumo.lanearea.getLastStepVehicleNumber(name) > 0
                count = int(occupied and not was)
            elif (since_s := detectors.getTimeSinceDetection(name)) >= gap_s and not was:
                continue
            else:
                occupied = since_s <= 0
                count = self._since_last_read(name) if skipping else self._in_last_step(site, was)
            if count or occupied != was:
                self._occupied[name] = occupied
                self._counts[name] = self._counts.get(name, 0) + count

    def events(self) -> list[LoopEvent]:
        """Return what the loops report of the time since the last call, with their faults."""
        self.read()
        events = [LoopEvent(name, self._occupied[name], n) for name, n in self._counts.items()]
        self._counts = {}
        gap_s = round(self._read_s - self._told_s)
        self._told_s = self._read_s
        return self._faults.spoilt(events, math.floor(self._read_s), gap_s)

    def _in_last_step(self, site: SumoLoop, was_occupied: bool) -> int:
        """A real loop counts only after a gap, where SUMO's tells vehicles apart that share it."""
        detectors = self._sumo.inductionloop
        name = site.loop.id
        if was_occupied and detectors.getLastStepOccupancy(name) >= _ALL_THE_TIME:
            return 0
        return max(detectors.getLastStepVehicleNumber(name) - was_occupied, 0)

    def _since_last_read(self, name: str) -> int:
        """SUMO's totals begin again with each of a detector's periods."""
        detectors = self._sumo.inductionloop
        total = detectors.getIntervalVehicleNumber(name)
        before = self._totals.get(name, max(total - 1, 0))
        self._totals[name] = total
        if total >= before:
            return total - before
        return total + max(detectors.getLastIntervalVehicleNumber(name) - before, 0)

    def _laid_out(self, matching: Matching, range_m: float | None) -> list[SumoLoop]:
        scenario = matching.scenario
        net_file = _files(self._sumo, "net-file")
        if not net_file:
            raise InputError("Loops need SUMO's network file, and this SUMO does not name one.")
        approaches = SumoApproaches(net_file[0], matching)
        if range_m is None and any(scenario.phases.sumo_states):
            own, unused = own_loops(approaches, _files(self._sumo, "additional-files"))
            if unused:
                self.warnings.append(
                    f"{len(unused):,} detector(s) are not used, for they lead to no stop line, "
                    "see only some vehicles, or share a lane with one that is used: "
                    f"{some_of(unused, _MOST_NAMED)}."
                )
            if own:
                return own
        return placed_loops(approaches, places_of(scenario, range_m))

    def _add_missing(self) -> None:
        sumo = self._sumo
        present = {*sumo.inductionloop.getIDList(), *sumo.lanearea.getIDList()}
        if present.issuperset(loop.id for loop in self.loops):
            return
        if not is_at_its_begin(sumo):
            raise InputError(
                "SUMO lacks the loops, and can take them only before its first step. Make "
                "SumoControl before that, or start SUMO with the file that its write_loops writes."
            )
        files = _files(sumo, "additional-files")
        own = {part.get("id") for _, part in with_includes(files) if part.tag == "inductionLoop"}
        with tempfile.TemporaryDirectory() as work:
            missing = [one for one in self.sites if one.loop.id not in own]
            load_again(sumo, [*files, write_loops(Path(work, _FILE), missing)])


def _files(sumo: Any, option: str) -> list[Path]:
    """Return the files of one of SUMO's options, without one that we added and have removed."""
    paths = (Path(unquote(name.strip())) for name in option_of(sumo, option, "").split(",") if name)
    return [path for path in paths if path.name != _FILE or path.exists()]
