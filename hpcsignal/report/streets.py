"""What a client calls things: streets, junctions, movements and lengths."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hpcsignal.formats.scenario_folder import UTDF_FILE
from hpcsignal.formats.text import decoded
from hpcsignal.formats.utdf.names import street_names
from hpcsignal.formats.utdf.sheet import read_sheet
from hpcsignal.model.scenario import NO_SIGNAL, Scenario


class Units(NamedTuple):
    """A unit for queues and one for corridors, each with its length in metres."""

    short: str
    short_m: float
    long: str
    long_m: float


UNITS = {"feet": Units("ft", 0.3048, "mi", 1609.344), "metres": Units("m", 1, "km", 1000)}
_HEADINGS = {
    "NB": "Northbound",
    "SB": "Southbound",
    "EB": "Eastbound",
    "WB": "Westbound",
    "NE": "Northeast-bound",
    "NW": "Northwest-bound",
    "SE": "Southeast-bound",
    "SW": "Southwest-bound",
}
# The importer names a movement, and the link of its lanes, as in 12_EBL.
_IMPORTED = re.compile(rf"(\d+)_(({'|'.join(_HEADINGS)})[ULTR]2?)")


class Named(NamedTuple):
    """A movement's id, taken apart."""

    junction: str  # this and the approach are empty if the scenario does not name them
    movement: str
    approach: str


class Streets:
    """Names come from the scenario's UTDF file. Without one, ids stand for them."""

    def __init__(self, scenario: Scenario, units: str | None = None) -> None:
        self._imported = bool(len(scenario.utdf))
        self._names = {}
        metric = True
        if self._imported:
            source = Path(UTDF_FILE)
            sheet = read_sheet(source, decoded(scenario.utdf.tobytes(), source)[0])
            self._names = street_names(sheet)
            metric = sheet.block("Network").number("Metric") > 0
        self.units = UNITS[units or ("metres" if metric else "feet")]
        # Beside its signal's id, a link such as 10th_nbT need not repeat it.
        self._short = {
            link_id: link_id.removeprefix(f"{scenario.signal_ids[signal]}_") or link_id
            for link_id, signal in zip(scenario.links.ids, scenario.links.signal, strict=True)
            if signal != NO_SIGNAL
        }

    def named(self, movement_id: str) -> Named:
        found = _IMPORTED.fullmatch(movement_id) if self._imported else None
        if found:
            return Named(*found.groups())
        return Named("", self._short.get(movement_id, movement_id), "")

    def along(self, link_ids: Sequence[str]) -> str:
        """Return the street that most of some stop lines are on."""
        places = map(self.named, link_ids)
        names = [self._names.get(one.junction, {}).get(one.approach) for one in places]
        return _commonest([name for name in names if name])

    def heading(self, link_ids: Sequence[str]) -> str:
        approaches = [self.named(link_id).approach for link_id in link_ids]
        return _HEADINGS.get(_commonest(approaches), "")

    def across(self, junction: str, street: str) -> str:
        """Name a junction's streets other than one."""
        return " / ".join(self._at(junction, but=street))

    def junction(self, junction: str, street: str) -> str:
        """Name all of a junction's streets, with `street` first if it is among them."""
        every = self._at(junction)
        others = self._at(junction, but=street)
        if len(others) < len(every):
            return " & ".join(filter(None, [street, " / ".join(others)]))
        return " & ".join(every)

    def _at(self, junction: str, but: str = "") -> list[str]:
        """A street counts once, however its approaches use capitals."""
        names: dict[str, str] = {}
        for name in self._names.get(junction, {}).values():
            names.setdefault(name.casefold(), name)
        return [name for key, name in names.items() if key not in ("", but.casefold())]


def _commonest(names: list[str]) -> str:
    return Counter(names).most_common(1)[0][0] if names else ""
