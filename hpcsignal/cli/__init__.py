"""The `hpcsignal` command. A verb's module imports heavy libraries only once it runs."""

import argparse
import os
import time
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from hpcsignal import __version__
from hpcsignal.cli.messages import BAD_INPUT, error, show_logged_warnings
from hpcsignal.errors import InputError
from hpcsignal.formats.files import naming_a_full_disk
from hpcsignal.heap import tune_collector
from hpcsignal.parallel.world import INTERRUPTED_TWICE, claim_process, launched_rank

_VERBS = (
    "run",
    "study",
    "control",
    "evaluate",
    "check",
    "example",
    "generate",
    "import_",
    "export",
    "replay",
    "report",
    "scale",
)


class _Parser(argparse.ArgumentParser):
    """Reports a wrong command line as any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hpcsignal",
        description="Signal timings for a corridor or grid, from its vehicles' "
        "paths and departures.",
        epilog="Start with: hpcsignal example peachtree --out peachtree",
    )
    parser.add_argument("--version", action="version", version=f"hpcsignal {__version__}")
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")
    for verb in _VERBS:
        module = import_module(f"hpcsignal.cli.{verb}")
        summary, _, example = (module.__doc__ or "").partition("\n\n")
        verb_parser = verbs.add_parser(
            verb.rstrip("_"),
            help=summary,
            description=summary,
            epilog=example,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.configure(verb_parser)
        verb_parser.set_defaults(main=module.main)
    return parser


def _uses_all_ranks(parsed: argparse.Namespace) -> bool:
    if parsed.verb == "import":
        return parsed.kind == "traces"
    return parsed.verb in ("run", "study", "replay")


def main(arguments: Sequence[str] | None = None) -> int:
    # Nothing here multiplies large matrices, and idle BLAS threads would compete with the ranks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments is None:
        claim_process()
        tune_collector()
        show_logged_warnings()
    leader = launched_rank() == 0
    try:
        parsed = build_parser().parse_args(arguments)
        with naming_a_full_disk():
            return parsed.main(parsed) if leader or _uses_all_ranks(parsed) else 0
    except InputError as problem:
        if leader:
            error(str(problem))
        else:
            # A launcher may end the job when one rank fails, before rank 0 has said why.
            time.sleep(1)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED_TWICE
