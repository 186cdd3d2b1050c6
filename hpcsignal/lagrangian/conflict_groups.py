"""What a proof lets a ring-barrier controller do. docs/method.md says why no legal plan does more.

A *conflict group* is one ring of each barrier, so no two of its phases are ever green together. A
proof times each group alone, as if the other rings always showed what suits its links best.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from hpcsignal.compile.stages import PHASE
from hpcsignal.dnl.change import YELLOW, change_light, light_count
from hpcsignal.dnl.lights import Palette
from hpcsignal.dnl.traffic import Network
from hpcsignal.lagrangian.signal_search import CHANGE, Rules
from hpcsignal.model.arrays import Array
from hpcsignal.model.rings import DS, FOR_VEHICLES, clearance_ds, least_green_ds, rings_by_barrier
from hpcsignal.signals.rules import UNLIMITED


class ConflictGroup(NamedTuple):
    """A group as a signal of its own. Its last phase is *idle*: none of its own is green."""

    rules: Rules
    links: Array  # sorted: those whose waits it counts
    caps: Array  # by link and light
    sharers: Array  # by link, how many groups count it


def conflict_groups(
    rows: Array, palette: Palette, network: Network, penalty: int
) -> list[ConflictGroup]:
    """Split a controller's ring phases into groups, and share its links and penalty among them."""
    signal = int(rows["signal"][0])
    sets = palette.sets[slice(*palette.first_phase[signal : signal + 2])]
    links = np.flatnonzero(network.links["signal"] == signal)
    caps = network.caps[network.links["first_cap"][links, None] + np.arange(light_count(len(sets)))]
    groups = _phases_by_group(rows, palette.yellows_s[signal, : len(rows)])
    tables = [_most_capacities(caps, sets, phases) for phases in groups]
    # A link counts in the groups that hold it up most: those under whose idle phase it gets least.
    idle_caps = np.array([table[:, len(one)] for table, one in zip(tables, groups, strict=True)])
    counted = idle_caps == idle_caps.min(axis=0)
    return [
        ConflictGroup(
            rules=_rules(rows[phases], penalty // len(groups)),
            links=links[its_own],
            caps=table[its_own],
            sharers=counted.sum(axis=0)[its_own],
        )
        for phases, table, its_own in zip(groups, tables, counted, strict=True)
    ]


def unchecked_start_s(rows: Array) -> int:
    """A green that ends at second 0 needs no clearance, so a proof ignores who comes this early."""
    return int(clearance_ds(rows).max()) // DS + 1


def _phases_by_group(rows: Array, yellows_s: Array) -> list[list[int]]:
    """A barrier with fewer rings than another puts its last ring in the other groups too."""
    barriers = rings_by_barrier(rows)
    # Leaving a phase out only relaxes a group. The proof needs a yellow after each green, and one
    # that is over before a conflicting phase has come and gone.
    usable = rows["yellow_ds"] >= DS
    if not usable.all():
        usable &= yellows_s <= clearance_ds(rows) // DS
    return [
        [phase for rings in barriers for phase in rings[: number + 1][-1] if usable[phase]]
        for number in range(max(map(len, barriers)))
    ]


def _rules(rows: Array, penalty: int) -> Rules:
    """Keep what the checker asks of every plan: each phase's own minimum green and clearance."""
    may_gap_out = (rows["actuated"] > 0) & (rows["role"] == FOR_VEHICLES)
    least_ds = np.where(may_gap_out, rows["min_green_ds"], least_green_ds(rows))
    phases = np.zeros(len(rows) + 1, PHASE)
    phases["min_green_s"][:-1] = least_ds // DS
    phases["max_green_s"] = UNLIMITED
    # The idle phase's last second stands for its clearance, so that every change takes time.
    clearances_s = [*(clearance_ds(rows) // DS).tolist(), 1]
    changes = [
        (phase, following, clearances_s[phase], clearances_s[phase])
        for phase, following in permutations(range(len(phases)), 2)
    ]
    return Rules(
        phases=phases,
        changes=np.array(changes, CHANGE),
        all_phases=len(phases),
        startup_s=0,
        penalty=penalty,
        lead_s=0,
        opening=False,
    )


def _most_capacities(caps: Array, sets: Array, phases: list[int]) -> Array:
    """By link and light of a group, return the most that any light in its place could give.

    `caps` is by link and light of the whole signal, and `sets` has its phases' ring phases as bits.
    """
    count = len(phases) + 1
    idle = len(phases)
    shown = np.full(len(sets), idle)  # by set, the group's phase in it
    for number, phase in enumerate(phases):
        shown[sets >> phase & 1 > 0] = number

    def most(lights: Array) -> Array:
        return caps[:, lights.ravel()].max(axis=1, initial=0)

    table = np.zeros((len(caps), light_count(count)), np.int32)
    table[:, idle] = most(np.flatnonzero(shown == idle))
    for number, phase in enumerate(phases):
        table[:, change_light(YELLOW, idle, number, count)] = table[:, idle]
        with_it = np.flatnonzero(shown == number)
        beside_it = np.flatnonzero(np.isin(sets | 1 << phase, sets) & (shown == idle))
        table[:, number] = np.maximum(most(with_it), most(beside_it))
        for following in {*range(count)} - {number}:
            onward = np.flatnonzero((shown == following) | (shown == idle))
            yellows = change_light(YELLOW, with_it[:, None], onward, len(sets))
            clearance = change_light(YELLOW, number, following, count)
            table[:, clearance] = np.maximum(most(yellows), most(beside_it))
    return table
