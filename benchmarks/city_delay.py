"""Where a city's delay arises, and how much of it any control could remove.

Each cause is taken away in turn, and `hybrid` then gets one iteration on what is left.
"""

import argparse
from dataclasses import replace

import numpy as np

from hpcsignal import Options, Result, Scenario, evaluate, read_scenario, solve
from hpcsignal.driver.result import OWN_PLAN, record_of

_ANY_QUEUE = 10**6


def without_spillback(scenario: Scenario) -> Scenario:
    storage_veh = np.full_like(scenario.links.storage_veh, _ANY_QUEUE)
    return replace(scenario, links=replace(scenario.links, storage_veh=storage_veh))


def without_lost_time(scenario: Scenario) -> Scenario:
    phases = scenario.phases
    none_s = np.zeros_like(phases.yellow_s)
    phases = replace(phases, yellow_s=none_s, all_red_s=none_s, changes=phases.changes[:0])
    return replace(scenario, phases=phases, startup_lost_s=0)


def without_conflicts(scenario: Scenario) -> Scenario:
    """Let every phase serve all of its signal's links, each at its own capacity."""
    phases = scenario.phases
    pairs = [
        (phase, link)
        for link, signal in enumerate(scenario.links.signal.tolist())
        if signal >= 0
        for phase in range(phases.first[signal], phases.first[signal + 1])
    ]
    protected = np.array(sorted(pairs), phases.protected.dtype)
    phases = replace(phases, protected=protected, permissive=phases.permissive[:0])
    return replace(scenario, phases=phases)


def print_places(result: Result) -> None:
    *at_signals_s, elsewhere_s = record_of(result).intervals[OWN_PLAN].delay_s.sum(axis=0)
    shares = np.cumsum(sorted(at_signals_s, reverse=True)) / result.total_delay_s
    for count in (10, 50, 100):
        print(f"At the worst {count} signals: {shares[:count][-1]:.0%}")
    print(f"Away from signals: {elsewhere_s / result.total_delay_s:.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    scenario = read_scenario(parser.parse_args().scenario)
    options = Options(iterations=1)
    result = solve(scenario, options)
    print_places(result)

    def show(name: str, delay_s: float | None) -> None:
        print(f"{name}: {delay_s:,.0f} s, {(delay_s or 0) / result.total_delay_s:.0%}", flush=True)

    show("The plan", result.total_delay_s)
    show("The bound", result.lower_bound_s)
    show("All lights green", evaluate(without_conflicts(scenario), result.plan).total_delay_s)
    for name, eased in (
        ("No spillback", without_spillback(scenario)),
        ("No lost time", without_lost_time(scenario)),
        ("Neither", without_spillback(without_lost_time(scenario))),
    ):
        show(name, solve(eased, options).total_delay_s)


if __name__ == "__main__":
    main()
