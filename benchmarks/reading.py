"""How long `check` takes on a million vehicles, beside Python's own pass over their file."""

import csv
import tempfile
from pathlib import Path

from benchmarks.common import fastest_s, hpcsignal


def count_rows(path: Path) -> int:
    with path.open(newline="") as file:
        return sum(1 for _ in csv.reader(file))


def main() -> None:
    with tempfile.TemporaryDirectory() as work:
        scenario = Path(work, "scenario")
        shape = ("--signals", 4, "--hours", 187, "--no-peaks")
        hpcsignal("generate", "corridor", *shape, "--out", scenario)
        vehicles = scenario / "vehicles.csv"
        check_s = fastest_s(lambda: hpcsignal("check", scenario), repeats=3)
        plain_s = fastest_s(lambda: count_rows(vehicles), repeats=3)
        print(
            f"{count_rows(vehicles) - 1:,} vehicles: check takes {check_s:.1f} s, "
            f"{check_s / plain_s:.1f} times a bare pass of the csv module"
        )


if __name__ == "__main__":
    main()
