"""What a scaling study launches: `hpcsignal run`, and then a note of what that used."""

import sys
from pathlib import Path

from hpcsignal.cli import main
from hpcsignal.cli.messages import BAD_INPUT, DONE, error
from hpcsignal.errors import InputError
from hpcsignal.parallel.world import join_world, launched_rank


def _run_and_note() -> int:
    if (status := main()) != DONE:
        return status
    from hpcsignal.parallel.usage import usage_of
    from hpcsignal.studies.scaling import write_usage

    usage = usage_of(join_world())
    try:
        if launched_rank() == 0:
            write_usage(Path(sys.argv[sys.argv.index("--out") + 1]), usage)
    except InputError as problem:
        error(str(problem))
        return BAD_INPUT
    return DONE


if __name__ == "__main__":
    sys.exit(_run_and_note())
