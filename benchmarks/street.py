"""What plans gain in SUMO, beside what the model claims, on networks that are built from lanes."""

import argparse
import json
import re
import sys
import tempfile
from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.common import PEACHTREE, ROOT, fastest_s, hpcsignal, run
from hpcsignal import Options, read_scenario
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.control.repeating import RepeatingControl, at_full_splits
from hpcsignal.dnl.lights import lights_of_plan
from hpcsignal.dnl.standard import load, new_loading
from hpcsignal.dnl.traffic import empty_state
from hpcsignal.formats.utdf.importer import import_utdf
from hpcsignal.formats.utdf.sheet import read_sheet
from hpcsignal.model.rings import DS
from hpcsignal.signals.timing import TIMING, together

_WARM_UP_S = 120


def replayed(folder: Path, work: Path, *controllers: str) -> dict[str, float]:
    """Return each controller's mean delay in SUMO, over seeds 1 to 3."""
    hpcsignal(
        "replay", folder, "--controllers", *controllers, "--out", work / "replay.json", ranks=2
    )
    outcomes = json.loads((work / "replay.json").read_text())["controllers"]
    for name, outcome in outcomes.items():
        counts = ", ".join(
            f"{outcome[key]} {key}" for key in ("teleports", "collisions", "unfinished")
        )
        print(f"  {name}: {outcome['mean_delay_s']:.1f} s in SUMO; {counts}")
    return {name: outcome["mean_delay_s"] for name, outcome in outcomes.items()}


def retimed(work: Path, path: Path, *flags: Any) -> None:
    """Retime a UTDF file for 60 s on two ranks. Any flags go to `run`."""
    import_utdf(path, work / "street")
    flags = ("--method", "cyclic", "--time-limit", 60, *flags)
    summary = run(work / "street", work / "run", *flags, ranks=2)
    days, delays_s = summary["unseen_days"], replayed(work / "run", work, "plan", "shipped")
    print(
        f"{path.name}, a cycle of {summary['plans'][0]['cycle_s']:g} s: "
        f"{1 - delays_s['plan'] / delays_s['shipped']:.1%} less in SUMO; the model claims "
        f"{days['gain']:.1%}, with {days['mean_delay_s']:.1f} s against "
        f"{days['field_plan']['mean_delay_s']:.1f} s"
    )


def no_minimums(work: Path, path: Path, *flags: Any) -> None:
    """The same, as if the file had no crossings and no MinSplit. No street may be timed so."""
    text = re.sub(r"^(Walk|DontWalk|MinSplit),.*\n", "", path.read_text(), flags=re.MULTILINE)
    (work / path.name).write_text(text)
    retimed(work, work / path.name, *flags)


def greens(work: Path, path: Path) -> None:
    """Compare each phase's mean green a cycle with the file's ActGreen."""
    scenario, sheet = import_utdf(path, work).scenario, read_sheet(path, path.read_text())
    end_s, apart_s, full_apart_s = scenario.demand_s[1], [], []
    for signal, rows in zip(
        RepeatingControl(scenario, Options()).signals, scenario.field_plan.by_signal(), strict=True
    ):
        rows = rows[(rows["start_s"] >= _WARM_UP_S) & (rows["start_s"] < end_s)]
        lengths_s = np.column_stack([rows["green_s"], rows["yellow_s"] + rows["all_red_s"]])
        cycles = lengths_s.sum() * DS / signal.rows["cycle_ds"][0]
        if signal.runs_free:
            shown = (signal.sets[phase] for phase in rows["phase"])
            barriers = groupby(signal.rows["barrier"][members[0]] for members in shown if members)
            cycles = sum(barrier == 1 for barrier, _ in barriers)
        for phase, name in enumerate(signal.ids):
            showing = np.array([phase in members for members in signal.sets])[rows["phase"]]
            green = np.column_stack([showing, showing & np.roll(showing, -1)])
            stated_s = sheet.block("Phases", signal.name).number("ActGreen", f"D{name}")
            apart_s.append(abs(lengths_s[green].sum() / cycles - stated_s))
            full_s = sheet.block("Phases", signal.name).number("MaxGreen", f"D{name}")
            full_apart_s.append(abs(full_s - stated_s))
    print(
        f"{path.name}, {len(apart_s)} phases: {fmean(apart_s):.1f} s from ActGreen on average, "
        f"where the full splits are {fmean(full_apart_s):.1f} s from it"
    )


