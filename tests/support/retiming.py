"""Quick runs of `cyclic`, and their tables."""

import csv

QUICK = {
    "annealing": ((8, 64), (2, 160)),
    "actuated_annealing": ((8, 64), (2, 160)),
    "city_annealing": ((3, 96), (1, 96)),
    "units": 8,
    "trials": 6,
}


def rows_of(path):
    return [*csv.DictReader(path.read_text().splitlines())]


def write_rows(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0]])
        writer.writeheader()
        writer.writerows(rows)
    return path


def by_phase(run, from_s=0):
    """Return the numbers of timing.csv, by signal and phase."""
    return {
        (int(row["signal_id"]), int(row["phase_id"])): {k: float(cell) for k, cell in row.items()}
        for row in rows_of(run / "timing.csv")
        if int(row["from_s"]) == from_s
    }


def by_movement(run, from_s=0):
    rows = rows_of(run / "movements.csv")
    return {row["movement"]: row for row in rows if int(row["from_s"]) == from_s}
