"""Optimise a scenario's signals, or resume an unfinished run.

examples:
  hpcsignal run peachtree --out runs/first
  mpiexec -n 2 hpcsignal run jobs/peachtree.toml --out runs/long --time-limit 40
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsignal.cli.flags import add_no_report, joined_pool
from hpcsignal.cli.messages import DONE, RESUMABLE, say, warn
from hpcsignal.cli.report import refresh_report
from hpcsignal.cli.run_options import add_run_options, job_with_flags
from hpcsignal.errors import InputError
from hpcsignal.parallel.stop import catch_signals

if TYPE_CHECKING:
    from hpcsignal.driver.result import Result
    from hpcsignal.parallel.pool import RankPool

_OWN_CODE = "own_code"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "job", type=Path, metavar="JOB|SCENARIO", help="a job file or a scenario folder"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run's folder")
    parser.add_argument("--fresh", action="store_true", help="replace any run in that folder")
    add_no_report(parser)
    parser.add_argument(
        "--threads", type=int, metavar="N", help="threads a rank (default: its share of the cores)"
    )
    add_run_options(parser)


def main(arguments: argparse.Namespace) -> int:
    catch_signals()
    pool = joined_pool(arguments)
    catch_signals()  # some MPI libraries set handlers of their own as they start
    return pool.led_by(lambda: _lead(pool, arguments))


def _lead(pool: "RankPool", arguments: argparse.Namespace) -> int:
    from hpcsignal.cli.display import progress_display, show_outcome
    from hpcsignal.driver.run import INTERRUPTED, Run, Watcher
    from hpcsignal.driver.warm_up import warm_up
    from hpcsignal.formats.edits import require_unedited
    from hpcsignal.formats.files import locked
    from hpcsignal.formats.job import read_job
    from hpcsignal.formats.run_folder import RunFolder
    from hpcsignal.model.options import Options
    from hpcsignal.model.own_code import file_digests
    from hpcsignal.parallel.threads import binding_warning

    job = job_with_flags(read_job(arguments.job), arguments)
    options = Options(**job.options)
    if not (out := arguments.out or job.out):
        raise InputError("No folder is named for the results. Add --out DIR.")
    scenario = job.read_scenario()
    options = options.for_scenario(scenario)
    start_from = job.read_start(scenario)

    folder = RunFolder(out, arguments.fresh)
    digests = file_digests(options)

    def stamped(result: "Result") -> "Result":
        result.summary.update({_OWN_CODE: digests} if digests else {})
        return result

    def save(result: "Result") -> None:
        folder.save(stamped(result))

    with locked(folder.path):
        earlier = folder.earlier_run(scenario, options, start_from, warn)
        if earlier:
            require_unedited(folder.path, earlier)
            _require_same_code(out, earlier, digests)
        run = Run(pool, scenario, options, start_from, earlier)
        say(
            f"{scenario.name}: {len(scenario.signal_ids):,} signals, "
            f"{len(scenario.vehicles.ids):,} vehicles, {scenario.horizon_s:,} s"
        )
        say(f"Method {options.method} on {pool.size} rank(s), {pool.threads} thread(s) each")
        if warning := binding_warning(pool.threads, pool.cores):
            warn(warning)
        if earlier:
            say(f"Resuming from iteration {earlier.summary['iterations']}")
        warm_up(pool, options, announce=say)
        with progress_display(options) as (on_step, on_batch):
            result = run.finish(Watcher(on_step, save, job.checkpoint_every_s, on_batch))
        folder.publish(stamped(result))
        summary = result.summary
        if summary["stop_reason"] == INTERRUPTED:
            say(
                f"Interrupted. The checkpoint is in {out}; the same command, "
                "without --fresh, resumes."
            )
            return RESUMABLE
        refresh_report(arguments, out, result)
    show_outcome(result)
    say(
        f"Stopped after {summary['iterations']} iterations and "
        f"{summary['solve_s']:.1f} s: {summary['stop_reason']}"
    )
    say(f"Results are in {out}")
    return DONE


def _require_same_code(out: Path, earlier: "Result", digests: dict[str, str]) -> None:
    for option, digest in earlier.summary.get(_OWN_CODE, {}).items():
        if digests.get(option, digest) != digest:
            raise InputError(
                f"{out}: this holds a run from before the file of its {option} was edited. "
                "Choose another --out, or add --fresh to replace it."
            )
