"""The size of explore.html, and how long it takes to write and to open. It needs Chromium."""

import argparse
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from benchmarks.common import ROOT, run
from hpcsignal import read_result
from hpcsignal.report.page import Report

_OFFLINE = ["--disable-background-networking", "--disable-component-update"]


def opening_s(browser: Browser, page_path: Path) -> tuple[float, float]:
    """Return the time until all plots are drawn, and the processor time of the page's thread."""
    with browser.new_context(viewport={"width": 1400, "height": 900}, offline=True) as context:
        page = context.new_page()
        tools = context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        started = time.perf_counter()
        page.set_default_timeout(120_000)
        page.goto(page_path.as_uri())
        page.wait_for_function("() => document.body.ariaBusy === 'false'")
        elapsed_s = time.perf_counter() - started
        metrics = {
            one["name"]: one["value"] for one in tools.send("Performance.getMetrics")["metrics"]
        }
        return elapsed_s, metrics["TaskDuration"]


def measure(folder: Path, page_path: Path, repeats: int) -> None:
    result = read_result(folder)
    started = time.process_time()
    left_out = Report(result).write_explorer(page_path)
    writing_s = time.process_time() - started
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=_OFFLINE
        )
        times_s = [opening_s(browser, page_path) for _ in range(repeats)]
    elapsed_s, busy_s = map(statistics.median, zip(*times_s, strict=True))
    print(
        f"{result.scenario.name}, {1 + len(result.summary.get('baselines', ()))} plans: "
        f"{page_path.stat().st_size / 1e6:.1f} MB, written in {writing_s:.1f} s of processor time, "
        f"open in {elapsed_s:.1f} s with its thread busy for {busy_s:.1f} s.",
        *left_out,
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", type=Path, help="default: a new run of jobs/day.toml")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        if not arguments.runs:
            run(ROOT / "jobs" / "day.toml", work / "day", "--iterations", 1, "--no-bound")
        for one in arguments.runs or [work / "day"]:
            measure(one, work / "explore.html", arguments.repeats)
