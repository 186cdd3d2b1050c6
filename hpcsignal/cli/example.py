"""Copy a bundled scenario to a folder.

example:
  hpcsignal example peachtree --out peachtree
"""

import argparse
import shlex
from pathlib import Path

from hpcsignal.cli.messages import DONE, say

_PACKAGE = Path(__file__).parents[1]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=["peachtree"], help="the scenario")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", required=True, help="a new or empty folder"
    )


def main(arguments: argparse.Namespace) -> int:
    from hpcsignal.formats.files import replacing, require_empty

    # A wheel carries its own copy of the checkout's folder.
    source = _PACKAGE / "examples" / arguments.name
    if not source.is_dir():
        source = _PACKAGE.parent / "inputs" / arguments.name
    require_empty(arguments.out)
    for file in sorted(source.iterdir()):
        with replacing(arguments.out / file.name) as draft:
            draft.write_bytes(file.read_bytes())
    say(f"Wrote {arguments.out}. Next: hpcsignal run {shlex.quote(str(arguments.out))} --out run")
    return DONE
