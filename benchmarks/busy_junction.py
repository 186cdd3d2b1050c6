"""Write a busy junction for SUMO, whose left turns share a lane and have a protected phase too."""

import argparse
from pathlib import Path

from hpcsignal.sumo.config import Source, write_config
from hpcsignal.sumo.tools import run_tool

# Clockwise from the north: each arm's end, and its vehicles an hour.
ARMS = {"n": (0, 250, 850), "e": (250, 0, 650), "s": (0, -250, 750), "w": (-250, 0, 550)}
# By how many arms further it leaves, a turn's share: left, straight and right.
TURNS = {1: 0.2, 2: 0.65, 3: 0.15}
# An arm's lights are those of its right turn, its two lanes straight on, and its left turn.
STEPS = (("GGGg", 30), ("yyyg", 3), ("rrrG", 6), ("rrry", 3))


def write_junction(folder: Path) -> Path:
    names = [*ARMS]
    nodes = ['<node id="J" x="0" y="0" type="traffic_light"/>']
    edges = []
    flows = []
    for number, (name, (x, y, volume_vph)) in enumerate(ARMS.items()):
        nodes.append(f'<node id="{name}" x="{x}" y="{y}"/>')
        edges.append(f'<edge id="from_{name}" from="{name}" to="J" numLanes="2" speed="13.89"/>')
        edges.append(f'<edge id="to_{name}" from="J" to="{name}" numLanes="2" speed="13.89"/>')
        for further, share in TURNS.items():
            to = names[(number + further) % len(names)]
            flows.append(
                f'<flow id="{name}{further}" from="from_{name}" to="to_{to}"'
                f' end="1800" period="exp({volume_vph * share / 3600:.4f})" departLane="best"/>'
            )
    states = [(f"{lights}rrrr" * 2, time_s) for lights, time_s in STEPS]
    states += [(f"rrrr{lights}" * 2, time_s) for lights, time_s in STEPS]
    phases = [f'<phase duration="{time_s}" state="{state}"/>' for state, time_s in states]
    program = ['<tlLogic id="J" type="static" programID="0" offset="0">', *phases, "</tlLogic>"]
    files = {"nodes": nodes, "edges": edges, "tlLogics": program, "routes": flows}
    for root, lines in files.items():
        (folder / f"{root}.xml").write_text("\n".join([f"<{root}>", *lines, f"</{root}>"]))
    inputs = ("-n", "nodes.xml", "-e", "edges.xml", "-i", "tlLogics.xml")
    run_tool("netconvert", *inputs, "--no-turnarounds", "-o", "junction.net.xml", folder=folder)
    config = folder / "junction.sumocfg"
    write_config(config, Source(folder / "junction.net.xml", [folder / "routes.xml"], begin_s=0))
    return config


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    write_junction(folder)


if __name__ == "__main__":
    main()
