"""Measure what researchers rely on: `Simulator`, the environments, and plans for an error."""

import argparse
import hashlib
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

import hpcsignal
from benchmarks.common import PEACHTREE, serial_problem
from hpcsignal import Options, Simulator
from hpcsignal.dnl.lights import lights_of_plan
from hpcsignal.dnl.standard import load, new_loading
from hpcsignal.dnl.traffic import empty_state
from hpcsignal.jit import side_by_side
from hpcsignal.sumo.config import read_config
from hpcsignal.sumo.tools import sumo_home

PLANS = 512
ROUNDS = 9
STEP_S = 5
STEPS_A_PART = 72


def seconds(work: Callable[[], Any], clock: Callable[[], float] = time.process_time) -> float:
    started = clock()
    work()
    return clock() - started


def simulator() -> None:
    """The kernel's time leaves out the painting of the lights, and all setting up."""
    scenario = hpcsignal.read_scenario(PEACHTREE)
    one, two = (Simulator(scenario, Options(threads=threads)) for threads in (1, 2))
    rng = np.random.default_rng(0)
    plans = [one.plan_from_greens(rng.integers(8, 40, (4, 24))) for _ in range(PLANS)]
    problem = serial_problem(scenario)
    network, departures, _ = problem.nominal.traffic
    horizon_s = scenario.horizon_s

    def kernel_s() -> float:
        total_s = 0.0
        for plan in plans:
            lights = lights_of_plan(problem.palette, plan, 0, horizon_s)
            loading = new_loading(empty_state(network, 0), departures, horizon_s)
            started = time.process_time()
            load(network, lights, loading)
            total_s += time.process_time() - started
        return total_s

    def hashing_s(threads: int) -> float:
        """Work that scales perfectly shows what the machine's second core can give just now."""
        blocks = [bytes(2**22)] * 16
        return seconds(lambda: side_by_side(hashlib.md5, blocks, threads), time.perf_counter)

    rounds = [
        (
            kernel_s(),
            seconds(lambda: one.delays(plans)),
            seconds(lambda: two.delays(plans)),
            seconds(lambda: one.delays(plans), time.perf_counter),
            seconds(lambda: two.delays(plans), time.perf_counter),
            hashing_s(1),
            hashing_s(2),
        )
        for _ in range(ROUNDS)
    ]
    bare_s, one_s, two_s, one_wall_s, two_wall_s, *hashings_s = np.min(rounds, axis=0)
    print(f"one thread: {PLANS / one_s:,.0f} plans a second, {one_s / bare_s:.2f} of the kernel")
    print(f"two threads: {one_wall_s / two_wall_s:.2f} times as fast by the clock")
    print(f"two threads of hashing: {hashings_s[0] / hashings_s[1]:.2f} times as fast")
    print(f"two threads: {two_s / one_s:.2f} of one thread's processor time")


def random_steps(env: Any, counts: dict[str, int], seed: int) -> Iterator[float]:
    """Yield the processor time of an episode's parts, the first with the reset."""
    rng = np.random.default_rng(seed)
    drawn = rng.integers([*counts.values()], size=(10**3, len(counts)))
    actions = cycle([dict(zip(counts, row, strict=True)) for row in drawn.tolist()])
    started = time.process_time()
    env.reset(seed=seed)
    for step, action in enumerate(actions, 1):
        is_over = any(env.step(action)[-2].values())
        if is_over or step % STEPS_A_PART == 0:
            yield time.process_time() - started
            started = time.process_time()
        if is_over:
            return


