"""Small UTDF files: an east-west street with a crossing street at each signal."""

from collections import defaultdict

from hpcsignal import evaluate
from hpcsignal.driver.result import movements_of

COLUMNS = [heading + turn for heading in ("NB", "SB", "EB", "WB") for turn in "LTR"]
# Lanes, sharing, bay in feet, flow, protected phase, permitted phase and volume.
LANES = {
    "NBL": (1, 0, 120, 1770, 3, "", 70),
    "NBT": (1, 2, "", 1800, 8, "", 150),
    "NBR": (0, "", "", 0, "", "", 40),
    "SBL": (1, 0, 120, 1770, 7, "", 60),
    "SBT": (1, 0, "", 1863, 4, "", 140),
    "SBR": (1, "", 100, 1583, "", 4, 50),
    "EBL": (1, 0, 250, 1770, 5, "", 80),
    "EBT": (2, 2, "", 3500, 2, "", 900),
    "EBR": (0, "", "", 0, "", "", 60),
    "WBL": (1, 0, 250, 1770, 1, "", 70),
    "WBT": (2, 2, "", 3500, 6, "", 650),
    "WBR": (0, "", "", 0, "", "", 50),
}
# Barrier, ring and position; split, yellow, all-red, minimum green, walk and flashing end.
PHASES = {
    1: (111, 16.4, 3, 1.7, 5, "", ""),
    2: (112, 53.6, 4.3, 1.5, 10, 7, 12),
    3: (211, 15, 3, 2, 5, "", ""),
    4: (212, 35, 3.6, 2.1, 6, 7, 15),
    5: (121, 19.5, 3, 2.2, 5, "", ""),
    6: (122, 50.5, 4.3, 1, 10, 7, 12),
    7: (221, 18, 3.2, 2, 5, "", ""),
    8: (222, 32, 3.6, 1.4, 6, "", ""),
}
HEADERS = {
    "Network": ("Network Settings", "RECORDNAME,DATA"),
    "Nodes": ("Node Data", "INTID,TYPE,X,Y,Z,DESCRIPTION"),
    "Links": ("Link Data", "RECORDNAME,INTID,NB,SB,EB,WB"),
    "Lanes": ("Lane Group Data", f"RECORDNAME,INTID,{','.join(COLUMNS)},PED,HOLD"),
    "Timeplans": ("Timing Plan Settings", "RECORDNAME,INTID,DATA"),
    "Phases": ("Phasing Data", "RECORDNAME,INTID," + ",".join(f"D{n}" for n in range(1, 9))),
}
PRETIMED, FREE, COORDINATED = 0, 2, 3
BLOCKS_FT = (900, 1320, 1750, 1100, 1500, 900)


def street(
    signals=3, lanes=LANES, phases=PHASES, peak_factor=0.92, referenced_to=0, control=COORDINATED
):
    """Return the text. Signals are numbered from 1, and those further east start 23 s later."""
    rows, x_ft = defaultdict(list), 0
    rows["Network"] += [("UTDFVERSION", 8), ("Metric", 0), ("vehLength", 25)]
    rows["Nodes"].append((100, 1, 0, 0, 0, ""))
    for node in range(1, signals + 1):
        x_ft += BLOCKS_FT[node - 1]
        south, north, west = 200 + node, 300 + node, node - 1 or 100
        east = node + 1 if node < signals else 101
        rows["Nodes"] += [
            (node, 0, x_ft, 0, 0, ""),
            (south, 1, x_ft, -800, 0, ""),
            (north, 1, x_ft, 800, 0, ""),
        ]
        feet, mph = (800, 800, *BLOCKS_FT[node - 1 : node + 1]), (30, 30, 40, 40)
        times_s = [round(ft / speed * 3600 / 5280, 1) for ft, speed in zip(feet, mph, strict=True)]
        records = {
            "Up ID": (south, north, west, east),
            "Lanes": (1, 1, 2, 2),
            "Distance": feet,
            "Speed": mph,
            "Time": times_s,
        }
        rows["Links"] += [(name, node, *cells) for name, cells in records.items()]
        records = _lanes(lanes, peak_factor) | {
            "Up Node": [own for own in (south, north, west, east) for _ in "LTR"],
            "Dest Node": (
                west,
                north,
                east,
                east,
                south,
                west,
                north,
                east,
                south,
                south,
                west,
                north,
            ),
        }
        rows["Lanes"] += [(name, node, *cells, "", "") for name, cells in records.items()]
        plan, records = _timing(phases, 23 * node, referenced_to, control)
        rows["Timeplans"] += [
            (name, node, cell) for name, cell in (plan | {"Node 0": node, "Node 1": 0}).items()
        ]
        rows["Phases"] += [(name, node, *cells) for name, cells in records.items()]
    rows["Nodes"].append((101, 1, x_ft + BLOCKS_FT[signals], 0, 0, ""))
    sections = (
        [f"[{name}]", *HEADERS[name], *(",".join(map(str, row)) for row in rows[name]), ""]
        for name in HEADERS
    )
    return "\n".join(line for section in sections for line in section)


