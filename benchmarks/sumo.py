"""Import, optimise and replay every SUMO scenario in a folder's subfolders, with no other flags."""

import argparse
import json
import re
import tempfile
from pathlib import Path

from benchmarks.common import hpcsignal, loading_s, run
from hpcsignal import read_result
from hpcsignal.formats.sumo.tools import run_tool


def mesoscopic_s(config: str, work: Path) -> float:
    """SUMO's own figure for its simulation loop, which leaves out reading the network."""
    flags = ("--mesosim", "--meso-junction-control", "--no-step-log", "--no-warnings", "--verbose")
    printed = run_tool("sumo", "-c", config, *flags, folder=work)
    found = re.search(r"Performance:\s+Duration: ([\d.]+)(m?)s", printed)
    return float(found[1]) / (1000 if found[2] else 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time-limit", default=30)
    parser.add_argument(
        "--controllers", nargs="+", default=["plan", "shipped", "actuated", "delay_based"]
    )
    arguments = parser.parse_args()
    for config in sorted(arguments.folder.glob("*/*.sumocfg")):
        with tempfile.TemporaryDirectory() as work:
            scenario, out = Path(work, "scenario"), Path(work, "run")
            hpcsignal("import", "sumo", config, "--out", scenario)
            summary = run(scenario, out, "--time-limit", arguments.time_limit, ranks=2)
            hpcsignal("replay", out, "--controllers", *arguments.controllers)
            outcomes = json.loads((out / "replay.json").read_text())["controllers"]
            result = read_result(out)
            theirs_s = min(mesoscopic_s(result.scenario.sumo_config, Path(work)) for _ in range(3))
        ours_s = loading_s(result.scenario, result.plan)
        print(
            f"{config.parent.name} ({summary['iterations']} iterations, model "
            f"{summary['mean_delay_s']:.1f} s)"
        )
        for name, own in outcomes.items():
            print(
                f"  {name:<12}",
                own.get("failed")
                or f"{own['mean_delay_s']:6.1f} s ± {own['std_delay_s']:.1f}, {own['teleports']} "
                f"teleports, {own['collisions']} collisions, {own['unfinished']} unfinished",
            )
        print(
            f"  loading {ours_s * 1e3:.2f} ms, mesoscopic {theirs_s * 1e3:.0f} "
            f"ms: {theirs_s / ours_s:.0f} times",
            flush=True,
        )


if __name__ == "__main__":
    main()