def loading(work: Path, path: Path) -> None:
    """Time a loading with the controllers stepped, and one of the same timing at full splits."""
    scenario = import_utdf(path, work).scenario
    controllers, horizon_s = RepeatingControl(scenario, Options()), scenario.horizon_s
    network, departures, _ = build_traffic(scenario)
    full = at_full_splits(scenario, Options(), scenario.field_plan, np.zeros(0, TIMING))
    cycles, start = together(controllers.existing()), empty_state(network, 0)
    lights, scratch = (lights_of_plan(controllers.palette, full, 0, horizon_s) for _ in range(2))

    def pretimed() -> None:
        load(network, lights, new_loading(start, departures, horizon_s))

    def actuated() -> None:
        controllers.load(network, cycles, scratch, new_loading(start, departures, horizon_s))

    rounds_s = np.array([[fastest_s(one, 5) for one in (actuated, pretimed)] for _ in range(15)])
    ratios = rounds_s[:, 0] / rounds_s[:, 1]
    print(
        f"{path.name}: {1000 * np.median(rounds_s[:, 0]):.1f} ms actuated, {np.median(ratios):.1f} "
        f"times the pretimed loading ({ratios.min():.1f} to {ratios.max():.1f})"
    )


def peachtree(work: Path) -> None:
    theirs_s = replayed(PEACHTREE, work, "shipped", "actuated", "delay_based", "closed_loop")
    print(f"Closed loop: {1 - theirs_s['closed_loop'] / theirs_s['shipped']:.1%} less in SUMO")
    for job in ("peachtree.toml", "peachtree_street.toml"):
        summary = run(ROOT / "jobs" / job, work / "run", ranks=2)
        claimed = 1 - summary["total_delay_s"] / summary["baselines"]["field_plan"]["total_delay_s"]
        gain = 1 - replayed(work / "run", work, "plan")["plan"] / theirs_s["shipped"]
        print(f"{job}: {gain:.1%} less in SUMO; the model claims {claimed:.1%}")


def grid(work: Path) -> None:
    hpcsignal(
        "generate",
        "grid",
        "--rows",
        6,
        "--columns",
        6,
        "--hours",
        0.5,
        "--seed",
        4,
        "--out",
        work / "grid",
    )
    delays_s = replayed(work / "grid", work, "actuated", "delay_based", "closed_loop")
    gain = 1 - delays_s.pop("closed_loop") / min(delays_s.values())
    vehicles = len(read_scenario(work / "grid").vehicles.ids)
    print(f"6 x 6 grid, {vehicles:,} vehicles: closed loop has {gain:.1%} less than the better")


def main() -> None:
    of_a_file = {part.__name__: part for part in (retimed, no_minimums, greens, loading)}
    parts = of_a_file | {part.__name__: part for part in (peachtree, grid)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("file", type=Path, nargs="?", help=f"UTDF, for {', '.join(of_a_file)}")
    parser.add_argument("flags", nargs=argparse.REMAINDER)
    arguments = parser.parse_args()
    if (arguments.part in of_a_file) != bool(arguments.file):
        parser.error(f"only {', '.join(of_a_file)} take a file, and they need one")
    with tempfile.TemporaryDirectory() as work:
        given = [arguments.file, *arguments.flags] if arguments.file else []
        parts[arguments.part](Path(work), *given)
    sys.stdout.flush()


if __name__ == "__main__":
    main()
