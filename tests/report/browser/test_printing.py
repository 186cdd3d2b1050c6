"""The reports in Chromium, on paper. `make test-browser` installs what these tests need."""

import re
import subprocess
from pathlib import Path

import pytest

from hpcsignal.formats.scenario_writer import write_scenario
from tests.report.pages import (
    LAGGING,
    LEADING,
    LONGER,
    RETIMED,
    by_hand,
    counts_text,
    evenly_split,
    named_street,
)
from tests.support.cases import PEACHTREE, corridor
from tests.support.problems import tune
from tests.support.utdf import LANES, changed

pytestmark = pytest.mark.long

FAULTS = Path(__file__).with_name("faults.js").read_text("utf-8")
# Between the margins that client.css sets, in the browser's 96 pixels an inch.
WIDTHS_PX = {"Letter": 710, "A4": 688}
LONG_NAMES = (
    "WWWWWWWW MMMMMMMM WWWWWWWWWW Memorial Parkway Frontage Road",
    "Unbroken" * 14,
    "12345th Avenue Northeast",
    "Zürcher Straße",
    "A",
)


def faults(browser, path, paper="A4", spoil=None):
    size = {"width": WIDTHS_PX[paper], "height": 1000}
    # Without the bypass, the page's own policy would keep the check's script out.
    with browser.new_context(viewport=size, bypass_csp=True) as context:
        page = context.new_page()
        page.emulate_media(media="print")
        page.set_content(spoil(path.read_text("utf-8")) if spoil else path.read_text("utf-8"))
        return page.evaluate(FAULTS)


def printed(browser, path, paper):
    """Return the text of each sheet of paper."""
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(path.as_uri())
        pdf = page.pdf(format=paper)
    done = subprocess.run(["pdftotext", "-layout", "-", "-"], input=pdf, capture_output=True)
    return [" ".join(text.split()) for text in done.stdout.decode().split("\f")[:-1]]


def assert_prints(browser, path, sheets):
    for paper in WIDTHS_PX:
        assert faults(browser, path, paper) == []
        pages = printed(browser, path, paper)
        assert "Prepared by" in pages[0]
        whole = [
            text for text in pages if "The offset refers to" in text and "overflows its" in text
        ]
        assert len(whole) == sheets


@pytest.fixture
def crowded(imported, cli, tmp_path, monkeypatch):
    """Long names, junctions close together on a long street, overloads and five plans."""
    monkeypatch.setattr("tests.support.utdf.BLOCKS_FT", (900, 150, 150, 30_000, 150, 900))
    lanes = LANES | {"EBL": (1, 0, 250, 1770, 5, 2, 1400), "NBL": (1, 0, 120, 1770, 3, 8, 2400)}
    text = named_street(5, main="Boulevard of " + "Very " * 9 + "Long Names", across=LONG_NAMES)
    text = changed(text, "Timeplans", "Control Type", 5, 0, 2)
    scenario = imported(text, counts=counts_text(5, quarters=5, lanes=lanes)).folder
    plans = {
        (signal, 900 * plan): (19 * signal, splits_s)
        for signal in range(1, 6)
        for plan, splits_s in enumerate((LEADING, LONGER, LAGGING, LONGER, LEADING))
    }
    return by_hand(cli, scenario, plans, tmp_path / "crowded")


def test_a_crowded_report_and_its_comparison_print_cleanly(
    browser, crowded, imported, cli, tmp_path
):
    assert_prints(browser, crowded / "report.html", sheets=25)
    other = by_hand(cli, imported(named_street()).folder, RETIMED, tmp_path / "other")
    cli("report", crowded, "--against", other)
    assert_prints(browser, crowded / "comparison.html", sheets=25)


def test_a_searchs_report_prints_cleanly_with_or_without_rings(
    browser, imported, cli, tmp_path, monkeypatch
):
    quick = {"annealing": ((8, 32),), "actuated_annealing": ((8, 32),), "units": 4}
    tune(monkeypatch, cyclic=quick)
    for scenario, signals in ((imported(named_street()).folder, 3), (PEACHTREE, 4)):
        run, flags = tmp_path / f"run{signals}", ("--iterations", 1, "--days", 2)
        cli("run", scenario, "--method", "cyclic", *flags, "--out", run, report=True)
        assert "Delay against cycle" in (run / "report.html").read_text()
        assert_prints(browser, run / "report.html", signals)


def test_a_corridor_too_long_for_one_diagram_goes_on_in_another(browser, cli, tmp_path):
    scenario = corridor(signals=40, minutes=3)
    write_scenario(tmp_path / "street", scenario)
    run = evenly_split(cli, tmp_path / "street", tmp_path / "run")
    assert_prints(browser, run / "report.html", sheets=40)
    assert (
        sum("Time-space diagram" in one for one in printed(browser, run / "report.html", "A4")) == 2
    )


def test_the_check_finds_each_kind_of_fault(browser, crowded, cli, monkeypatch):
    page = crowded / "report.html"

    def kinds(css="", spoil=None):
        found = faults(browser, page, spoil=spoil or (lambda text: f"{text}<style>{css}</style>"))
        return {fault.partition(":")[0] for fault in found}

    assert not kinds()
    assert "broken number" in kinds("td { white-space: normal; word-break: break-all; width: 1em }")
    assert "off the page" in kinds(".name { overflow-wrap: normal }")
    assert "overlap" in kinds("h2 { margin-top: -1.2em }")
    assert "overlap" in kinds(
        spoil=lambda text: re.sub(r'font-size="[\d.]+"', 'font-size="19"', text)
    )
    # These two are within the time-space diagram, which is an image.
    for name, value, kind in (
        ("spread", lambda wanted, *_: wanted, "overlap"),
        ("width_em", lambda text: 2, "out of its frame"),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(f"hpcsignal.report.band_diagram.{name}", value)
            cli("report", crowded)
        assert kind in kinds()
