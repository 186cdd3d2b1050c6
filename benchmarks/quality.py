"""Delay, bound and time to a good plan, on two ranks. Give it more scenario folders to try them."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.common import PEACHTREE, ROOT, run
from hpcsignal import read_result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "more", nargs="*", metavar="SCENARIO[=DELAY]", help="DELAY is a figure to beat"
    )
    parser.add_argument("--time-limit", default=40)
    arguments = parser.parse_args()
    cases = [(PEACHTREE, [], "5111"), (PEACHTREE, ["--no-permissive"], "11051")]
    cases.append((ROOT / "jobs" / "corridor.toml", [], ""))
    cases += [(Path(text.partition("=")[0]), [], text.partition("=")[2]) for text in arguments.more]
    for scenario, flags, target in cases:
        with tempfile.TemporaryDirectory() as out:
            summary = run(
                scenario, Path(out), "--time-limit", arguments.time_limit, *flags, ranks=2
            )
            history = read_result(out).history
        # The history holds objectives, so the final plan's switch penalties are allowed for.
        near_s = 1.03 * float(target or summary["total_delay_s"]) + summary["phase_changes"]
        reached = next(
            (f"{step.solve_s:.1f} s" for step in history if step.objective_s <= near_s), "never"
        )
        baselines = ", ".join(
            f"{name} {own['total_delay_s']:,}" for name, own in summary["baselines"].items()
        )
        print(
            f"{' '.join([scenario.name, *flags])}: delay {summary['total_delay_s']:,} s, "
            f"{summary['unfinished']} unfinished, bound {summary['lower_bound_s']:,.0f} s "
            f"({1 - summary['gap']:.0%} of the objective), within 3% of "
            f"{target or 'its own'} after "
            f"{reached}; {baselines}",
            flush=True,
        )


if __name__ == "__main__":
    main()
