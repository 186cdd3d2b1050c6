"""Running a plan in SUMO beside SUMO's own controllers, on the same routes and seeds."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hpcsignal.driver.assess import evaluate
from hpcsignal.driver.result import Result
from hpcsignal.errors import InputError
from hpcsignal.formats.scenario_writer import write_scenario
from hpcsignal.loading.controllers.cabinets import with_timing_in_force
from hpcsignal.model.layout import has_lanes
from hpcsignal.model.methods import METHODS
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.worker import Worker
from hpcsignal.parallel.world import outside_any_world
from hpcsignal.sumo.building.scenario import write_sumo_scenario
from hpcsignal.sumo.building.wiring import Wiring, sumo_id
from hpcsignal.sumo.config import CONFIG, PROGRAMS, Source, read_config
from hpcsignal.sumo.drive import COUNTS, TRIPS
from hpcsignal.sumo.exporter import programs_in_force, write_programs
from hpcsignal.sumo.outcome import QUIET, output_flags, read_outcome
from hpcsignal.sumo.tools import run_tool
from hpcsignal.sumo.witness import RUN_OUT_S

CLOSED_LOOP = "closed_loop"


class Subject(NamedTuple):
    """What is replayed: a scenario, and perhaps a run of it."""

    scenario: Scenario
    result: Result | None = None

    @property
    def repeats(self) -> bool:
        return bool(self.result and METHODS[self.result.options.method].repeats)

    @property
    def vehicle_ids(self) -> set[str]:
        ids = self.scenario.vehicles.ids
        return {*map(sumo_id, ids)} if has_lanes(self.scenario) else {*ids}

    @property
    def claimed_gain(self) -> float | None:
        """The run's gain over the field plan: on unseen days if it repeats, or else on its own."""
        summary = self.result.summary if self.result else {}
        field_s = summary.get("baselines", {}).get("field_plan", {}).get("mean_delay_s")
        if self.repeats or not field_s:
            return summary.get("unseen_days", {}).get("gain")
        return 1 - summary["mean_delay_s"] / field_s

    def notes(self) -> list[str]:
        """Say where SUMO's signals are not those of the scenario."""
        return programs_in_force(Wiring(self.scenario))[1] if has_lanes(self.scenario) else []

    def model_delays_s(self) -> dict[str, float | None]:
        if self.result:
            summary = self.result.summary
            field = summary.get("baselines", {}).get("field_plan", {})
            return {"plan": summary["mean_delay_s"], "shipped": field.get("mean_delay_s")}
        plan = with_timing_in_force(self.scenario, Options()).field_plan
        return {"shipped": evaluate(self.scenario, plan).summary["mean_delay_s"]} if plan else {}


class _Trial(NamedTuple):
    name: str
    seed: int
    config: Path | None
    sight: Options


