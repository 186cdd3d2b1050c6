"""One signal's delay, queue and load, against those of the Highway Capacity Manual (7th edition).

Two streets cross, each with one phase. An actuated signal runs free, with both phases on minimum
recall. The manual's greens then come from its own estimate of mean phase durations.
"""

import argparse
import math
import tempfile
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsignal.formats.utdf.controllers import ACTUATED, PRETIMED
from hpcsignal.formats.utdf.importer import import_utdf
from tests.support.utdf import measured, street, with_records

LANE_VPH, YELLOW_S, ALL_RED_S, MIN_GREEN_S, PASSAGE_S = 1800, 4, 1, 8, 3
# The manual's defaults: start-up takes 2 s, and 2 s of the yellow are used.
_START_UP_S = 2
_HOURS = 0.25
# A 17 ft vehicle passes a 50 ft detector at 30 miles an hour in this time.
_OCCUPANCY_S = (17 + 50) / (1.47 * 30)


class Crossroads(NamedTuple):
    cycle_s: int  # of an actuated signal, at its maximum greens
    lanes: int
    load: float  # in the peak 15 minutes, at the full splits
    actuated: bool
    peak_factor: float = 1
    green_s: int | None = None  # of a pretimed side street; without it, the two streets are alike

    @property
    def max_green_s(self) -> float:
        return self.green_s or self.cycle_s / 2 - YELLOW_S - ALL_RED_S

    @property
    def saturation_vps(self) -> float:
        return self.lanes * LANE_VPH / 3600

    @property
    def volume_vph(self) -> int:
        capacity_vph = 3600 * self.saturation_vps * self.max_green_s / self.cycle_s
        return round(self.peak_factor * self.load * capacity_vph)

    @property
    def flow_vps(self) -> float:
        """In the peak 15 minutes."""
        return self.volume_vph / self.peak_factor / 3600


class Figures(NamedTuple):
    delay_s: float
    queue_veh: float  # the 95th percentile in a lane
    load: float  # at the full splits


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


def incremental_delay_s(case: Crossroads, capacity_vph: float) -> float:
    k, load = 0.5, 3600 * case.flow_vps / capacity_vph
    if case.actuated:
        least = -0.375 + 0.354 * PASSAGE_S - 0.0910 * PASSAGE_S**2 + 0.00889 * PASSAGE_S**3
        at_most_green = case.max_green_s / (case.max_green_s + _red_s(mean_green_s(case)))
        available = case.flow_vps / (case.saturation_vps * at_most_green)
        k = min(max((1 - 2 * least) * (available - 0.5) + least, least), 0.5)
    spread = 8 * k * load / (capacity_vph * _HOURS)
    return 900 * _HOURS * (load - 1 + math.sqrt((load - 1) ** 2 + spread))


def by_the_manual(case: Crossroads) -> Figures:
    green_s = mean_green_s(case)
    cycle_s = 2 * (green_s + YELLOW_S + ALL_RED_S) if case.actuated else case.cycle_s
    red_s, ratio = cycle_s - green_s, case.flow_vps / case.saturation_vps
    capacity_vph = 3600 * case.saturation_vps * green_s / cycle_s
    uniform_s = 0.5 * red_s**2 / cycle_s / (1 - ratio)
    incremental_s = incremental_delay_s(case, capacity_vph)
    overflow_veh = capacity_vph * incremental_s / 3600
    queue_veh = (case.flow_vps * red_s / (1 - ratio) + overflow_veh) / case.lanes
    factor = min(1 + 1.64 / math.sqrt(queue_veh), 1.8)
    load = ratio * case.cycle_s / case.max_green_s
    return Figures(uniform_s + incremental_s, factor * queue_veh, load)


def by_loading(case: Crossroads, days: int, work: Path) -> list[Figures]:
    """Return the same from movements.csv, for the side street on each of some days."""
    split_s = case.max_green_s + YELLOW_S + ALL_RED_S
    times_s = YELLOW_S, ALL_RED_S, MIN_GREEN_S, "", ""
    phases = {2: (111, case.cycle_s - split_s, *times_s), 4: (211, split_s, *times_s)}
    groups = {
        name: (case.lanes, 0, "", LANE_VPH * case.lanes, phase, "", case.volume_vph)
        for name, phase in (("EBT", 2), ("NBT", 4))
    }
    control = ACTUATED if case.actuated else PRETIMED
    text = with_records(
        street(1, groups, phases, case.peak_factor, control=control),
        "Phases",
        1,
        Recall={"D2": 1, "D4": 1},
        VehExt={"D2": PASSAGE_S, "D4": PASSAGE_S},
    )
    (work / "one.csv").write_text(text)
    drawn = (import_utdf(work / "one.csv", work / "one", seed=seed) for seed in range(days))
    rows = (measured(day.scenario)["1_NBT"] for day in drawn)
    return [
        Figures(row.peak_delay_s, row.queue_95_veh, row.volume_over_split_capacity) for row in rows
    ]


def compare(kind: str, cases: list[Crossroads], days: int) -> None:
    with tempfile.TemporaryDirectory() as work:
        ours = np.array([by_loading(case, days, Path(work)) for case in cases])
    theirs = np.array([*map(by_the_manual, cases)])[:, None]
    delays, queues, _ = np.moveaxis(ours / theirs, 2, 0)
    print(
        f"{kind}, {len(cases)} cases: delay {delays.mean(axis=1).min():.2f} to "
        f"{delays.mean(axis=1).max():.2f} times the manual's, and within 15% on "
        f"{np.mean(abs(delays - 1) <= 0.15):.0%} of single days; queue "
        f"{queues.mean(axis=1).min():.2f} to {queues.mean(axis=1).max():.2f} times; volume over "
        f"capacity at most {abs(ours - theirs)[..., 2].max():.3f} apart"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=8, help="the days to draw for each case")
    days = parser.parse_args().days
    traffic = [*product((0.3, 0.6, 0.8, 0.95), (0.75, 0.9, 1))]
    alike = [(60, 1, None), (90, 1, None), (120, 2, None)]
    for kind, actuated, signals in (
        ("Pretimed", False, alike),
        ("Pretimed, with short greens", False, [(100, 1, 8), (90, 2, 12)]),
        ("Actuated", True, alike),
    ):
        cases = [
            Crossroads(cycle_s, lanes, load, actuated, peak_factor, green_s)
            for (cycle_s, lanes, green_s), (load, peak_factor) in product(signals, traffic)
        ]
        compare(kind, cases, days)


if __name__ == "__main__":
    main()
