"""How long a decision of closed-loop control takes, and what `rolling` achieves."""

import sys
import time
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.common import PEACHTREE
from hpcsignal import Controller, Options, read_scenario, solve
from hpcsignal.compile.synthetic import Recipe, synthetic

_FILLING_S = 300


def decisions_ms(recipe: Recipe, seconds: int) -> Any:
    """Time each decision of `rolling`, once the network has filled."""
    times_s, step = [], Controller.step

    def timed(controller: Controller, vehicles: Any, **more: Any) -> Any:
        started = time.perf_counter()
        lights = step(controller, vehicles, **more)
        times_s.append(time.perf_counter() - started)
        return lights

    Controller.step = timed
    options = Options(method="rolling", sees="turns", range_m=200)
    solve(replace(synthetic(recipe), horizon_s=seconds), options)
    Controller.step = step
    return 1000 * np.percentile(times_s[_FILLING_S:], [50, 99])


def main() -> None:
    for rows, columns, seconds in ((1, 7, 1800), (15, 15, 550)):
        median_ms, slow_ms = decisions_ms(Recipe(rows, columns, peaks=False, seed=1), seconds)
        print(
            f"{rows * columns} signals: {median_ms:.1f} ms, at the 99th percentile {slow_ms:.1f} ms"
        )
    for folder in (PEACHTREE, *sys.argv[1:]):
        print(
            f"{folder}: {solve(read_scenario(folder), Options(method='rolling')).total_delay_s:,} s"
        )


if __name__ == "__main__":
    main()
