"""Reading a report as its reader does, and streets to report on."""

import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

from hpcsignal import read_scenario
from tests.support.utdf import COLUMNS, LANES, street, with_records

CROSS_STREETS = ("Alder St", "Birch Rd", "Cedar Ave", "Dogwood Ln", "Elm St")


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.tree = ElementTree.TreeBuilder()

    def handle_starttag(self, tag, attrs):
        self.tree.start(tag, {name: value or "" for name, value in attrs})
        if tag in ("meta", "img"):
            self.tree.end(tag)

    def handle_endtag(self, tag):
        assert self.tree.end(tag).tag == tag

    def handle_data(self, data):
        self.tree.data(data)


def read_page(path):
    parser = _Parser()
    parser.feed(path.read_text("utf-8"))
    return parser.tree.close()


def text_of(element):
    return " ".join("".join(element.itertext()).split())


def of_class(element, name):
    return [one for one in element.iter() if name in one.get("class", "").split()]


def table_of(element, name):
    """Return the rows of a table's body, each under the text of its first cell."""
    (table,) = of_class(element, name)
    rows = ([text_of(cell) for cell in row] for row in table.findall("tr"))
    return {first: rest for first, *rest in rows}


def plot_texts(page):
    plots = (
        ElementTree.fromstring(base64.b64decode(data))
        for data in re.findall(r'base64,([^"]+)', page)
    )
    return [[text for text in plot.itertext() if text.strip()] for plot in plots]


def named_street(signals=3, main="Main St", across=CROSS_STREETS, **settings):
    text = street(signals, **settings)
    for node, name in zip(range(1, signals + 1), across, strict=False):
        text = with_records(text, "Links", node, Name=[name, name, main, main])
    return text


def counts_text(signals, quarters, lanes=LANES, first_minute=7 * 60 + 15):
    rows = [f"DATE,TIME,INTID,{','.join(COLUMNS)}"]
    volumes = ",".join(str(lanes[column][-1] // 8) for column in COLUMNS)
    for minute in range(first_minute, first_minute + 15 * quarters, 15):
        time = f"{minute // 60:02}{minute % 60:02}"
        rows += [f"03/04/2025,{time},{node},{volumes}" for node in range(1, signals + 1)]
    return "\n".join(rows) + "\n"


def timing_text(plans):
    """`plans` has, by signal and start, an offset and the splits by phase in their order."""
    rows = ["signal_id,from_s,cycle_s,controller_offset_s,phase_id,split_s"]
    for (signal, from_s), (offset_s, splits_s) in plans.items():
        cycle_s = round(sum(splits_s[phase] for phase in (1, 2, 3, 4)), 1)
        rows += [
            f"{signal},{from_s},{cycle_s},{offset_s},{phase},{split_s}"
            for phase, split_s in splits_s.items()
        ]
    return "\n".join(rows) + "\n"


def by_hand(cli, scenario, plans, out, *flags):
    timing = out.with_suffix(".csv")
    timing.write_text(timing_text(plans))
    done = cli("evaluate", scenario, timing, "--out", out, *flags, report=True)
    assert done.status == 0, done.err
    return out


def evenly_split(cli, folder, out):
    """Give each phase of a scenario without rings 25 s, with offsets 7 s apart."""
    scenario, rows = (
        read_scenario(folder),
        ["signal_id,phase_id,cycle_s,split_s,controller_offset_s"],
    )
    for signal, name in enumerate(scenario.signal_ids):
        phases = scenario.phase_ids(signal)
        cycle_s = 25 * len(phases)
        rows += [f"{name},{phase},{cycle_s},25,{7 * signal % cycle_s}" for phase in phases]
    out.with_suffix(".csv").write_text("\n".join(rows))
    assert cli("evaluate", folder, out.with_suffix(".csv"), "--out", out, report=True).status == 0
    return out


# Two cycles of 110 s, with the left turns first, and with phases 1 and 7 last.
LEADING = {1: 15.3, 2: 47.7, 5: 17.5, 6: 45.5, 3: 15, 4: 32, 7: 16.1, 8: 30.9}
LAGGING = {2: 47.7, 1: 15.3, 5: 17.5, 6: 45.5, 3: 15, 4: 32, 8: 30.9, 7: 16.1}
# And one of 130 s, with phase 5 last.
LONGER = {1: 18, 2: 60.4, 6: 58.2, 5: 20.2, 3: 16, 4: 35.6, 7: 18, 8: 33.6}
RETIMED = {(1, 0): (11.5, LEADING), (2, 0): (34, LAGGING), (3, 0): (63.2, LEADING)}
