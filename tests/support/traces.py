"""The example's traces, to rewrite, and visits from a plain queue under a known timing."""

import gzip
import json
from collections import Counter
from functools import cache
from types import SimpleNamespace

import numpy as np

from hpcsignal.traces.clock import Choice
from hpcsignal.traces.days import days_of
from hpcsignal.traces.evidence import Evidence
from hpcsignal.traces.files import Stripe, blocks_of
from hpcsignal.traces.timing import ControlKind, SignalPlan, TimingInForce
from hpcsignal.traces.visits import VISIT
from tests.support.cases import ROOT

MAP = ROOT / "inputs" / "traces" / "map.osm"
TRACES = ROOT / "inputs" / "traces" / "traces.csv.gz"
HEADER = "trip_id,timestamp,latitude,longitude,speed_kph"
# By signal: the cycle, the offset and the greens.
TRUTH = {"1": (99, 93, [62, 29]), "2": (99, 57, [38, 53]), "3": (70, 4, [27, 35])}
STEPS = [("Gr", 30), ("yr", 3), ("rG", 30), ("ry", 3)]
GUESS = TimingInForce(
    STEPS, [True, False] * 2, [SignalPlan(0, ControlKind.UNKNOWN, [30, 3, 30, 3])]
)
SEVEN_S = 7 * 3600


@cache
def example_rows():
    lines = gzip.decompress(TRACES.read_bytes()).decode().splitlines()
    return [tuple(line.split(",")) for line in lines[1:]]


def write_rows(path, rows, header=HEADER, delimiter=","):
    path.write_text("\n".join([header, *(delimiter.join(map(str, row)) for row in rows)]) + "\n")
    return path


def points_in(path, stripes=1):
    notes = Counter()
    blocks = [b for n in range(stripes) for b in blocks_of(Stripe(path, n, stripes), notes)]
    return np.concatenate([block.points for block in blocks]), +notes


def estimate_in(folder):
    return json.loads((folder / "estimate.json").read_text())


def fixed(cycle_s, offset_s, green_s):
    """Return a function that gives the next cycle: the starts of its two greens, and its end."""

    def cycle(time_s, rng, day):
        start_s = time_s + (offset_s - time_s) % cycle_s
        return start_s, start_s + green_s + 3, start_s + cycle_s

    return cycle


def actuated(time_s, rng, day):
    main_s, side_s = rng.uniform(25, 55), rng.uniform(10, 30)
    return time_s, time_s + main_s + 3, time_s + main_s + side_s + 6


def queued(cycle, seed, share=0.05, days=5, hours=1, flows_vph=(500, 250), platoons_s=None):
    """Let two single lanes queue under some lights, and return what a share of the vehicles saw."""
    rng = np.random.default_rng(seed)
    rows = []
    for day in range(days):
        cycles = [cycle(SEVEN_S - 300, rng, day)]
        while cycles[-1][0] < SEVEN_S + 3600 * hours + 900:
            cycles.append(cycle(cycles[-1][2], rng, day))
        for lane, flow_vph in enumerate(flows_vph):
            arrivals_s = SEVEN_S + rng.uniform(0, 3600 * hours, rng.poisson(flow_vph * hours))
            if platoons_s:
                arrivals_s = arrivals_s // platoons_s * platoons_s + arrivals_s % platoons_s / 4
            greens_s = [(times_s[lane], times_s[lane + 1] - 2) for times_s in cycles]
            for visit in _discharged(np.sort(arrivals_s), greens_s, rng):
                if rng.random() < share:
                    rows.append(visit | {"turn": lane, "cross_s": visit["cross_s"] + 86_400 * day})
    visits = np.zeros(len(rows), VISIT)
    for name in rows[0]:
        visits[name] = [row[name] for row in rows]
    visits["onward"] = -1
    visits["cross_error_s"] = visits["go_error_s"] = 1
    the_days = days_of(visits["cross_s"], Choice())
    evidence = Evidence(visits, the_days, {0: 0, 1: 1}, {0: "Gyrr", 1: "rrGy"})
    return SimpleNamespace(evidence=evidence, days=the_days)


def _discharged(arrivals_s, greens_s, rng):
    crossings_s = []
    for arrive_s in arrivals_s:
        ready_s = max(arrive_s, crossings_s[-1] + 2.1 if crossings_s else 0)
        start_s = next(start_s for start_s, end_s in greens_s if end_s > ready_s)
        cross_s = max(ready_s, start_s)
        back_m = 7 * sum(one >= start_s for one in crossings_s[-40:])
        go_s = start_s + back_m / 6.2 + rng.normal(0, 1)
        stand_s = go_s - (arrive_s - back_m / 12 + 3)
        crossings_s.append(cross_s)
        stop = {"stand_m": back_m + rng.normal(0.5, 2), "stand_s": stand_s, "go_s": cross_s - go_s}
        stop = stop if stand_s > 3 else dict.fromkeys(stop, np.nan)
        yield {"cross_s": cross_s, "late_s": cross_s - arrive_s, "stops": stand_s > 3, **stop}
