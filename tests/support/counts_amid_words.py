"""The same counts again, amid titles, labels and other tables that could mislead a reader."""

from tests.support.counts import (
    BOUND,
    CROSS_STREETS,
    EVENING,
    LEGS,
    MORNING,
    SITES,
    TURNS,
    am_pm,
    block,
    clock,
    counts,
    dial,
    hhmm,
    long,
    table,
    text,
    workbook,
)
from tests.support.counts_as_typed import (
    EXITS,
    FROM,
    PEAKS,
    Way,
    each_site,
    headed,
    sheets,
    stamp,
    timed,
)
from tests.support.utdf import COLUMNS


def under(*lines):
    return Way(lambda: [line.split("|") for line in lines] + table(clock))


def sites_under(*lines, over=BOUND):
    def title(junction):
        names = {"j": junction, "site": SITES[junction], "cross": CROSS_STREETS[junction]}
        return [line.format(**names).split("|") for line in lines]

    return Way(lambda: each_site(lambda junction: title(junction) + block(junction, over=over)))


def with_first_column(heading, cell):
    return Way(lambda: [[heading, *table()[0]], *([cell, *row] for row in table()[1:])])


def rows_of(header, cells):
    return Way(lambda: long(header.split(","), cells))


def crossings(junction):
    return [
        ["Interval Start", "North", "South", "East", "West"],
        *([am_pm(t), 1, 2, 3, 4] for t in PEAKS),
        ["Time", "Total"],
        *([am_pm(t), sum(counts(t, junction))] for t in MORNING),
    ]


AMID_WORDS = {
    "a study that ends": under("Survey period ending 5/16/2025"),
    "the study's own times": under("Start Time|7:00 AM", "End Time|9:00 AM"),
    "the study's own times, bare": under("Start Time|0700", "End Time|0900"),
    "the study's length": under("Duration: 120 minutes"),
    "a peak hour in the title": under("15-minute counts, with the peak hour 7:15 - 8:15"),
    "somebody's initials": under("Counted by: PM", "PM: A. Name"),
    "no rates": under("Volumes are 15-minute counts, not vph", "Capacity 1800 vph"),
    "classes that are left out": under("Vehicles: no bikes", "Excluding pedestrians"),
    "classes in the title": under("Vehicle, Pedestrian and Bicycle Counts", "Weather: light"),
    "directions in the title": under("North Corridor", "Eastbound and westbound counts"),
    "a sheet of vehicles and people": Way(lambda: workbook({"Vehicles & Peds": table()})),
    "a sheet named after a bus route": Way(lambda: workbook({"Bus Route 5": table()})),
    "sheets named by the cross street": Way(lambda: sheets(block, CROSS_STREETS.get)),
    "sheets J1 and J2": Way(lambda: sheets(block, "J{}".format)),
    "a line for each street": sites_under("N/S Street:|{cross}", "E/W Street:|Quarry Rd"),
    "a project's streets": sites_under("Project: Quarry Rd and Alder St", "Intersection {j}"),
    "a corridor's ends": sites_under("Quarry Rd from Alder St to Birch Ave", "{site}"),
    "a firm's address": sites_under("Counts Inc, 5th St & Pine Ave", "Intersection No. {j}"),
    "W B St": sites_under("{site}", over={way: f"W B St {FROM[way]}" for way in BOUND}),
    "streets between the header's rows": Way(
        lambda: each_site(
            lambda j: [
                [SITES[j]],
                block(j)[0],
                block(j, over=dict.fromkeys(BOUND, "NE 8th St"))[0],
                *block(j)[1:],
            ]
        )
    ),
    "junctions between the rows": Way(
        lambda: block(1)[:2] + each_site(lambda j: [["Intersection", j], *block(j)[2:]])
    ),
    "PM between the rows": Way(lambda: [*table(dial), ["PM"], *table(dial, EVENING)[1:]], PEAKS),
    "two peaks side by side": Way(
        lambda: [[*a, "", *b] for a, b in zip(table(), table(times=EVENING), strict=True)], PEAKS
    ),
    "two junctions side by side": Way(
        lambda: [
            [*a, *[""] * (14 - len(a)), *b]
            for a, b in zip(*([[SITES[j]], *block(j)] for j in SITES), strict=True)
        ]
    ),
    "tables of crossings and totals below": Way(
        lambda: each_site(lambda j: [[SITES[j]], *block(j), *crossings(j)])
    ),
    "a row of units": Way(lambda: [table()[0], ["hhmm", "", *["veh"] * 12], *table()[1:]]),
    "a row of dashes": Way(lambda: [table()[0], ["-"] * 14, *table()[1:]]),
    "full-width digits": Way(lambda: text(table()).replace("1", "\uff11")),
    "numbered columns": Way(lambda: [table()[0], ["", "", *range(1, 13)], *table()[1:]]),
    "numbered rows": Way(
        lambda: each_site(
            lambda j: [
                [SITES[j]],
                ["No.", "Name", "Time", *COLUMNS],
                *([n, "Ann", clock(t), *counts(t, j)] for n, t in enumerate(MORNING, start=1)),
            ]
        )
    ),
    "an average day": with_first_column("Day", "Average"),
    "a column that says all directions": with_first_column("Direction", "All"),
    "a column of addressees": with_first_column("To", "Engineering"),
    "flow rates in no unit": under("Traffic flow rates"),
    "one class": with_first_column("Class", "All vehicles"),
    "stars on the peak hour": timed(lambda t: clock(t) + ("*" if 435 <= t < 495 else "")),
    ":15 under its hour": timed(lambda t: f":{t % 60}" if t % 60 else am_pm(t), PEAKS),
    "7:00-15": timed(lambda t: f"{clock(t)}-{(t + 15) % 60:02}"),
    "an hour beside the interval": timed(lambda t: (t // 60, clock(t)), heading=("Hour", "Period")),
    "stamps without a year": timed(lambda t: f"5/14 {clock(t)}"),
    "stamps with the year first": timed(lambda t: f"2025 May 14 {am_pm(t)}", PEAKS),
    "NORTHBOUNDLEFT": headed(lambda way, turn: f"{BOUND[way]}{TURNS[turn]}".upper()),
    "S for straight": headed(lambda way, turn: f"{way} {turn.replace('T', 'S')}"),
    "a melted table": rows_of(
        "INTID,TIME,variable,value", lambda t, j, way, turn, n: [[j, hhmm(t), way + turn, n]]
    ),
    "a row a lane": rows_of(
        "signal_id,time,direction,movement,lane,volume",
        lambda t, j, way, turn, n: [[j, clock(t), way, turn, lane, n / 2] for lane in (1, 2)],
    ),
    "numbered classes": rows_of(
        "signal_id,time,direction,movement,vehicle_class,volume",
        lambda t, j, way, turn, n: [[j, clock(t), way, turn, *one] for one in ((2, n - 3), (9, 3))],
    ),
    "entries and exits by street and side": rows_of(
        "Time,Site,Entry,Entry Direction,Exit,Exit Direction,Volume",
        lambda t, j, way, turn, n: [
            [stamp(t), j, "Quarry Rd", LEGS[way], "Alder St", EXITS[way + turn], n]
        ],
    ),
}
