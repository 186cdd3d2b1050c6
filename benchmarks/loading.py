"""One standard loading against UXsim's C++ mode (`pip install uxsim`), and how costs grow."""

import time
from itertools import pairwise

import numpy as np

from benchmarks.common import loading_s
from hpcsignal import Options, Scenario, solve
from hpcsignal.compile.synthetic import Recipe, synthetic


def uxsim_s(scenario: Scenario) -> tuple[float, int]:
    """Time UXsim on the same blocks, routes and departures, with two-phase signals and no logs."""
    from uxsim import World

    links = scenario.links
    world = World(
        cpp=True,
        deltan=1,
        tmax=scenario.horizon_s,
        print_mode=0,
        save_mode=0,
        show_progress=0,
        random_seed=0,
        vehicle_logging_timestep_interval=-1,
        no_cyclic_routing=False,
    )
    node_of = {}
    for link in np.flatnonzero(links.signal >= 0):
        for node in (links.from_node_ids[link], links.to_node_ids[link]):
            node_of[node] = scenario.signal_ids[links.signal[link]]
    blocks = np.flatnonzero(links.signal < 0).tolist()
    ends = {
        b: [node_of.get(n, n) for n in (links.from_node_ids[b], links.to_node_ids[b])]
        for b in blocks
    }
    for node in sorted({node for pair in ends.values() for node in pair}):
        world.addNode(node, 0, 0, signal=[30, 20] if node in scenario.signal_ids else [0])
    for block, (start, end) in ends.items():
        world.addLink(
            links.ids[block],
            start,
            end,
            length=links.length_m[block],
            free_flow_speed=13,
            number_of_lanes=round(links.capacity_vph[block] / 1800),
            signal_group=[int(links.ids[block][-1] in "NS")],
        )
    paths = [
        [link for link in scenario.routes.links[a:b] if link in ends]
        for a, b in pairwise(scenario.routes.first)
    ]
    for route, second in zip(
        scenario.vehicles.route, scenario.vehicles.depart_s.tolist(), strict=True
    ):
        world.addVehicle(ends[paths[route][0]][0], ends[paths[route][-1]][1], second)
    world.finalize_scenario()
    # Only the simulation's own loop: not its set-up, nor copying its results to Python.
    started = time.perf_counter()
    world._cpp_world.main_loop(-1.0, float(scenario.horizon_s))
    seconds = time.perf_counter() - started
    world._sync_from_cpp()
    return seconds, sum(vehicle.state == "end" for vehicle in world.VEHICLES.values())


def costs_s(signals: int, hours: float) -> tuple[float, float, int]:
    """Return the time of a loading and of a forward pass on one core, and the links driven."""
    scenario = synthetic(Recipe(columns=signals, hours=hours, load=0.8, peaks=False))
    result = solve(scenario, Options(iterations=1, threads=1))
    pass_s = result.history[-1].solve_s - result.history[0].solve_s
    return loading_s(scenario, result.plan), pass_s, len(scenario.visits.link)


def main() -> None:
    scenario = synthetic(Recipe(columns=10, hours=0.5, load=0.9))
    ours_s = loading_s(scenario, solve(scenario, Options(method="fixed-time")).plan)
    theirs_s, finished = min(uxsim_s(scenario) for _ in range(3))
    print(
        f"{len(scenario.vehicles.ids):,} vehicles ({finished:,} finish in UXsim): UXsim "
        f"{theirs_s * 1e3:.0f} ms, ours {ours_s * 1e3:.2f} ms, {theirs_s / ours_s:.0f} times"
    )
    base = costs_s(5, 1)
    for name, larger in (("signals", costs_s(50, 1)), ("hours", costs_s(5, 10))):
        loading, forward, driven = np.divide(larger, base)
        print(
            f"10 times the {name} ({driven:.1f} times the links driven): loading "
            f"{loading:.1f}, pass {forward:.1f}"
        )


if __name__ == "__main__":
    main()
