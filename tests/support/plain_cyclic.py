"""Slow, plain twins of `cyclic`'s kernels. They copy where the kernels save and restore."""

import math
from itertools import groupby

import numpy as np

from hpcsignal.signals.webster import share_out


class Draws:
    """Knuth's linear congruence, in Python's own integers."""

    def __init__(self, rng):
        self.state = int(rng[0])

    def below(self, count):
        self.state = (self.state * 6364136223846793005 + 1442695040888963407) % 2**64
        return (self.state >> 33) * int(count) >> 31


def slots_of(rules, design, signal):
    return design.slots[rules.signals["first"][signal] : rules.signals["end"][signal]]


def ring_of(slots, barrier, ring):
    return np.flatnonzero((slots["barrier"] == barrier) & (slots["ring"] == ring)).tolist()


def following(rules, slots, at):
    """Return the number of the next phase that a slot's ring shows."""
    shown = np.flatnonzero((slots["ring"] == slots["ring"][at]) & (slots["split_ds"] > 0)).tolist()
    return rules.phases["number"][slots["phase"][shown[(shown.index(at) + 1) % len(shown)]]]


# The moves. Each changes a design, and says whether the result may be used.


def keeps_traps(rules, signal, slots):
    def end_ds(at):
        ring = ring_of(slots, slots["barrier"][at], slots["ring"][at])
        return sum(slots["split_ds"][other] for other in ring if other <= at)

    traps = rules.traps[rules.signals["first_trap"][signal] : rules.signals["end_trap"][signal]]
    for early, late, apart, most_ds in traps.tolist():
        yield_ds = end_ds(early) - slots["clearance_ds"][early]
        if apart and end_ds(late) - slots["split_ds"][late] < yield_ds:
            return False
        if not apart and end_ds(late) - slots["clearance_ds"][late] > yield_ds + most_ds:
            return False
    return True


def is_legal(rules, signal, slots):
    shown = slots[slots["split_ds"] != 0]
    within = (shown["least_ds"] <= shown["split_ds"]) & (shown["split_ds"] <= shown["most_ds"])
    return bool(within.all()) and keeps_traps(rules, signal, slots)


def set_clearances(rules, slots):
    shown = np.flatnonzero(slots["split_ds"])
    phases = slots["phase"][shown]
    changes = rules.changes[phases, [following(rules, slots, at) for at in shown]]
    slots["yellow_ds"][shown] = changes["yellow_ds"]
    slots["clearance_ds"][shown] = changes["clearance_ds"]
    slots["least_ds"][shown] = rules.phases["least_green_ds"][phases] + changes["clearance_ds"]
    slots["most_ds"][shown] = rules.phases["most_green_ds"][phases] + changes["clearance_ds"]
    return bool(changes["allowed"].all())


def toggle(rules, signal, slots, at):
    row = rules.signals[signal]
    if not (row["may_drop"] and rules.phases["may_move"][slots["phase"][at]]):
        return False
    slots["split_ds"][at] = 0 if slots["split_ds"][at] else 1
    shown = rules.phases["number"][slots["phase"][slots["split_ds"] > 0]].tolist()
    needs = rules.needs[row["first_need"] : row["end_need"]].tolist()
    all_served = all(any(need >> phase & 1 for phase in shown) for need in needs)
    return all_served and len(shown) > 1 and set_clearances(rules, slots)


def lengthen(slots, at, change_ds):
    slot = slots[at]
    fits = slot["split_ds"] and slot["least_ds"] <= slot["split_ds"] + change_ds <= slot["most_ds"]
    slot["split_ds"] += change_ds if fits else 0
    return bool(fits)


def transfer(rules, signal, slots, giver, taker, step_ds, draws):
    (barrier, ring), (other_barrier, other_ring) = slots[["barrier", "ring"]][[giver, taker]]
    step_ds = min(step_ds, slots["split_ds"][giver] - slots["least_ds"][giver])
    if giver == taker or step_ds <= 0 or (barrier == other_barrier and ring != other_ring):
        return False
    if not (lengthen(slots, giver, -step_ds) and lengthen(slots, taker, step_ds)):
        return False
    for each in np.unique(slots["ring"]):
        if barrier == other_barrier:
            pair = ring_of(slots, barrier, each)[:2]
            if each != ring and len(pair) == 2 and not keeps_traps(rules, signal, slots):
                later_ds = step_ds if taker < giver else -step_ds
                trial = slots.copy()
                if lengthen(trial, pair[0], later_ds) and lengthen(trial, pair[1], -later_ds):
                    slots[:] = trial
            continue
        for at, change_ds in ((giver, -step_ds), (taker, step_ds)):
            beside = ring_of(slots, slots["barrier"][at], each)
            if beside and at not in beside:
                start, way = draws.below(len(slots)), 2 * draws.below(2) - 1
                beside.sort(key=lambda one, start=start, way=way: way * (one - start) % len(slots))
                if not any(lengthen(slots, one, change_ds) for one in beside):
                    return False
    return True


