"""Simulated annealing of a repeating timing, on the estimate that its flow profiles give."""

import math

from hpcsignal.jit import helper, routine, vector_kernel
from hpcsignal.methods.cyclic.moves import Design, MoveRules, draw_below, mutate
from hpcsignal.methods.cyclic.profiles import (
    Flows,
    Profiles,
    decide,
    follow,
    keep,
    movements_at,
    paint_caps,
    touch,
)
from hpcsignal.methods.cyclic.split_capacity import shortfall
from hpcsignal.model.arrays import Array

MOVES_A_VISIT = 16
_BOLDNESS_S = 12


@vector_kernel
def anneal(
    rules: MoveRules,
    flows: Flows,
    design: Design,
    profiles: Profiles,
    signals: Array,
    heats: Array,
    rng: Array,
) -> None:
    """Visit each of some signals once at each heat. Capacity at the splits comes before cost."""
    for heat in heats:
        for signal in signals:
            follow(flows, design, profiles, signal)  # changes further away have left these stale
            keep(profiles)
            short = shortfall(rules, flows, design, signal)
            for _ in range(MOVES_A_VISIT):
                legal = mutate(rules, design, signal, rng, _BOLDNESS_S)
                new_short = shortfall(rules, flows, design, signal) if legal else short
                legal = legal and new_short <= short
                if legal:
                    for movement in movements_at(flows, signal):
                        touch(profiles, movement)
                    paint_caps(rules, flows, design, profiles, signal)
                    change = follow(flows, design, profiles, signal)
                    legal = new_short < short or _accepts(change, heat, rng)
                short = new_short if legal else short
                decide(rules, design, profiles, signal, legal)
            _shift_cluster(rules, flows, design, profiles, signals, signal, heat, rng)


@routine
def _shift_cluster(
    rules: MoveRules,
    flows: Flows,
    design: Design,
    profiles: Profiles,
    signals: Array,
    signal: int,
    heat: float,
    rng: Array,
) -> None:
    """Move some neighbours' offsets together, which keeps the green waves among them."""
    cluster = profiles.cluster
    size = 1
    cluster[0] = signal
    for _ in range(draw_below(rng, 3 * len(cluster))):
        span = flows.spans[cluster[size - 1 - draw_below(rng, 1 + draw_below(rng, size))]]
        if span["end_near"] > span["first_near"] and size < len(cluster):
            other = flows.near[
                span["first_near"] + draw_below(rng, span["end_near"] - span["first_near"])
            ]
            if _holds(signals, len(signals), other) and not _holds(cluster, size, other):
                cluster[size] = other
                size += 1
    if size == 1:
        return
    for member in range(size):
        follow(flows, design, profiles, cluster[member])
    keep(profiles)
    shift_s = draw_below(rng, design.cycle_s)
    change = 0.0
    if draw_below(rng, 2):
        shift_s = (draw_below(rng, 2 * _BOLDNESS_S + 1) - _BOLDNESS_S) % design.cycle_s
    for member in range(size):
        clock = design.clocks[cluster[member]]
        clock["offset_s"] = (clock["offset_s"] + shift_s) % clock["cycle_s"]
        for movement in movements_at(flows, cluster[member]):
            touch(profiles, movement)
            for second in range(design.cycle_s):
                later = (second + shift_s) % design.cycle_s
                profiles.outflows[0, movement, later] = profiles.outflows[1, movement, second]
        paint_caps(rules, flows, design, profiles, cluster[member])
    for member in range(size):
        change += follow(flows, design, profiles, cluster[member])
    accepted = _accepts(change, heat, rng)
    for member in range(size):
        decide(rules, design, profiles, cluster[member], accepted)


@helper
def _holds(numbers: Array, count: int, number: int) -> bool:
    found = False
    for position in range(count):
        found |= numbers[position] == number
    return found


@helper
def _accepts(change: float, heat: float, rng: Array) -> bool:
    return change < -heat * math.log((draw_below(rng, 2**20) + 1) / 2**20)
