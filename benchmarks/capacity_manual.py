"""One signal's delay and queue, over those of the Highway Capacity Manual (6th edition).

Two streets cross, each with one phase. An actuated signal runs free, with both phases on minimum
recall. The manual's greens then come from its own estimate of mean phase durations.
"""

import argparse
import math
import tempfile
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from hpcsignal.formats.utdf.controllers import ACTUATED, PRETIMED
from hpcsignal.formats.utdf.importer import import_utdf
from tests.support.utdf import measured, street, with_records

LANE_VPH, YELLOW_S, ALL_RED_S, MIN_GREEN_S, PASSAGE_S = 1800, 4, 1, 8, 3
# The manual's defaults: start-up takes 2 s, and 2 s of the yellow are used.
_START_UP_S = 2
# A 25 ft vehicle passes a 40 ft detector at 30 miles an hour in this time.
_OCCUPANCY_S = (25 + 40) / (1.47 * 30)


class Crossroads(NamedTuple):
    cycle_s: int  # of an actuated signal, at its maximum greens
    lanes: int
    load: float  # at the full splits
    actuated: bool

    @property
    def max_green_s(self) -> float:
        return self.cycle_s / 2 - YELLOW_S - ALL_RED_S

    @property
    def saturation_vps(self) -> float:
        return self.lanes * LANE_VPH / 3600

    @property
    def flow_vps(self) -> float:
        return self.load * self.saturation_vps * self.max_green_s / self.cycle_s


def _red_s(other_green_s: float) -> float:
    return other_green_s + 2 * (YELLOW_S + ALL_RED_S)


def mean_green_s(case: Crossroads) -> float:
    """Chapter 31: start-up, the time to serve the queue, and the extension until a gap."""
    if not case.actuated:
        return case.max_green_s
    flow, green_s = case.flow_vps, case.max_green_s
    headway_s, bunching = (1.5, 0.6) if case.lanes == 1 else (0.5, 0.5)
    unbunched = math.exp(-bunching * headway_s * flow)
    rate = unbunched * flow / (1 - headway_s * flow)
    extends = 1 - unbunched * math.exp(-rate * (PASSAGE_S + _OCCUPANCY_S - headway_s))
    for _ in range(100):
        red_s = _red_s(green_s)
        service_s = _START_UP_S + flow * red_s / (case.saturation_vps - flow)
        calls = max(flow * (case.max_green_s - service_s), 0)
        extension_s = extends**2 * (1 - extends**calls) / (flow * (1 - extends))
        green_s = min(max(service_s + extension_s + PASSAGE_S, MIN_GREEN_S), case.max_green_s)
    return green_s


def incremental_delay_s(case: Crossroads, capacity_vph: float, hours: float) -> float:
    k, load = 0.5, 3600 * case.flow_vps / capacity_vph
    if case.actuated:
        least = -0.375 + 0.354 * PASSAGE_S - 0.0910 * PASSAGE_S**2 + 0.00889 * PASSAGE_S**3
        at_most_green = case.max_green_s / (case.max_green_s + _red_s(mean_green_s(case)))
        available = case.flow_vps / (case.saturation_vps * at_most_green)
        k = min(max((1 - 2 * least) * (available - 0.5) + least, least), 0.5)
    spread = 8 * k * load / (capacity_vph * hours)
    return 900 * hours * (load - 1 + math.sqrt((load - 1) ** 2 + spread))


def by_the_manual(case: Crossroads, hours: float) -> tuple[float, float]:
    """Return the mean delay, and a lane's 95th-percentile queue."""
    green_s = mean_green_s(case)
    cycle_s = 2 * (green_s + YELLOW_S + ALL_RED_S)
    red_s, ratio = cycle_s - green_s, case.flow_vps / case.saturation_vps
    capacity_vph = 3600 * case.saturation_vps * green_s / cycle_s
    uniform_s = 0.5 * red_s**2 / cycle_s / (1 - ratio)
    incremental_s = incremental_delay_s(case, capacity_vph, hours)
    overflow_veh = capacity_vph * incremental_s / 3600
    queue_veh = (case.flow_vps * red_s / (1 - ratio) + overflow_veh) / case.lanes
    factor = min(1 + 1.64 / math.sqrt(queue_veh), 1.8)
    return uniform_s + incremental_s, factor * queue_veh


def by_loading(case: Crossroads, days: int, work: Path) -> tuple[float, float]:
    """Return the same from movements.csv, as means over some days and both streets."""
    split = case.cycle_s / 2, YELLOW_S, ALL_RED_S, MIN_GREEN_S, "", ""
    groups = {
        name: (case.lanes, 0, "", LANE_VPH * case.lanes, phase, "", round(3600 * case.flow_vps))
        for name, phase in (("EBT", 2), ("NBT", 4))
    }
    phases, control = {2: (111, *split), 4: (211, *split)}, ACTUATED if case.actuated else PRETIMED
    text = with_records(
        street(1, groups, phases, peak_factor=1, control=control),
        "Phases",
        1,
        Recall={"D2": 1, "D4": 1},
        VehExt={"D2": PASSAGE_S, "D4": PASSAGE_S},
    )
    (work / "one.csv").write_text(text)
    drawn = (import_utdf(work / "one.csv", work / "one", seed=seed) for seed in range(days))
    rows = [row for day in drawn for row in measured(day.scenario).values() if row.volume_vph]
    return fmean(row.mean_delay_s for row in rows), fmean(row.queue_95_veh for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=20, help="the days to draw for each case")
    parser.add_argument("--hours", type=float, default=0.25, help="the manual's analysis period")
    arguments = parser.parse_args()
    for actuated, (cycle_s, lanes) in product((False, True), ((60, 1), (90, 1), (120, 2))):
        kind, ratios = "actuated" if actuated else "pretimed", []
        for load in (0.3, 0.5, 0.7, 0.8, 0.9):
            case = Crossroads(cycle_s, lanes, load, actuated)
            with tempfile.TemporaryDirectory() as work:
                ours = by_loading(case, arguments.days, Path(work))
            delay, queue = np.divide(ours, by_the_manual(case, arguments.hours))
            ratios.append(f"{load}: {delay:.2f} and {queue:.2f}")
        print(f"{kind}, {cycle_s} s, {lanes} lane(s); delay and queue by load: {', '.join(ratios)}")


if __name__ == "__main__":
    main()
