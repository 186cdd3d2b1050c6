"""Every method on seeded odd scenarios. Run it as a program, with numba's bounds checking on.

python -m tests.support.odd_scenarios FIRST_SEED END_SEED
"""

import random
import sys
import traceback
from collections import Counter
from dataclasses import replace

import numpy as np

from hpcsignal import InputError, Options, read_scenario, solve
from hpcsignal.lagrangian.queues import lateness_s
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.methods import METHODS
from tests.support.cases import ROOT, random_network, with_changes, with_guards, with_weights
from tests.support.rings import ring_street

CASES = ROOT / "tests" / "cases"


def odd_street(rng):
    """Signals in a row, with odd numbers of phases, odd times, and people at some crossings."""
    builder = ScenarioBuilder()
    signals = [f"s{number}" for number in range(rng.choice((1, 1, 2, 3)))]
    paths = [[]]
    for number, signal in enumerate(signals):
        start, end = f"n{number}", f"n{number + 1}"
        builder.add_link(f"{signal}_in", (start, signal), rng.choice((1, 9, 300)), 1800, 9)
        links = [f"{signal}_{side}" for side in range(rng.choice((1, 2, 2, 3, 4)))]
        for side, link in enumerate(links):
            nodes = (f"{link}_from" if side else signal, end)
            optional = rng.choice(({}, {}, {"max_red_s": 10}, {"walk_wait_s": 30, "flashing_s": 5}))
            optional = optional if side else {}
            limits = rng.randint(1, 3), rng.choice((7, 900, 3600)), rng.choice((1, 20))
            builder.add_link(link, nodes, *limits, signal, **optional)
            paths += [[link]] * (side > 0 and "walk_wait_s" not in optional)
        paths[0] += [f"{signal}_in", links[0]]
        served = [[link] for link in links] + [[]] * (rng.random() < 0.2)
        fixed = rng.random() < 0.3
        for phase, protected in enumerate(served):
            least_s = rng.choice((1, 4, 10, 60))
            most_s = least_s + rng.choice((0, 3, 40, 40, 1000))
            limits_s = least_s, most_s, rng.choice((0, 3, 3)), rng.choice((0, 1, 2, 2, 90))
            permissive = [link for link in links if link not in protected and rng.random() < 0.2]
            builder.add_phase(signal, f"p{phase}", limits_s, protected, permissive, fixed)
        if len(served) > 1 and rng.random() < 0.4:
            builder.add_change(signal, "p0", "p1", *rng.choice(((4, 300), (200, 7), (5, 5))))
    horizon_s = rng.choice((1, 2, 5, 13, 40, 111, 400, 0))
    for number in range(rng.choice((1, 5, 40))):
        builder.add_vehicle(f"v{number}", rng.randrange(horizon_s or 100), rng.choice(paths))
    scenario = builder.build("odd", horizon_s or 700)
    return replace(
        scenario, startup_lost_s=rng.choice((0, 2, 10)), yellow_factor=rng.choice((0, 0.5, 1))
    )


def odd_job(seed):
    """Return a scenario, and options that any method might be given."""
    rng = random.Random(seed)
    if seed % 4 == 0:
        columns = rng.choice(({}, {"locked": True}, {"actuated": False, "runs_free": False}))
        columns = columns | rng.choice(({}, {"pedestrian_calls": 200}))
        scenario = ring_street(seed, horizon_s=rng.choice((4, 30, 150)), **columns)
    elif seed % 8 == 1:
        scenario = random_network(seed, rng.choice((1, 30)), rng.choice((2, 9, 90)))
        scenario = with_weights(with_guards(with_changes(scenario, seed), seed), seed)
    else:
        scenario = odd_street(rng)
    rules = {
        "timing": rng.choice(("independent", "generalized")),
        "sequence": rng.choice(("free", "free", "fixed")),
        "max_green": rng.random() < 0.7,
        "max_wait_s": rng.choice((None, None, 0, 20)),
    }
    if rng.random() < 0.25:
        field_plan = scenario.field_plan or solve(scenario, Options(method="fixed-time")).plan
        scenario = replace(scenario, field_plan=field_plan)
        rules["keep"] = scenario.signal_ids[:1]
    return scenario, rules


def jobs(seeds):
    for name in ("junction", "one-signal", "long-clearance"):
        for rules in ({}, {"max_green": False}, {"sequence": "fixed"}):
            yield name, read_scenario(CASES / name), {"timing": "generalized", **rules}
    for seed in seeds:
        yield f"seed {seed}", *odd_job(seed)


def options_for(method, scenario, rules):
    row = METHODS[method]
    own = {"method": method, "threads": 1, "iterations": 4 if row.repeats else 2}
    if row.as_printed or row.repeats or row.closed_loop:
        own["timing"] = None
    if method == "maxband":
        own["arterial"] = {"signals": [*scenario.signal_ids]}
    if method == "milp":
        own["time_limit_s"] = 0.3
    return Options(**rules | own)


def indices_are_checked():
    """Have a kernel read the capacity of a light that its table lacks."""
    caps, one, ready_s = np.ones((2, 2), np.int32), np.ones(1, int), np.zeros(1, np.int32)
    try:
        lateness_s(caps, one, ready_s, np.array([2]), ready_s[:0])
    except IndexError:
        return True
    return False


def main(seeds):
    """Print each failure, and how often each method ran to its end. A clear refusal is neither."""
    if not indices_are_checked():
        sys.exit("Bounds checking is not in force.")
    finished, failures = Counter(), 0
    for name, scenario, rules in jobs(seeds):
        for method in METHODS:
            try:
                solve(scenario, options_for(method, scenario, rules))
                finished[method] += 1
            except InputError:
                continue
            except Exception:
                failures += 1
                print(f"{name}, {method}, {rules}:\n{traceback.format_exc(-3)}", flush=True)
    print(*(f"{method} finished {finished[method]}" for method in METHODS), sep="\n")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main(range(*map(int, sys.argv[1:])))
