"""Copy a bundled scenario, or a made-up street's Synchro file or GPS traces, to a folder.

examples:
  hpcsignal example peachtree --out peachtree
  hpcsignal example synchro --out synchro
  hpcsignal example traces --out example
"""

import argparse
import shlex
from pathlib import Path

from hpcsignal.cli.messages import DONE, say

_PACKAGE = Path(__file__).parents[1]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=["peachtree", "synchro", "traces"], help="which one")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", required=True, help="a new or empty folder"
    )


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.formats.files import new_folder, replacing

    # A wheel carries its own copy of the checkout's folder.
    source = _PACKAGE / "examples" / arguments.name
    if not source.is_dir():
        source = _PACKAGE.parent / "inputs" / arguments.name
    with new_folder(arguments.out):
        for file in sorted(source.iterdir()):
            with replacing(arguments.out / file.name) as draft:
                draft.write_bytes(file.read_bytes())
    words = ["run", arguments.out, "--out", "run"]
    if arguments.name == "synchro":
        words = ["import", "utdf", arguments.out / "street.csv", "--out", "street"]
    if arguments.name == "traces":
        files = [arguments.out / "traces.csv.gz", "--map", arguments.out / "map.osm"]
        words = ["import", "traces", *files, "--out", "street"]
    say(f"Wrote {arguments.out}. Next: hpcsignal {shlex.join(map(str, words))}")
    return DONE
