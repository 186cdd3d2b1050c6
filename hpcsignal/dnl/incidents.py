"""Incidents in a network's tables, where `capacity.under_incidents` reads them."""

import numpy as np

from hpcsignal.model.arrays import Array
from hpcsignal.model.scenario import FULL_CAPACITY, INCIDENT


def with_incidents(links: Array, caps: Array, incidents: Array) -> tuple[Array, Array]:
    """Return a network's links and capacities with these incidents, in place of any others."""
    links = links.copy()
    links["incidents"] = 0
    parts = [caps]
    size = len(caps)
    for link in np.unique(incidents["link"]):
        own = incidents[incidents["link"] == link]
        rows = np.column_stack([own["from_s"], own["to_s"], own["per_mille"]])
        links["incidents"][link] = size
        parts.append(np.append(len(own), rows))
        size += len(parts[-1])
    return links, np.concatenate(parts, dtype=np.int32)


def incidents_of(links: Array, caps: Array) -> Array:
    """Return the incidents of some rows of a network's links, numbered by those rows."""
    found = []
    for link in np.flatnonzero(links["incidents"]).tolist():
        at = links["incidents"][link]
        rows = caps[at + 1 :][: 3 * caps[at]].reshape(-1, 3)
        found += [(link, *row) for row in rows.tolist()]
    return np.array(found, INCIDENT)


def left_per_mille(incidents: Array, link: int, end_s: int) -> Array:
    """Return for each second up to `end_s` the thousandths of its capacity that a link has."""
    left = np.full(end_s, FULL_CAPACITY)
    for _, from_s, to_s, per_mille in incidents[incidents["link"] == link].tolist():
        left[from_s:to_s] = per_mille
    return left


def left_of(cap: Array | int, per_mille: Array | int) -> Array:
    """Return so many thousandths of a capacity, rounded as in the loadings."""
    return -(-np.asarray(per_mille, np.int64) * cap // FULL_CAPACITY)