def swap(rules, slots, at, other):
    if at == other or slots["ring"][at] != slots["ring"][other]:
        other = at + 1
    if other not in ring_of(slots, slots["barrier"][at], slots["ring"][at]):
        return False
    for column in ("phase", "split_ds", "ratio"):
        slots[column][[at, other]] = slots[column][[other, at]]
    return bool(rules.phases["may_move"][slots["phase"][[at, other]]].all())


def mutate(rules, design, signal, draws, boldness):
    slots, clock = slots_of(rules, design, signal), design.clocks[signal]
    at, other, kind = draws.below(len(slots)), draws.below(len(slots)), draws.below(100)
    step_s = 1 + draws.below(1 + draws.below(boldness))
    cycle_s, legal, shift_s = int(clock["cycle_s"]), True, 0
    if not rules.signals["in_step"][signal]:
        legal = transfer(rules, signal, slots, at, other, 10 * step_s, draws)
    elif kind < 20:
        shift_s = (-step_s, step_s)[draws.below(2)]
    elif kind < 28:
        shift_s = draws.below(cycle_s)
    elif kind < 80:
        legal = transfer(rules, signal, slots, at, other, 10 * step_s, draws)
        shift_s = (-step_s, 0, step_s)[draws.below(3)]
    elif kind < 92:
        legal = swap(rules, slots, at, other) and set_clearances(rules, slots)
        shift_s = slots["split_ds"][at] // 10 * (draws.below(3) - 1)
    elif kind < 96:
        legal = toggle(rules, signal, slots, at) and share_out(slots, 10 * cycle_s) == 10 * cycle_s
    else:
        cycle_s = cycle_s // 2 if cycle_s == design.cycle_s else design.cycle_s
        legal = design.cycle_s % 2 == 0 and cycle_s >= rules.signals["shortest_cycle_s"][signal]
        legal = legal and share_out(slots, 10 * cycle_s) == 10 * cycle_s
        shift_s = draws.below(cycle_s)
    design.clocks[signal] = cycle_s, (clock["offset_s"] + shift_s) % cycle_s
    return bool(legal) and is_legal(rules, signal, slots)


def rearrange(rules, design, signal, draws):
    slots = slots_of(rules, design, signal)
    barrier = slots["barrier"][draws.below(len(slots))]
    for ring in np.unique(slots["ring"]):
        for at in ring_of(slots, barrier, ring)[:-1]:
            if rules.phases["may_move"][slots["phase"][at : at + 2]].all() and draws.below(2):
                swap(rules, slots, at, at + 1)
                set_clearances(rules, slots)
            if draws.below(4):
                giver, taker = (at, at + 1) if draws.below(2) else (at + 1, at)
                spare_s = max(slots["split_ds"][giver] - slots["least_ds"][giver], 0) // 10
                step_ds = 10 * min(draws.below(2 * spare_s + 1), spare_s)
                slots["split_ds"][[giver, taker]] += -step_ds, step_ds
    return is_legal(rules, signal, slots)


# The estimate.


def mean_greens(rules, flows, slots, cycle_s, start_s):
    """Return each slot's start, end and spare time in a mean cycle, and when that cycle ends."""
    greens, planned_s = {}, 0
    for barrier, _ in groupby(slots["barrier"]):
        rings = [ring_of(slots, barrier, ring) for ring in np.unique(slots["ring"])]
        rings, ends_s = [ring for ring in rings if ring], [start_s]
        for ring in rings:
            now_s, due_s, held = start_s, planned_s, False
            for at in ring:
                slot, phase = slots[at], rules.phases[slots["phase"][at]]
                due_s += slot["split_ds"] / 10
                green_s = most_s = due_s - slot["clearance_ds"] / 10 - now_s
                served = 1
                if not (held or phase["full"]):
                    busy_s = flows.startup_s + 1.1 * slot["ratio"] * cycle_s + 1
                    needed_s = max(busy_s + phase["passage_ds"] / 10, phase["min_green_ds"] / 10)
                    green_s = min(needed_s, most_s)
                    served = 1 - math.exp(-rules.calls[slot["phase"]] * cycle_s)
                greens[at] = now_s, now_s + green_s, most_s - green_s
                now_s += served * (green_s + slot["clearance_ds"] / 10)
                ends_s.append(now_s)
                held = phase["holds"]
        start_s = max(ends_s)
        planned_s += max(slots["split_ds"][ring].sum() for ring in rings) / 10
        for *_, last in rings:
            from_s, to_s, spare_s = greens[last]
            more_s = max(start_s - slots["clearance_ds"][last] / 10 - to_s, 0)
            greens[last] = from_s, to_s + more_s, max(spare_s - more_s, 0)
    return greens, start_s


