"""Putting the delay of a drive in SUMO down to the signals."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from hpcsignal.sumo.tools import elements

EDGES = "edges.xml"


def delays_by_signal(net: Path, folder: Path, entering_s: Mapping[str, float]) -> dict[str, float]:
    """Add up the time lost on the way to each of SUMO's signals.

    `entering_s` has the time that vehicles waited to enter the network, by their first edge.
    """
    lost_s = defaultdict(float, entering_s)
    for interval in elements(folder / EDGES):
        for edge in interval.iter("edge"):
            lost_s[edge.get("id", "")] += float(edge.get("timeLoss", 0))
    ahead = _signals_ahead(net)
    found = dict.fromkeys(sorted({*ahead.values()}), 0.0)
    for edge_id, signal_id in ahead.items():
        found[signal_id] += lost_s[edge_id]
    return found


def _signals_ahead(net: Path) -> dict[str, str]:
    """Return by edge the first signal that one meets by going straight on."""
    signal_of = {}
    onward: dict[str, str] = {}
    for connection in (one for one in elements(net) if one.tag == "connection"):
        edge_id = connection.get("from", "")
        way = connection.get("dir")
        if signal_id := connection.get("tl"):
            signal_of[edge_id] = signal_id
        elif way == "s" or (way != "t" and edge_id not in onward):
            onward[edge_id] = connection.get("to", "")
    found = {}
    for edge_id in (one for one in (*signal_of, *onward) if not one.startswith(":")):
        passed = [edge_id]
        while passed[-1] not in signal_of and onward.get(passed[-1], edge_id) not in passed:
            passed.append(onward[passed[-1]])
        if passed[-1] in signal_of:
            found[edge_id] = signal_of[passed[-1]]
    return found
