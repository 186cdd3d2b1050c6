"""Repeating plans: on many ranks, on a generated city, and on one signal."""

import argparse
import math
import sys
import tempfile
from pathlib import Path
from statistics import fmean

from benchmarks.common import generated_job, run
from benchmarks.scaling import busiest_of_16
from hpcsignal import evaluate
from hpcsignal.formats.utdf.importer import import_utdf
from tests.support.utdf import PRETIMED, street


def ranks(path: Path, work: Path) -> None:
    import_utdf(path, work)
    busiest_of_16(path.stem, work, 6, "cyclic")


def city(seed: Path, work: Path) -> None:
    job = generated_job(work, rows=15, columns=15, hours=1, seed=int(seed.name))
    ours = run(job, work / "out", "--method", "cyclic", "--time-limit", 120, ranks=2)
    fixed = run(job, work / "out", "--method", "fixed-time", ranks=2)
    print(
        f"15 x 15 grid: {ours['total_delay_s']:,} s with {ours['plans']}, against fixed-time's "
        f"{fixed['total_delay_s']:,} s: "
        f"{1 - ours['total_delay_s'] / fixed['total_delay_s']:.1%} less"
    )


def isolated(days: Path, work: Path) -> None:
    """Our delay over the Highway Capacity Manual's, at several loads."""
    for cycle_s, green_s, lanes in ((60, 25, 1), (90, 40, 1), (120, 55, 2)):
        share, ratios = green_s / cycle_s, []
        phases = {
            phase: (place, cycle_s / 2, 4, 1, 5, "", "") for phase, place in ((2, 111), (4, 211))
        }
        for load in (0.3, 0.5, 0.7, 0.8, 0.9):
            capacity_vph = 1800 * lanes * share
            groups = {
                name: (lanes, 0, "", 1800 * lanes, phase, "", round(load * capacity_vph))
                for name, phase in (("EBT", 2), ("NBT", 4))
            }
            (work / "one.csv").write_text(street(1, groups, phases, 1, control=PRETIMED))
            drawn = (
                import_utdf(work / "one.csv", work / "one", seed=seed).scenario
                for seed in range(int(days.name))
            )
            ours_s = fmean(evaluate(day, day.field_plan).summary["mean_delay_s"] for day in drawn)
            uniform_s = 0.5 * cycle_s * (1 - share) ** 2 / (1 - load * share)
            random_s = 900 * (load - 1 + math.sqrt((load - 1) ** 2 + 4 * load / capacity_vph))
            ratios.append(f"{load}: {ours_s / (uniform_s + random_s):.2f}")
        print(f"A cycle of {cycle_s} s, {lanes} lane(s), by load: {', '.join(ratios)}")


def main() -> None:
    parts = {part.__name__: part for part in (ranks, city, isolated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        help="files; for city seeds, and for isolated a number of days",
    )
    arguments = parser.parse_args()
    for given in arguments.inputs:
        with tempfile.TemporaryDirectory() as work:
            parts[arguments.part](given, Path(work))
        sys.stdout.flush()


if __name__ == "__main__":
    main()