def capacities(rules, flows, design, movement):
    """Return a movement's capacity in each second of its signal's cycle, and what it has spare."""
    row = flows.rows[movement]
    cycle_s, offset_s = design.clocks[row["signal"]].tolist()
    slots = slots_of(rules, design, row["signal"])
    greens, end_s = mean_greens(rules, flows, slots, cycle_s, 0)
    if end_s < cycle_s:
        greens, _ = mean_greens(rules, flows, slots, cycle_s, end_s - cycle_s)
    caps, spare = np.full(cycle_s, float(row["on_red"])), 0
    for at in np.flatnonzero(slots["split_ds"]).tolist():
        if not (cap := float(flows.caps[movement, rules.phases["number"][slots["phase"][at]]])):
            continue
        keep = min(cap, flows.caps[movement, following(rules, slots, at)])
        start_s, end_s = round(greens[at][0]), round(greens[at][1])
        yellow_s, clearance_s = (
            round(slots[key][at] / 10) for key in ("yellow_ds", "clearance_ds")
        )
        for from_s, to_s, value in (
            (start_s + flows.startup_s, end_s, cap),
            (end_s, end_s + yellow_s, keep + row["yellow_factor"] * (cap - keep)),
            (end_s, end_s + clearance_s + flows.startup_s, keep),
        ):
            np.maximum.at(caps, (offset_s + np.arange(from_s, to_s)) % cycle_s, value)
        spare += (cap - row["on_red"]) * greens[at][2]
    return caps, spare


class Estimate:
    """A design, with each movement's outflow over the common cycle and its cost."""

    def __init__(self, rules, flows, design):
        self.rules, self.flows, self.design = rules, flows, design.copied()
        self.outflows = np.outer(flows.rows["all"], np.ones(design.cycle_s))
        self.costs = np.zeros(len(flows.rows))

    def copied(self):
        other = Estimate(self.rules, self.flows, self.design)
        other.outflows, other.costs = self.outflows.copy(), self.costs.copy()
        return other

    def settle(self):
        order = [*range(len(self.costs))]
        for movement in [*order, *order[::-1], *order, *order[::-1], *order]:
            self.queue(movement)
        return self.costs.sum()

    def follow(self, signal):
        span = self.flows.spans[signal]
        for movement in self.flows.reached[span["first_reached"] : span["end_reached"]]:
            self.queue(movement)

    def queue(self, movement):
        flows, common_s = self.flows, self.design.cycle_s
        row = dict(zip(flows.rows.dtype.names, flows.rows[movement].tolist(), strict=True))
        caps, spare = capacities(self.rules, flows, self.design, movement)
        in_step = flows.in_step[row["signal"]] and common_s % len(caps) == 0
        inflow = np.full(len(caps), row["all"])
        if in_step:
            caps, spare = np.resize(caps, common_s), spare * common_s / len(caps)
            inflow = np.full(common_s, row["unfed"])
            for source, lag_s, share in flows.feeds[row["first_feed"] : row["end_feed"]].tolist():
                inflow += share * np.roll(self.outflows[source], lag_s)
        period_s, capacity = len(caps), caps.sum() + 1e-6
        served = min(1, 0.98 * capacity / (row["all"] * period_s))
        arriving, queue, seconds = row["all"] * served, 0, []
        for cap, coming in 2 * [*zip(caps.tolist(), inflow.tolist(), strict=True)]:
            arriving += (served * coming - arriving) / (1 + row["spread_s"])
            present = queue + arriving
            queue = max(present - cap, 0)
            seconds.append((queue, present - queue, arriving * (present > 2 * cap)))
        queues, outflow, stopped = np.transpose(seconds[period_s:])
        self.outflows[movement] = outflow if in_step else row["all"] * served

        beyond = np.maximum(queues - row["storage"], 0)
        uniform = (queues + flows.stop_s * stopped + flows.overflow_weight * beyond).mean() / served
        capacity_vph = 3600 * (capacity + spare) / period_s
        load = 3600 * row["all"] / capacity_vph
        chance = 4 * row["randomness"] * load / (capacity_vph * flows.hours)
        random_s = 900 * flows.hours * (load - 1 + math.sqrt((load - 1) ** 2 + chance))
        self.costs[movement] = (uniform + row["all"] * random_s) * row["weight"]


