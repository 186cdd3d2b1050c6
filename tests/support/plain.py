"""The model's rules, written slowly and plainly, and sharing no code with the kernels."""

import math
from collections import Counter, defaultdict
from itertools import combinations, pairwise


def paths(scenario):
    routes = [scenario.routes.links[a:b].tolist() for a, b in pairwise(scenario.routes.first)]
    return [routes[route] for route in scenario.vehicles.route]


def link_times(scenario, vehicle):
    route = scenario.vehicles.route[vehicle]
    return scenario.routes.travel_s[slice(*scenario.routes.first[route : route + 2])].tolist()


def share(scenario, link, phase, permissive):
    if phase is None:
        return 0
    pair = [scenario.phases.first[scenario.links.signal[link]] + phase, link]
    protected = scenario.phases.protected.tolist()
    if pair in protected:
        return 1
    allowed = permissive or all(link != other for _, other in protected)
    own = scenario.links.permissive_factor[link]
    factor = scenario.permissive_factor if math.isnan(own) else own
    return factor * (allowed and pair in scenario.phases.permissive.tolist())


def row_factors(scenario, link, before, now, after, green_s, yellow_s, all_red_s):
    """Rule 3 for one row, given the link's shares in the phase before, this one and the next."""
    lost_s = 0 if before is None else min(scenario.startup_lost_s, green_s)
    keep, stated = min(now, after), scenario.links.yellow_factor[link]
    yellow_factor = scenario.yellow_factor if math.isnan(stated) else stated
    return (
        [min(before or 0, now)] * lost_s
        + [now] * (green_s - lost_s)
        + [keep + yellow_factor * (now - keep)] * yellow_s
        + [keep] * all_red_s
    )


def capacities(scenario, rows, permissive=True):
    """Return each link's capacity in each second."""
    result = []
    for link, signal in enumerate(scenario.links.signal):
        factors = [1] * scenario.horizon_s * (signal < 0).item()
        own = [row for row in rows if row[0] == signal]
        shares = [None, *(share(scenario, link, row[1], permissive) for row in own), 0]
        for index, row in enumerate(own):
            factors += row_factors(scenario, link, *shares[index : index + 3], *row[3:])
        capacity = float(scenario.links.capacity_vph[link])
        result.append([round(capacity * factor) for factor in factors[: scenario.horizon_s]])
    for link, from_s, to_s, per_mille in scenario.incidents.tolist():
        during = result[link][from_s:to_s]
        result[link][from_s:to_s] = [math.ceil(cap * per_mille / 1000) for cap in during]
    return result


def load(scenario, caps):
    """Rule 6, one vehicle at a time. Return each vehicle's entry times."""
    links, routes = scenario.links, paths(scenario)
    entries, ready = [[] for _ in routes], scenario.vehicles.depart_s.tolist()
    debts, on_link = Counter(), Counter()
    times = [link_times(scenario, vehicle) for vehicle in range(len(routes))]

    def move(vehicle, second):
        done, route = len(entries[vehicle]), routes[vehicle]
        if done < len(route):
            link = route[done]
            if debts[link] >= caps[link][second] or on_link[link] >= links.storage_veh[link]:
                return False
            debts[link] += 3600
            on_link[link] += 1
            entries[vehicle].append(second)
        if done:
            on_link[route[done - 1]] -= 1
        ready[vehicle] = second + times[vehicle][done] if done < len(route) else math.inf
        return True

    for second in range(scenario.horizon_s):
        moved = True
        while moved:
            waiting = sorted(
                (when, vehicle) for vehicle, when in enumerate(ready) if when <= second
            )
            moved = any(move(vehicle, second) for _, vehicle in waiting)
        for link in debts:
            debts[link] = max(0, debts[link] - caps[link][second])
    return entries


def ready_times(scenario, vehicle, entered):
    onward = map(sum, zip(entered, link_times(scenario, vehicle), strict=False))
    return [scenario.vehicles.depart_s[vehicle], *onward]


def delay(scenario, entries):
    total = 0
    for vehicle, (route, entered) in enumerate(zip(paths(scenario), entries, strict=True)):
        ready = ready_times(scenario, vehicle, entered)[: len(route)]
        ends = [*entered, scenario.horizon_s]
        total += sum(max(end - start, 0) for start, end in zip(ready, ends, strict=False))
    return total


def entries_of(result):
    entries = {vehicle: [] for vehicle in result.scenario.vehicles.ids}
    for vehicle, _, second in result.trajectories():
        entries[vehicle].append(second)
    return list(entries.values())


def broken_traffic_rules(scenario, caps, entries):
    """Check trajectories against rules 1 to 6, without simulating anything."""
    horizon_s, broken = scenario.horizon_s, set()
    entering, leaving, turns = Counter(), Counter(), defaultdict(list)
    for vehicle, (route, entered) in enumerate(zip(paths(scenario), entries, strict=True)):
        ready = ready_times(scenario, vehicle, entered)
        for index, (link, when) in enumerate(zip(route, ready, strict=False)):
            second = entered[index] if index < len(entered) else max(horizon_s, when)
            broken |= {"too early"} if second < when else set()
            turns[route[index - 1] if index else None, link].append((when, min(second, horizon_s)))
            entering[link, second] += 1
            leaving[route[index - 1] if index else None, second] += 1
        if len(entered) == len(route):
            leaving[route[-1], ready[-1]] += 1
    room = {}
    for link, storage in enumerate(scenario.links.storage_veh):
        debt = inside = 0
        for second, cap in enumerate(caps[link]):
            debt += 3600 * entering[link, second]
            inside += entering[link, second] - leaving[link, second]
            broken |= {"capacity"} if entering[link, second] and debt - 3600 >= cap else set()
            broken |= {"storage"} if inside > storage else set()
            room[link, second] = debt < cap and inside < storage
            debt = max(0, debt - cap)
    for (_, link), waits in turns.items():
        if any(a[0] < b[0] and a[1] > b[1] for a, b in combinations(sorted(waits), 2)):
            broken.add("order")
        if any(room[link, second] for wait in waits for second in range(*wait)):
            broken.add("needless wait")
    return broken
