"""Turns that wait for gaps in the oncoming traffic, on the days that a repeating plan is judged on.

The standard loading lets a permitted turn go at one low rate, all through its green. On the street
it stands while the oncoming queue clears, and then goes at a high rate. How much green is left for
that depends on the timing, so a search that counts on the low rate cuts cycles too short.
"""

import numpy as np

from hpcsignal.dnl.change import YELLOW, change_light, light_count
from hpcsignal.dnl.traffic import Traffic
from hpcsignal.model.roads import FOLLOW_S
from hpcsignal.model.scenario import Scenario

# In a yellow of up to 4 s, this lets out the one vehicle a lane that waits inside the junction.
_CLEARING_VPH = 800


def giving_way(traffic: Traffic, scenario: Scenario, permissive: bool) -> Traffic:
    """Make each link that `gives_way` wait for the widest of the links that it crosses."""
    links, caps, _ = traffic.network
    links = links.copy()
    parts = [caps]
    shares = scenario.shares(permissive)
    turns, crossed = scenario.oncoming.T
    alike = links["signal"][turns] == links["signal"][crossed]
    turns = turns[alike]
    crossed = crossed[alike]
    for turn in np.unique(turns[scenario.links.gives_way[turns]]).tolist():
        count = len(scenario.phase_ids(links["signal"][turn]))
        row = caps[links["first_cap"][turn] :][: light_count(count)].copy()
        lanes = max(np.nan_to_num(scenario.links.lanes[turn]), 1)
        oncoming = max(crossed[turns == turn], key=scenario.links.capacity_vph.__getitem__)
        for phase in np.flatnonzero(shares[turn, :count] * shares[oncoming, :count]).tolist():
            row[phase] = min(lanes * 3600 / FOLLOW_S, scenario.links.capacity_vph[turn])
            yellows = [change_light(YELLOW, phase, after, count) for after in range(-1, count)]
            row[yellows] = np.maximum(row[yellows], lanes * _CLEARING_VPH)
        links["first_cap"][turn] = sum(map(len, parts))
        links["to_oncoming"][turn] = oncoming - turn
        parts.append(row)
    network = traffic.network._replace(links=links, caps=np.concatenate(parts))
    return traffic._replace(network=network)
