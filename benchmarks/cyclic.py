"""Repeating plans: on many ranks, and on a generated city."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.common import generated_job, run
from benchmarks.scaling import busiest_of_16
from hpcsignal.formats.utdf.importer import import_utdf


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


def main() -> None:
    parts = {part.__name__: part for part in (ranks, city)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        help="UTDF files, or for city seeds",
    )
    arguments = parser.parse_args()
    for given in arguments.inputs:
        with tempfile.TemporaryDirectory() as work:
            parts[arguments.part](given, Path(work))
        sys.stdout.flush()


if __name__ == "__main__":
    main()