def episode(folder: Path) -> None:
    os.environ.setdefault("SUMO_HOME", str(sumo_home()))
    os.environ["LIBSUMO_AS_TRACI"] = "1"
    import sumo_rl

    scenario = hpcsignal.read_scenario(folder)
    source = read_config(Path(scenario.sumo_config))
    ours = hpcsignal.parallel_env(scenario, step_s=STEP_S)
    theirs = sumo_rl.SumoEnvironment(
        net_file=str(source.net),
        route_file=str(source.routes[0]),
        additional_sumo_cmd=f"--no-step-log -a {','.join(map(str, source.additional))}",
        begin_time=scenario.start_time_s,
        num_seconds=scenario.demand_s[1],
        delta_time=STEP_S,
        add_system_info=False,
        add_per_agent_info=False,
        sumo_warnings=False,
    )
    counts = {name: int(ours.action_space(name).n) for name in ours.possible_agents}
    their_counts = {name: int(theirs.action_spaces(name).n) for name in theirs.ts_ids}
    sum(random_steps(ours, counts, 0))
    for seed in (1, 2, 3):
        # A whole episode of ours follows each part of theirs, so both meet the same noise.
        pairs_s = [
            (part_s, sum(random_steps(ours, counts, seed)))
            for part_s in random_steps(theirs, their_counts, seed)
        ]
        theirs_s = np.sum(pairs_s, axis=0)[0]
        ours_s = np.mean(pairs_s, axis=0)[1]
        print(
            f"seed {seed}: {ours_s:.3f} s, sumo-rl {theirs_s:.2f} s: {theirs_s / ours_s:.0f} times"
        )
    theirs.close()


def controllers(env: Any, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    counts = {name: int(env.action_space(name).n) for name in env.possible_agents}

    def in_turn(steps_a_phase: int) -> Callable[[Any], dict[str, int]]:
        steps = iter(range(10**9))

        def act(_: Any) -> dict[str, int]:
            turn = next(steps) // steps_a_phase
            return {name: turn % count for name, count in counts.items()}

        return act

    return {
        "closed loop": "closed_loop",
        "max-pressure": "max_pressure",
        "20 s a phase": in_turn(4),
        "50 s a phase": in_turn(10),
        "always the first phase": lambda _: dict.fromkeys(counts, 0),
        "random": lambda _: {name: rng.integers(count) for name, count in counts.items()},
    }


def ranking(folder: Path, seeds: list[int], episode_s: int | None, startup_s: int | None) -> None:
    """With another start-up time, only the queue model runs."""
    scenario = hpcsignal.read_scenario(folder)
    if startup_s is not None:
        scenario = replace(scenario, startup_lost_s=startup_s)
    for name in ("queue", "sumo") if startup_s is None else ("queue",):
        env = hpcsignal.parallel_env(scenario, simulator=name, episode_s=episode_s)
        delays_s: dict[str, list[float]] = {}
        for seed in seeds:
            for label, policy in controllers(env, seed).items():
                delays_s.setdefault(label, []).append(env.play(policy, seed)["mean_delay_s"])
        print(f"{name}:")
        for label, some_s in sorted(delays_s.items(), key=lambda item: sum(item[1])):
            print(f"  {label}: {np.mean(some_s):.1f} s, of {np.round(some_s, 1)}", flush=True)


def errors(folder: Path, errors_s: list[float]) -> None:
    scenario = hpcsignal.read_scenario(folder)
    budget: dict[str, Any] = {"iterations": 3, "bound": False, "threads": 1}
    exact = hpcsignal.solve(scenario, Options(samples=0, **budget))
    print(
        f"exact: {exact.summary['mean_delay_s']:.2f} s.", exact.summary["error_margin"]["in_words"]
    )
    for error_s in errors_s:
        robust = hpcsignal.solve(scenario, Options(departure_error_s=error_s, **budget))
        judge = Options(departure_error_s=error_s, seed=99)
        exact_s, robust_s = (
            hpcsignal.evaluate(scenario, one.plan, judge).summary["samples"]["fresh_mean_delay_s"]
            / len(scenario.vehicles.ids)
            for one in (exact, robust)
        )
        gain = 1 - robust_s / exact_s
        print(f"{error_s:g} s: {robust_s:.2f} against {exact_s:.2f} s, {gain:.0%} less", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["simulator", "episode", "ranking", "errors"])
    parser.add_argument("scenario", type=Path, nargs="?", default=PEACHTREE)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--episode", type=int, metavar="S", help="for ranking")
    parser.add_argument("--startup", type=int, metavar="S", help="for ranking")
    parser.add_argument("--errors", type=float, nargs="+", default=[10, 30], metavar="S")
    arguments = parser.parse_args()
    if arguments.what == "simulator":
        simulator()
    elif arguments.what == "episode":
        episode(arguments.scenario)
    elif arguments.what == "ranking":
        ranking(arguments.scenario, arguments.seeds, arguments.episode, arguments.startup)
    else:
        errors(arguments.scenario, arguments.errors)


if __name__ == "__main__":
    main()
