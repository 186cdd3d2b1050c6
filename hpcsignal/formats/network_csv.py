"""Reading links.csv and phases.csv, and the optional nodes.csv and zones.csv."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcsignal.errors import InputError, suggestion
from hpcsignal.formats.table import Table
from hpcsignal.model.arrays import Array, offsets
from hpcsignal.model.scenario import (
    LINK_FLAGS,
    LINK_LISTS,
    LINK_NUMBERS,
    LONGEST_HORIZON_S,
    MOST_PHASES_A_SIGNAL,
    NO_SIGNAL,
    Links,
    Phases,
    Places,
    id_order,
)

_MOST_LINKS = 1_000_000
LINK_COLUMNS = (
    "link_id",
    "from_node_id",
    "to_node_id",
    "free_flow_s",
    "capacity_vph",
    "storage_veh",
    "signal_id",
)
OPTIONAL_LINK_COLUMNS = (*LINK_NUMBERS, *LINK_FLAGS, *LINK_LISTS)
PHASE_COLUMNS = (
    "signal_id",
    "phase_id",
    "min_green_s",
    "max_green_s",
    "yellow_s",
    "all_red_s",
    "protected",
    "permissive",
)
OPTIONAL_PHASE_COLUMNS = ("fixed_sequence", "sumo_state", "sumo_steps", "extends_to_s")
NODE_COLUMNS = ("node_id", "x_coord", "y_coord")
ZONE_COLUMNS = ("zone_id", "link_id")


def read_links(table: Table) -> tuple[Links, tuple[str, ...]]:
    """Return the links, and the signals that they name."""
    if len(table) > _MOST_LINKS:
        raise InputError(
            f"{table.path}: over the limit of {_MOST_LINKS:,} links. Split the network."
        )
    ids = table.ids("link_id", unique=True)
    for row, name in enumerate(ids):
        if len(name.split()) > 1:
            table.fault(row, f"link_id {name!r} has a space, which separates links. Remove it.")
    order = sorted(range(len(table)), key=lambda row: id_order(ids[row]))
    signal_of = table.text("signal_id")
    signal_ids = tuple(sorted({*signal_of} - {""}, key=id_order))
    index = {name: signal for signal, name in enumerate(signal_ids)}
    from_nodes = table.ids("from_node_id")
    to_nodes = table.ids("to_node_id")
    optional: dict[str, Any] = {
        name: table.numbers(name, *limits, optional=True)[order]
        for name, limits in LINK_NUMBERS.items()
    }
    optional |= {name: table.flags(name)[order] for name in LINK_FLAGS}
    for name in LINK_LISTS:
        cells = table.text(name)
        optional[name] = tuple(" ".join(cells[row].split()) for row in order)
    links = Links(
        ids=tuple(ids[row] for row in order),
        from_node_ids=tuple(from_nodes[row] for row in order),
        to_node_ids=tuple(to_nodes[row] for row in order),
        free_flow_s=table.whole("free_flow_s", 1, 86_400)[order],
        capacity_vph=table.numbers("capacity_vph", 1, 10**7)[order],
        storage_veh=table.whole("storage_veh", 1, 10**9)[order],
        signal=np.array([index.get(signal_of[row], NO_SIGNAL) for row in order], np.int32),
        **optional,
    )
    known = {*ids}
    for row, cell in enumerate(table.text("oncoming")):
        for name in (name for name in cell.split() if name not in known):
            report_unknown_link(table, row, name, links)
    for name in ("lanes", "bay_lanes"):
        for link in np.flatnonzero(optional[name] % 1 > 0).tolist():
            table.fault(order[link], f"{name} is {optional[name][link]:g}. Write a whole number.")
    for link in np.flatnonzero(links.bay_lanes > links.lanes).tolist():
        table.fault(order[link], "bay_lanes is above lanes, which counts the bay's lanes too.")
    for link in np.flatnonzero(links.gives_way).tolist():
        if not links.oncoming[link] or links.signal[link] == NO_SIGNAL:
            table.fault(order[link], "gives_way needs a signal_id, and a link under oncoming.")
    return links, signal_ids


def read_phases(table: Table, links: Links, signal_ids: tuple[str, ...]) -> Phases:
    ids = table.ids("phase_id")
    states = table.text("sumo_state")
    steps = table.text("sumo_steps")
    rows_of: dict[str, dict[str, int]] = {name: {} for name in signal_ids}
    for row, name in enumerate(table.ids("signal_id")):
        if name not in rows_of:
            hint = suggestion(name, signal_ids)
            table.fault(row, f"no link has signal_id {name!r}. Give it to its links.{hint}")
        elif rows_of[name].setdefault(ids[row], row) != row:
            table.fault(row, f"signal {name!r} already has a phase {ids[row]!r}. Rename one.")
        elif len(rows_of[name]) == MOST_PHASES_A_SIGNAL + 1:
            table.fault(row, f"signal {name!r} has over {MOST_PHASES_A_SIGNAL} phases. Drop some.")
    order = [row for rows in rows_of.values() for row in rows.values()]

    known = table.faults.count
    min_green_s = table.whole("min_green_s", 1, LONGEST_HORIZON_S)
    max_green_s = table.whole("max_green_s", 1, 10**9)
    # A cell that is no number has been reported, and its stand-in must not be compared.
    crossed = (min_green_s > max_green_s) & (table.faults.count == known)
    for row in np.flatnonzero(crossed).tolist():
        table.fault(
            row,
            f"min_green_s ({min_green_s[row]}) is above max_green_s ({max_green_s[row]}). "
            "Lower the minimum or raise the maximum.",
        )
    extends_to_s = table.numbers("extends_to_s", 0, LONGEST_HORIZON_S, optional=True)
    return Phases(
        ids=tuple(ids[row] for row in order),
        first=offsets([len(rows) for rows in rows_of.values()]),
        min_green_s=min_green_s[order],
        max_green_s=max_green_s[order],
        yellow_s=table.whole("yellow_s", 0, 3600)[order],
        all_red_s=table.whole("all_red_s", 0, 3600)[order],
        protected=_served_links(table, "protected", order, links, signal_ids),
        permissive=_served_links(table, "permissive", order, links, signal_ids),
        fixed_sequence=table.flags("fixed_sequence")[order],
        sumo_states=tuple(states[row] for row in order),
        sumo_steps=tuple(steps[row] for row in order),
        extends_to_s=np.nan_to_num(extends_to_s).astype(np.int32)[order],
    )


def read_nodes(table: Table | None) -> Places:
    if not table:
        return Places()
    x, y = (table.numbers(name, -(10**9), 10**9, optional=True) for name in NODE_COLUMNS[1:])
    nodes = sorted(zip(table.ids("node_id", unique=True), x, y, strict=True))
    return Places(tuple(node[0] for node in nodes), np.array([node[1:] for node in nodes], float))


def with_zones(places: Places, table: Table | None, links: Links) -> Places:
    if not table:
        return places
    index = {name: link for link, name in enumerate(links.ids)}
    zones = []
    rows = zip(table.ids("zone_id"), table.text("link_id"), strict=True)
    for row, (zone_id, link_id) in enumerate(rows):
        if link_id in index:
            zones.append((zone_id, index[link_id]))
        else:
            report_unknown_link(table, row, link_id, links)
    zones.sort()
    return replace(
        places,
        zone_ids=tuple(name for name, _ in zones),
        zone_link=np.array([link for _, link in zones], np.int32),
    )


def report_unknown_link(table: Table, row: int, name: str, links: Links) -> None:
    # Looking for a close name is slow, and a wrong links.csv makes every row fail.
    hint = suggestion(name, links.ids) if table.faults.count < 10 else ""
    table.fault(row, f"unknown link {name!r}. Correct it, or add it to the network.{hint}")


def _served_links(
    table: Table, column: str, order: list[int], links: Links, signal_ids: tuple[str, ...]
) -> Array:
    index = {name: link for link, name in enumerate(links.ids)}
    cells = table.text(column)
    owners = table.text("signal_id")
    pairs = set()
    for phase, row in enumerate(order):
        for name in cells[row].split():
            if name not in index:
                report_unknown_link(table, row, name, links)
            elif links.signal[index[name]] != signal_ids.index(owners[row]):
                table.fault(
                    row,
                    f"link {name!r} does not belong to signal {owners[row]!r}. "
                    "Take it out of this phase, or correct its signal_id.",
                )
            else:
                pairs.add((phase, index[name]))
    return np.array(sorted(pairs), np.int32).reshape(-1, 2)