# The capacity at the splits.


def split_cap(rules, flows, design, movement):
    """Paint each ring's greens in hundredths of a second, and take the best at each instant."""
    row = flows.rows[movement]
    slots = slots_of(rules, design, row["signal"])
    gains = np.maximum(flows.caps[movement].astype(float) - row["on_red"], 0)
    passed = 0
    for barrier in np.unique(slots["barrier"]):
        best = np.zeros(10 * slots["split_ds"].sum())
        for ring in np.unique(slots["ring"]):
            start = 0
            for at in ring_of(slots, barrier, ring):
                slot = slots[at]
                if not slot["split_ds"]:
                    continue
                gain = gains[rules.phases["number"][slot["phase"]]]
                green_ds = slot["split_ds"] - slot["clearance_ds"]
                first = start + 100 * flows.startup_s
                end = start + round(10 * (green_ds + row["yellow_factor"] * slot["yellow_ds"]))
                best[first:end] = np.maximum(best[first:end], gain)
                kept = min(gain, gains[following(rules, slots, at)])
                passed += kept * (10 * slot["split_ds"] - (end - first))
                start += 10 * slot["split_ds"]
        passed += best.sum()
    return row["on_red"] + passed / 100 / design.clocks["cycle_s"][row["signal"]]


def shortfall(rules, flows, design, signal):
    held = np.flatnonzero((flows.rows["signal"] == signal) & (flows.rows["least_cap"] > 0))
    caps = np.array([max(split_cap(rules, flows, design, movement), 1e-4) for movement in held])
    return np.maximum(flows.rows["least_cap"][held] / caps - 1 - 1e-4, 0).sum()


# The annealing.


def chosen(old, new, heat, draws):
    allowance = -heat * math.log((draws.below(2**20) + 1) / 2**20)
    return new if new.costs.sum() - old.costs.sum() < allowance else old


def cluster_around(flows, signals, signal, draws):
    cluster = [signal]
    for _ in range(draws.below(30)):
        span = flows.spans[cluster[-1 - draws.below(1 + draws.below(len(cluster)))]]
        near = flows.near[span["first_near"] : span["end_near"]].tolist()
        if near and len(cluster) < 10:
            other = near[draws.below(len(near))]
            cluster += [other] * (other in signals and other not in cluster)
    return cluster


def shifted(estimate, cluster, draws):
    cycle_s = estimate.design.cycle_s
    shift_s = draws.below(cycle_s)
    if draws.below(2):
        shift_s = (draws.below(25) - 12) % cycle_s
    trial = estimate.copied()
    clocks = trial.design.clocks
    clocks["offset_s"][cluster] = (clocks["offset_s"] + shift_s)[cluster] % clocks["cycle_s"][
        cluster
    ]
    moved = np.isin(trial.flows.rows["signal"], cluster)
    trial.outflows[moved] = np.roll(trial.outflows[moved], shift_s, axis=1)
    for member in cluster:
        trial.follow(member)
    return trial


def anneal(estimate, signals, heats, draws):
    """Return the estimate that it ends at."""
    for heat in heats:
        for signal in signals:
            estimate.follow(signal)
            for _ in range(16):
                trial = estimate.copied()
                if mutate(trial.rules, trial.design, signal, draws, 12):
                    trial.follow(signal)
                    was, now = (
                        shortfall(one.rules, one.flows, one.design, signal)
                        for one in (estimate, trial)
                    )
                    if now < was - 1e-9:
                        estimate = trial
                    elif now <= was + 1e-9:
                        estimate = chosen(estimate, trial, heat, draws)
            if len(cluster := cluster_around(estimate.flows, signals, signal, draws)) > 1:
                for member in cluster:
                    estimate.follow(member)
                estimate = chosen(estimate, shifted(estimate, cluster, draws), heat, draws)
    return estimate