def replay(
    pool: RankPool,
    subject: Subject,
    config: Path | None,
    seeds: int,
    controllers: Sequence[str],
    sight: Options,
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each controller's outcome. SUMO writes only to temporary folders.

    With no configuration, each trial builds one from the scenario's lanes, for ranks may share no
    disk.
    """
    if config and not any(path.name == PROGRAMS for path in read_config(config).additional):
        raise InputError(f"{config}: use the {CONFIG} that `import sumo` or `export sumo` wrote.")
    pool.start(threads=None)
    pool.hold("subject", subject)
    names = list(dict.fromkeys(controllers))
    trials = [
        _Trial(name, seed + 1, config and config.absolute(), sight)
        for name in names
        for seed in range(seeds)
    ]
    costs_s = [3 if trial.name == CLOSED_LOOP else 1 for trial in trials]
    runs = pool.map("baselines", _try, trials, costs_s)
    model_s = subject.model_delays_s()
    for number, name in enumerate(names):
        by_seed = runs[number * seeds : (number + 1) * seeds]
        failure = next((run for run in by_seed if "failed" in run), None)
        if failure and name == "plan":
            raise InputError(failure["failed"])
        yield name, (failure or _summed(by_seed)) | {"model_mean_delay_s": model_s.get(name)}


def _try(worker: Worker, trial: _Trial) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as work:
        try:
            run = _control if trial.name == CLOSED_LOOP else _simulate
            return run(worker.held["subject"], trial, Path(work))
        except InputError as error:
            return {"failed": str(error)}


def _prepare(name: str, subject: Subject, source: Source, work: Path) -> tuple[Path, list[Path]]:
    """Return the network and the additional files under which a controller runs."""
    if name == "plan" and subject.result:
        write_programs(work / "plan.add.xml", subject.result)
        return source.net, [*source.additional, work / "plan.add.xml"]
    if name == "shipped":
        return source.net, source.additional
    others = [path for path in source.additional if path.name != PROGRAMS]
    if name == "webster":
        cycles, offsets = work / "cycles.add.xml", work / "offsets.add.xml"
        net = source.net
        if subject.scenario.rings.ids and not has_lanes(subject.scenario):
            net = _rebuilt(net, "static", work)  # SUMO's tool cannot read its NEMA programs
        inputs = ("-n", net, "-r", source.routes[0])
        one_cycle = ("--begin", subject.scenario.start_time_s, "--unified-cycle")
        run_tool("tlsCycleAdaptation.py", *inputs, *one_cycle, "-o", cycles, folder=work)
        run_tool("tlsCoordinator.py", *inputs, "-a", cycles, "-o", offsets, folder=work)
        return net, [*others, cycles, offsets]
    return _rebuilt(source.net, name, work), others


def _rebuilt(net: Path, kind: str, work: Path) -> Path:
    """Have netconvert give each signal a program of its own making."""
    path, flags = work / f"{kind}.net.xml", ("--tls.rebuild", "--tls.default-type", kind)
    run_tool("netconvert", "-s", net, *flags, "-o", path, folder=work)
    return path


def _simulate(subject: Subject, trial: _Trial, work: Path) -> dict[str, Any]:
    scenario, records = subject.scenario, (work / "trips.xml", work / "counts.xml")
    if (config := trial.config) is None:
        config = work / CONFIG
        write_sumo_scenario(work, scenario)
    net, additional = _prepare(trial.name, subject, read_config(config), work)
    end_s = scenario.start_time_s + int(scenario.vehicles.depart_s[-1]) + RUN_OUT_S
    flags = ["-c", config, "-n", net, "-a", ",".join(map(str, additional)), "--end", end_s]
    run_tool("sumo", *flags, *output_flags(*records), *QUIET, "--seed", trial.seed, folder=work)
    return read_outcome(*records, subject.vehicle_ids)


def _control(subject: Subject, trial: _Trial, work: Path) -> dict[str, Any]:
    """One process runs one libsumo, so each seed gets a process of its own."""
    sight, out = trial.sight, work / "out"
    write_scenario(work / "scenario", subject.scenario)
    words = [sys.executable, "-m", "hpcsignal", "control", work / "scenario", "--out", out]
    words += ["--seed", trial.seed, "--no-report", "--threads", 1]
    words += ["--sees", sight.sees, "--share", sight.share]
    words += ["--sequence", subject.result.options.sequence] if subject.result else []
    words += ["--config", trial.config] if trial.config else []
    words += ["--range", sight.range_m] if sight.range_m else []
    done = subprocess.run(
        list(map(str, words)), env=outside_any_world(), capture_output=True, text=True
    )
    if done.returncode:
        raise InputError(done.stderr.strip().removeprefix("error: "))
    return read_outcome(out / TRIPS, out / COUNTS, subject.vehicle_ids)


def _summed(runs: list[dict[str, Any]]) -> dict[str, Any]:
    delays_s = [run["mean_delay_s"] for run in runs]
    return {
        "mean_delay_s": statistics.fmean(delays_s),
        "std_delay_s": statistics.stdev(delays_s) if len(runs) > 1 else None,
        **{key: sum(run[key] for run in runs) for key in ("teleports", "collisions", "unfinished")},
        "seeds": runs,
    }