def cells(text, section, name, junction):
    """Return one record's cells after its id."""
    part = text.partition(f"[{section}]")[2]
    return next(line for line in part.splitlines() if line.startswith(f"{name},{junction},")).split(
        ","
    )[2:]


def changed(text, section, name, junction, position, value):
    old = cells(text, section, name, junction)
    new = [*old[:position], str(value), *old[position + 1 :]]
    head, mark, part = text.partition(f"[{section}]")
    return (
        head
        + mark
        + part.replace(*(f"\n{name},{junction},{','.join(own)}\n" for own in (old, new)), 1)
    )


def link(scenario, name, column):
    return getattr(scenario.links, column)[scenario.links.ids.index(name)]


def measured(scenario):
    return {row.movement: row for row in movements_of(evaluate(scenario, scenario.field_plan))}


def with_records(text, section, junction, **records):
    """Add or replace whole records. Each is a list of cells, a lone cell, or cells by column."""
    head, mark, part = text.partition(f"[{section}]")
    lines = part.split("\n")
    for key, given in records.items():
        name, end = key.replace("_", " "), lines.index("", 1)
        if isinstance(given, dict):
            given = [given.get(column, "") for column in lines[2].split(",")[2:]]
        row = ",".join(map(str, [name, junction, *(given if isinstance(given, list) else [given])]))
        kept = [line for line in lines[:end] if not line.startswith(f"{name},{junction},")]
        lines = [*kept, row, *lines[end:]]
    return head + mark + "\n".join(lines)


def _lanes(lanes, peak_factor):
    columns = zip(
        *(lanes.get(column, (0, "", "", 0, "", "", 0)) for column in COLUMNS), strict=True
    )
    names = ("Lanes", "Shared", "Storage", "SatFlow", "Phase1", "PermPhase1", "Volume")
    records = dict(zip(names, columns, strict=True))
    return records | {
        "SatFlowPerm": records["SatFlow"],
        "Allow RTOR": [1] * 12,
        "SatFlowRTOR": [160 * (column == "SBR") for column in COLUMNS],
        "PHF": [peak_factor] * 12,
        "Growth": [100] * 12,
    }


def _timing(phases, first_s, referenced_to, control):
    at_s, starts_s = defaultdict(lambda: first_s), {}
    for phase, (place, split_s, *_) in sorted(phases.items(), key=lambda item: item[1][0]):
        starts_s[phase] = at_s[place // 10 % 10]
        at_s[place // 10 % 10] += split_s
    cycle_s = round(max(at_s.values()) - first_s, 1)
    offset_s = max(starts_s[phase] for phase in (2, 6) if phase in phases)
    records = defaultdict(lambda: [""] * 8)
    for phase, (place, split_s, yellow_s, red_s, least_s, walk_s, flashing_s) in phases.items():
        green_s, start_s = split_s - yellow_s - red_s, starts_s[phase]
        own = {"BRP": place, "MinGreen": least_s, "MaxGreen": f"{green_s:.1f}", "Yellow": yellow_s}
        own |= {
            "AllRed": red_s,
            "Recall": 3 * (phase in (2, 6)),
            "Walk": walk_s,
            "DontWalk": flashing_s,
        }
        instants = {"Start": start_s, "End": start_s + split_s, "Yield": start_s + green_s}
        instants["Yield170"] = instants["Yield"] - (flashing_s or 0) * (phase in (2, 6))
        instants |= {f"Local{key}": s - offset_s for key, s in instants.items() if key != "End"}
        own |= {key: f"{round(s, 1) % cycle_s:.1f}" for key, s in instants.items()}
        for name, cell in own.items():
            records[name][phase - 1] = cell
    plan = {
        "Control Type": control,
        "Cycle Length": cycle_s,
        "Lock Timings": 0,
        "Referenced To": referenced_to,
    }
    return plan | {"Reference Phase": 206, "Offset": f"{offset_s % cycle_s:.1f}"}, records
