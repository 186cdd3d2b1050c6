"""One run of a study, on whichever rank or group of ranks it was given to."""

import shutil
import time
import traceback
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from hpcsignal import __version__
from hpcsignal.compile.synthetic import Recipe
from hpcsignal.driver.result import Result
from hpcsignal.driver.run import INTERRUPTED, Run, Watcher
from hpcsignal.errors import InputError
from hpcsignal.formats.files import clear_drafts
from hpcsignal.formats.job import Job
from hpcsignal.formats.run_folder import REPORT, RunFolder
from hpcsignal.model.demand import another_day
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.stop import Interrupted, stop_requested
from hpcsignal.studies.histories import kept_steps
from hpcsignal.studies.identity import require_unchanged, scenario_digest
from hpcsignal.studies.keys import Case
from hpcsignal.studies.ledger import DONE, FAILED
from hpcsignal.studies.run_warnings import caught_warnings
from hpcsignal.sumo.day import Day, config_for
from hpcsignal.sumo.drive import drive_apart
from hpcsignal.sumo.trials import SumoTrial

_NO_FIGURES = ("options", "scenario_path", "stage_s", "batches", "observed", "plans")
_OF_A_BASELINE = ("total_delay_s", "mean_delay_s")
_OF_THE_SEARCH = ("method", "iterations", "stop_reason", "ranks", "threads", "solve_s")
_LONGEST_CAUSE = 1000


class Order(NamedTuple):
    """One run, as it is sent to a rank."""

    key: str
    case_number: int
    case: bytes  # packed, for it may hold a user's function
    scenario_digest: str
    seed: int | None
    folder: Path  # for its checkpoint, and for its files if they are stored
    store: str


def carry_out(pool: RankPool, orders: list[Order]) -> list[dict[str, Any]]:
    """Return each run's record. A run that fails has its cause there, and stops no other."""
    records = []
    for order in orders:
        started = time.perf_counter()
        record: dict[str, Any] = {"key": order.key, "case": order.case_number, "store": order.store}
        try:
            if stop_requested():
                raise Interrupted
            record |= {"status": DONE, **_figures(pool, order)}
        except Interrupted:
            record["status"] = INTERRUPTED
        except InputError as error:
            record |= {"status": FAILED, "cause": _on_one_line(str(error))}
        except (Exception, SystemExit) as error:  # a user's method may call sys.exit
            where = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{_on_one_line(repr(error))}, in {where.name}, line {where.lineno}"
            record |= {"status": FAILED, "cause": cause}
        records.append(record | {"run_s": time.perf_counter() - started})
    return records


def _on_one_line(cause: str) -> str:
    words = " ".join(cause.split())
    return words if len(words) <= _LONGEST_CAUSE else f"{words[:_LONGEST_CAUSE]} …"


def _figures(pool: RankPool, order: Order) -> dict[str, Any]:
    """Return the figures of a run's record, and its history if it iterated."""
    with caught_warnings() as caught:
        summary, result = _summary(pool, order)
    summary["warnings"] = [*dict.fromkeys([*summary["warnings"], *caught])]
    if order.store == "figures":
        shutil.rmtree(order.folder, ignore_errors=True)
    figures = {"figures": dict(_flattened(summary))}
    steps = kept_steps(result.history) if result else []
    return {**figures, "history": steps} if steps else figures


def _summary(pool: RankPool, order: Order) -> tuple[dict[str, Any], Result | None]:
    case: Case = cloudpickle.loads(order.case)
    for file, expected in case.code_files.items():
        require_unchanged(file, expected)
    options = case.options(order.seed)
    job = case.job
    scenario = _scenario(job.scenario, order.scenario_digest)
    if case.new_day:
        scenario = another_day(scenario, options.seed)
    scenario = job.adapted(scenario, options.seed)
    result = None
    if case.plan:
        result = case.plan.evaluated(scenario, options)
        _store(order, RunFolder(order.folder, fresh=True), result)
    elif case.has_a_plan:
        result = _searched(pool, order, job, scenario, options)
    if result and case.controller is None:
        return result.summary | _with_error(result), result
    options = replace(options, threads=options.threads or pool.cores)
    return _judged_in_sumo(case, scenario, options, result), result


def _with_error(result: Result) -> dict[str, Any]:
    """Return a vehicle's mean delay under the stated errors, on samples that no search has seen."""
    summary = result.summary
    if not result.options.states_error:
        return {}
    total_s = summary["samples"]["fresh_mean_delay_s"]
    return {"with_error": {"mean_delay_s": total_s / summary["vehicles"]}}


def _judged_in_sumo(
    case: Case, scenario: Scenario, options: Options, result: Result | None
) -> dict[str, Any]:
    """Every measure is SUMO's. Of a search, only how it ran is kept, and what it claimed."""
    day = Day(scenario, config_for(scenario), case.routes, case.end_s)
    trial = SumoTrial(
        day, case.controller, options.seed, options, result, case.signals, case.other_day
    )
    summary = drive_apart(trial).as_summary()
    summary |= {"scenario": scenario.name, "seed": options.seed, "version": __version__}
    summary.setdefault("warnings", [])
    if result:
        summary |= {key: result.summary[key] for key in _OF_THE_SEARCH}
        summary["model_mean_delay_s"] = result.summary["mean_delay_s"]
        summary["warnings"] = result.warnings + summary["warnings"]
    return summary


def _searched(
    pool: RankPool, order: Order, job: Job, scenario: Scenario, options: Options
) -> Result:
    """Run as `hpcsignal run` does. A checkpoint lets a long run outlast the job that began it."""
    options = options.for_scenario(scenario)
    clear_drafts(order.folder)
    folder = RunFolder(order.folder, fresh=False)
    start_from = job.read_start(scenario)
    try:
        earlier = folder.earlier_run(scenario, options, start_from, warn=lambda _: None)
    except InputError:  # a checkpoint that was damaged only costs its work
        folder = RunFolder(order.folder, fresh=True)
        earlier = None
    watcher = Watcher(on_checkpoint=folder.save, checkpoint_every_s=job.checkpoint_every_s)
    result = Run(pool, scenario, options, start_from, earlier).finish(watcher)
    if result.summary["stop_reason"] == INTERRUPTED:
        folder.publish(result)
        raise Interrupted
    _store(order, folder, result)
    return result


def _store(order: Order, folder: RunFolder, result: Result) -> None:
    if order.store != "figures":
        folder.publish(result)
    if order.store == "reports":
        from hpcsignal.report.page import Report

        report = Report(result)
        report.write_page(order.folder / REPORT)
        for kind in ("png", "pdf"):
            report.write_plots(order.folder / "plots", kind)


@lru_cache(2)
def _scenario(source: Path | Recipe, expected: str) -> Scenario:
    scenario = Job(source).read_scenario()
    if scenario_digest(scenario) != expected:
        raise InputError(f"{source}: it has changed since the study began. Start the study again.")
    return scenario


def _flattened(summary: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Name each figure by its keys, joined with dots."""
    for key, value in summary.items():
        if key in _NO_FIGURES or value is None:
            continue
        if isinstance(value, dict):
            if prefix == "baselines.":
                value = {name: value[name] for name in _OF_A_BASELINE}
            yield from _flattened(value, f"{prefix}{key}.")
        elif key == "warnings":
            yield prefix + key, "\n".join(value)
        elif isinstance(value, list | tuple):
            yield prefix + key, " ".join(map(str, value))
        else:
            yield prefix + key, value
