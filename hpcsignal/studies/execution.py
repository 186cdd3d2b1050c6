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
from hpcsignal.formats.job import Job
from hpcsignal.formats.run_folder import REPORT, RunFolder
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.stop import Interrupted, stop_requested
from hpcsignal.studies.identity import scenario_digest
from hpcsignal.studies.keys import Case
from hpcsignal.studies.ledger import DONE, FAILED
from hpcsignal.sumo.day import Day, config_for
from hpcsignal.sumo.drive import drive_apart
from hpcsignal.sumo.trials import SumoTrial

_NO_FIGURES = ("options", "scenario_path", "stage_s", "batches", "observed", "plans")
_OF_A_BASELINE = ("total_delay_s", "mean_delay_s")
_OF_THE_SEARCH = ("method", "iterations", "stop_reason", "ranks", "threads", "solve_s")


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
            record |= {"status": DONE, "figures": _figures(pool, order)}
        except Interrupted:
            record["status"] = INTERRUPTED
        except InputError as error:
            record |= {"status": FAILED, "cause": str(error)}
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            record |= {
                "status": FAILED,
                "cause": f"{error!r}, in {where.name}, line {where.lineno}",
            }
        records.append(record | {"run_s": time.perf_counter() - started})
    return records


def _figures(pool: RankPool, order: Order) -> dict[str, Any]:
    case: Case = cloudpickle.loads(order.case)
    options = case.options(order.seed)
    job = case.job
    scenario = job.adapted(_scenario(job.scenario, order.scenario_digest), options.seed)
    result = _searched(pool, order, job, scenario, options) if case.searches else None
    if result and case.controller is None:
        summary = result.summary
    else:
        options = replace(options, threads=options.threads or pool.cores)
        summary = _judged_in_sumo(case, scenario, options, result)
    if order.store == "figures":
        shutil.rmtree(order.folder, ignore_errors=True)
    return dict(_flattened(summary))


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
    folder = RunFolder(order.folder, fresh=False)
    start_from = job.read_start(scenario)
    try:
        earlier = folder.earlier_run(scenario, options, start_from, warn=lambda _: None)
    except InputError:  # a checkpoint that was damaged only costs its work
        folder = RunFolder(order.folder, fresh=True)
        earlier = None
    watcher = Watcher(on_checkpoint=folder.save, checkpoint_every_s=job.checkpoint_every_s)
    result = Run(pool, scenario, options, start_from, earlier).finish(watcher)
    stopped = result.summary["stop_reason"] == INTERRUPTED
    if stopped or order.store != "figures":
        folder.publish(result)
    if stopped:
        raise Interrupted
    if order.store == "reports":
        from hpcsignal.report.page import Report

        report = Report(result)
        report.write_page(order.folder / REPORT)
        report.write_plots(order.folder / "plots", "png")
    return result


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
        elif isinstance(value, list | tuple):
            yield prefix + key, " ".join(map(str, value))
        else:
            yield prefix + key, value
