"""Seeded scenarios and plans for the tests."""

import random
from dataclasses import replace
from itertools import pairwise, permutations
from pathlib import Path

import numpy as np

from hpcsignal.compile.synthetic import Recipe, synthetic
from hpcsignal.methods.hybrid.tuning import Pass
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.model.plan import ROW, Plan
from hpcsignal.model.scenario import CHANGE, INCIDENT

ROOT = Path(__file__).parents[2]
PEACHTREE = ROOT / "inputs" / "peachtree"
CAPACITIES = (700, 1234.5, 1800, 2700, 3600, 5000)
# Tuning under which a few signals and minutes are cut up as a city's long day is.
SMALL_CITIES = {
    "city_signals": 5,
    "district_signals": (2, 4),
    "city_piece_s": 300,
    **dict.fromkeys(
        ["passes", "city_passes"], (Pass(60, 20), Pass(60, 20, 20, 2), Pass(60, 30, 30))
    ),
    "efforts": (20, 40),
}


def random_network(seed, vehicles=60, horizon_s=120, nodes=6, rings=True):
    """Links between random nodes, with little storage, under signals with unequal limits."""
    rng = random.Random(seed)
    builder, leaving, controlled = ScenarioBuilder(), {}, {}
    for number in range(3 * nodes):
        start, end = rng.sample(range(nodes), 2)
        if not rings:
            start, end = sorted((start, end))
        signal = f"s{start % 3}" if number < 3 or rng.random() < 0.4 else ""
        limits = (rng.randint(1, 5), rng.choice(CAPACITIES), rng.choice((1, 2, 3, 6, 40)))
        builder.add_link(f"l{number}", (f"n{start}", f"n{end}"), *limits, signal)
        leaving.setdefault(start, []).append((f"l{number}", end))
        controlled.setdefault(signal, []).append(f"l{number}")
    for signal, links in controlled.items():
        count = rng.choice((1, 2, 2, 3, 3)) if signal else 0
        owner = {link: rng.randrange(max(count, 1)) for link in links}
        for phase in range(count):
            protected = [link for link in links if owner[link] == phase or rng.random() < 0.15]
            permissive = [link for link in links if link not in protected and rng.random() < 0.3]
            least = rng.randint(1, 4)
            limits = (least, least + rng.randint(6, 14), rng.randint(0, 3), rng.randint(0, 2))
            builder.add_phase(signal, f"p{phase}", limits, protected, permissive)
    for number in range(vehicles):
        node, path = rng.choice(sorted(leaving)), []
        while node in leaving and len(path) < 6 and (not path or rng.random() < 0.8):
            link, node = rng.choice(leaving[node])
            path.append(link)
        builder.add_vehicle(f"v{number}", rng.randrange(horizon_s * 2 // 3), path)
    return _with_random_factors(builder.build(f"random {seed}", horizon_s), rng)


def with_own_times_and_factors(scenario, seed):
    """Give some routes their own link times, and some links their own factors."""
    rng, routes = np.random.default_rng(seed), scenario.routes
    travel_s = routes.travel_s + rng.choice([0, 0, 1, 7], len(routes.links)).astype(np.int32)
    giving_way, in_yellow = rng.choice([np.nan, 0.15, 0.9], (2, len(scenario.links.ids)))
    links = replace(scenario.links, permissive_factor=giving_way, yellow_factor=in_yellow)
    return replace(scenario, links=links, routes=replace(routes, travel_s=travel_s))


def with_weights(scenario, seed):
    weights_ms = np.random.default_rng(seed).choice(
        [400, 1000, 1000, 2500, 30_000], len(scenario.vehicles.ids)
    )
    return replace(
        scenario, vehicles=replace(scenario.vehicles, weight_ms=weights_ms.astype(np.int32))
    )


def with_changes(scenario, seed):
    """Give about half of the changes of phase a longer clearance than their phase has."""
    rng, phases = random.Random(seed), scenario.phases
    changes = [
        (
            phase,
            following,
            phases.yellow_s[phase] + rng.randint(0, 1),
            phases.all_red_s[phase] + rng.randint(0, 3),
        )
        for first, end in pairwise(phases.first)
        for phase, following in permutations(range(first, end), 2)
        if rng.random() < 0.6
    ]
    return replace(scenario, phases=replace(phases, changes=np.array(changes, CHANGE)))


def with_incidents(scenario, seed):
    """Give about half of the links one or two incidents, some of them closures."""
    rng, rows = random.Random(seed), []
    for link in range(len(scenario.links.ids)):
        edges_s = sorted(rng.sample(range(scenario.horizon_s), rng.choice((0, 0, 2, 3))))
        rows += [(link, *span_s, rng.choice((0, 130, 500, 999))) for span_s in pairwise(edges_s)]
    return replace(scenario, incidents=np.array(rows, INCIDENT))


def with_guards(scenario, seed):
    rng = np.random.default_rng(seed)
    long_red, keep_clear, single_file = rng.random((3, len(scenario.links.ids))) < 0.5
    guards = {"keep_clear": keep_clear, "single_file": single_file}
    links = replace(scenario.links, max_red_s=np.where(long_red, 45, np.nan), **guards)
    return replace(scenario, links=links, speed_spread=0.5)


def tiny_arterial(seed, horizon_s=13):
    """Two signals joined by a short block, small enough to list every plan."""
    rng = random.Random(seed)
    builder = ScenarioBuilder()
    builder.add_link("block", ("a1", "b0"), 1, rng.choice(CAPACITIES), rng.randint(1, 2))
    for signal in "ab":
        for link, ends in ((f"{signal}_main", "01"), (f"{signal}_side", "23")):
            nodes = (signal + ends[0], signal + ends[1])
            builder.add_link(link, nodes, 1, rng.choice(CAPACITIES), rng.randint(1, 2), signal)
        for own, other in (("main", "side"), ("side", "main")):
            least = rng.randint(2, 3)
            limits = (least, least + rng.randint(2, 5), rng.randint(0, 1), rng.randint(1, 2))
            permissive = [f"{signal}_{other}"] * (rng.random() < 0.25)
            builder.add_phase(signal, own, limits, [f"{signal}_{own}"], permissive)
    paths = (["a_main", "block", "b_main"],) * 2 + (["a_side"], ["b_side"], ["block", "b_main"])
    for number in range(rng.randint(6, 9)):
        builder.add_vehicle(f"v{number}", rng.randrange(horizon_s // 2), rng.choice(paths))
    return _with_random_factors(builder.build(f"tiny {seed}", horizon_s), rng)


def tiny_merges(seed, signals, horizon_s):
    """Signals in a row. Each side street joins the main one, so the order on it is not known."""
    rng, builder = random.Random(seed), ScenarioBuilder()
    for signal in range(signals):
        for street, start in (("main", f"n{signal}"), ("side", f"m{signal}")):
            link, limits = f"{street}{signal}", (rng.randint(1, 2), rng.choice(CAPACITIES), 3)
            builder.add_link(link, (start, f"n{signal + 1}"), *limits, f"s{signal}")
            least = rng.randint(2, 3)
            times = (least + signals - 2, 7, rng.randint(0, 1), 1)
            builder.add_phase(f"s{signal}", street, times, [link])
    for number in range(rng.randint(7, 11)):
        first, street = rng.choice([0, *range(signals)]), rng.choice(("main", "side"))
        path = [f"{street}{first}", *(f"main{n}" for n in range(first + 1, signals))]
        builder.add_vehicle(f"v{number}", rng.randrange(horizon_s // 2), path)
    return _with_random_factors(builder.build(f"merges {seed}", horizon_s), rng)


def junction(max_red_s=np.nan, keep_clear=False):
    """A busy street, one that is fed through a short block, and one with a single vehicle."""
    builder = ScenarioBuilder()
    builder.add_link("feeder", ("f", "g"), 20, 3600, 99)
    builder.add_link("block", ("g", "fed0"), 2, 3600, 1, keep_clear=keep_clear)
    for street in ("busy", "fed", "quiet"):
        nodes = (f"{street}0", f"{street}1")
        builder.add_link(street, nodes, 1, 1800, 9, "signal", max_red_s=max_red_s)
        builder.add_phase("signal", street, (5, 60, 3, 2), [street])
    for number in range(200):
        builder.add_vehicle(f"b{number}", number * 3, ["busy"])
    for number in range(30):
        builder.add_vehicle(f"f{number}", number * 20, ["feeder", "block", "fed"])
    builder.add_vehicle("q", 0, ["quiet"])
    return builder.build("junction", horizon_s=900)


def corridor(signals=3, minutes=25, load=0.6, seed=1):
    return synthetic(Recipe(1, signals, minutes / 60, load, peaks=False, seed=seed))


def small_city():
    """Just above the size of a city, with less demand than a trip takes."""
    return synthetic(Recipe(5, 5, hours=0.03, load=0.6, peaks=False, seed=1))


def random_plan(scenario, seed, longest_s=15):
    """A plan that covers the horizon, and heeds no control rule."""
    rng, rows = random.Random(seed), []
    for signal in range(len(scenario.signal_ids)):
        count, second, phase = len(scenario.phase_ids(signal)), 0, None
        while second < scenario.horizon_s:
            phase = rng.choice([other for other in range(count) if other != phase])
            times = [rng.randint(1, longest_s), rng.randint(0, 3), rng.randint(0, 2)]
            rows.append(
                (signal, phase, second, *(times if count > 1 else [scenario.horizon_s, 0, 0]))
            )
            second += sum(rows[-1][3:])
    return Plan(np.array(rows, ROW))


def _with_random_factors(scenario, rng):
    return replace(
        scenario,
        permissive_factor=rng.choice((0.3, 0.5)),
        yellow_factor=rng.choice((0, 0.5, 0.8)),
        startup_lost_s=rng.choice((0, 0, 1, 2)),
    )
