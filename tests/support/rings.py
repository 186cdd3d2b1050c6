"""Seeded ring-barrier controllers, in a row, with one link for each ring phase."""

import random
from dataclasses import replace

import numpy as np

from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.options import Options
from hpcsignal.model.rings import RING_PHASE, Rings, rings_by_barrier, starts_ds
from hpcsignal.signals.ring_sets import SetLights, add_ring_sets


def random_controller(rng, grain_ds):
    def time_ds(least_s, most_s):
        return rng.randrange(10 * least_s, 10 * most_s + 1, grain_ds)

    barriers, rings = rng.choice((2, 2, 3)), rng.choice((1, 2, 2, 2))
    places = [
        (barrier, ring)
        for barrier in range(1, barriers + 1)
        for ring in range(1, rings + 1)
        for _ in range(rng.choice((1, 2) if 1 in (ring, barrier) else (0, 1, 2)))
    ]
    rows = np.zeros(len(places), RING_PHASE)
    rows["barrier"], rows["ring"] = np.transpose(places)
    for row in rows:
        row["min_green_ds"], row["passage_ds"] = time_ds(2, 6), time_ds(0, 3)
        row["yellow_ds"], row["all_red_ds"] = time_ds(2, 4), time_ds(0, 2)
        row["split_ds"] = (
            row["min_green_ds"] + row["yellow_ds"] + row["all_red_ds"] + time_ds(0, 12)
        )
        row["recall"], row["dual_entry"] = rng.choice((0, 0, 0, 0, 1, 2, 3)), rng.random() < 0.5
        row["crossing_ds"] = time_ds(0, 12) if row["recall"] == 2 else 0
    for barrier in rings_by_barrier(rows):
        lengths_ds = np.array([rows["split_ds"][ring].sum() for ring in barrier])
        rows["split_ds"][[ring[-1] for ring in barrier]] += lengths_ds.max() - lengths_ds
    rows["reference"][[rng.choice(ring) for ring in rings_by_barrier(rows)[0]]] = True
    start_ds, rows["cycle_ds"] = starts_ds(rows, rows["split_ds"])
    rows["start_ds"] = (start_ds + time_ds(0, 90)) % rows["cycle_ds"]
    rows["actuated"], rows["runs_free"], rows["floating"] = (
        True,
        rng.random() < 0.35,
        rng.random() < 0.3,
    )
    return rows


def ring_street(seed, grain_ds=1, horizon_s=400, **columns):
    """A grain of 10 gives whole seconds. `columns` are set in all the first signal's rows."""
    rng, builder, parts, ids, served = random.Random(seed), ScenarioBuilder(), [], [], []
    builder.add_link("block", ("a_out", "b_in"), 6, 3600, rng.choice((3, 40)))
    for signal, name in enumerate("ab"):
        rows = random_controller(rng, grain_ds)
        rows["signal"] = signal
        for column, value in columns.items() if signal == 0 else ():
            rows[column] = value
        phases = [str(phase + 1) for phase in range(len(rows))]
        # The last phase of the first ring turns across the last of the second.
        turn, *crossed = (ring[-1] for ring in rings_by_barrier(rows)[0])
        crosses = {turn: name + phases[crossed[0]]} if crossed and seed % 3 == 0 else {}
        for phase, link in enumerate(name + phase_id for phase_id in phases):
            nodes, capacity_vph = (f"{name}_in", f"{name}_out"), rng.choice((1200, 1800, 3600))
            builder.add_link(link, nodes, 1, capacity_vph, 9, name, oncoming=crosses.get(phase, ""))
            served.append(link)

        def lights_of(members, name=name, phases=phases):
            return SetLights({name + phases[member]: "G" for member in members})

        add_ring_sets(builder, name, phases, rows, lights_of)
        parts.append(rows)
        ids += phases
    weights = [rng.choice((0, 1, 1, 6)) + 0.01 for _ in served]
    for number, link in enumerate(rng.choices(served, weights, k=rng.choice((15, 60, 160)))):
        onward = [one for one in served if one[0] == "b"]
        path = [link, "block", rng.choice(onward)] if link[0] == "a" and number % 2 else [link]
        builder.add_vehicle(str(number), rng.randrange(horizon_s * 3 // 4), path)
    scenario = builder.build(f"rings {seed}", horizon_s)
    detectors = np.array([*enumerate(map(scenario.links.ids.index, served))], np.int32)
    scenario = replace(
        scenario,
        rings=Rings(tuple(ids), np.concatenate(parts), detectors),
        startup_lost_s=rng.choice((0, 1, 2)),
        yellow_factor=rng.choice((0, 0, 0.5)),
    )
    return with_existing_plan(scenario, Options())


def greens_by_second(scenario, plan, signal):
    """Return the ids of the ring phases that have green in each second."""
    rows, ids, seconds = (
        plan.rows[plan.rows["signal"] == signal].tolist(),
        scenario.phase_ids(signal),
        [],
    )
    for row, after in zip(rows, [*rows[1:], None], strict=True):
        now, then = ({*ids[one[1]].split("+")} - {"red"} if one else set() for one in (row, after))
        seconds += [now] * row[3] + [now & then] * (row[4] + row[5])
    return seconds
