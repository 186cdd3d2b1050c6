"""From files of traces and a map to a scenario, step by step. This runs on rank 0."""

import html
import tempfile
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hpcsignal.driver.assess import alone, assess
from hpcsignal.driver.result import OWN_PLAN, record_of
from hpcsignal.driver.run import Run, Watcher
from hpcsignal.driver.warm_up import warm_up
from hpcsignal.errors import InputError, listed
from hpcsignal.formats.counts.reader import CountFiles
from hpcsignal.formats.estimate_json import write_estimate
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.sumo.config import PROGRAMS, ROUTES, TYPES, Source, write_elements
from hpcsignal.sumo.demand import Trip
from hpcsignal.sumo.importer import KnownRun, import_sumo
from hpcsignal.sumo.network import link_id
from hpcsignal.sumo.reference_run import RUN_OUT_S
from hpcsignal.traces.before_after import BeforeAndAfter, before_and_after, period_in, period_of
from hpcsignal.traces.clock import Choice, local_clock
from hpcsignal.traces.completion import completed
from hpcsignal.traces.counts import penetration_by, read_counts
from hpcsignal.traces.days import RecordedDays, days_of, without_stray_days
from hpcsignal.traces.demand import route_elements, trips_of, type_elements
from hpcsignal.traces.estimate import Estimate, SignalEstimate
from hpcsignal.traces.evidence import lights_of
from hpcsignal.traces.files import files_named
from hpcsignal.traces.network import MapChoice, MapNetwork, network_for
from hpcsignal.traces.penetration import Penetration, estimated_penetration
from hpcsignal.traces.performance import modelled
from hpcsignal.traces.pooling import Say, matched_probes, read_points
from hpcsignal.traces.probes import Probes
from hpcsignal.traces.programs import (
    Setup,
    observation_of,
    programs_of,
    setups_of,
    with_known_timing,
)
from hpcsignal.traces.roads import RoadGraph, RoadNames, road_graph
from hpcsignal.traces.signals import SignalFindings, findings_of
from hpcsignal.traces.tracks import Selection

_QUICK_RETIMING = Options(method="cyclic", iterations=1, days=2)


@dataclass(frozen=True)
class TraceRequest:
    """What the user asks to have imported."""

    files: list[Path]
    map: MapChoice
    choice: Choice
    zone: ZoneInfo | None = None
    penetration: float | None = None
    counts: CountFiles | None = None
    timing: Path | None = None
    before: Path | None = None


class ImportedTraces(NamedTuple):
    """The scenario, and all that its report shows."""

    scenario: Scenario
    estimate: Estimate
    probes: Probes
    graph: RoadGraph
    names: RoadNames
    street_names: dict[str, str]  # by edge
    study: BeforeAndAfter | None


def import_traces(pool: RankPool, request: TraceRequest, folder: Path, say: Say) -> ImportedTraces:
    """The points wait in `folder`, which every rank can reach, and are gone afterwards."""
    files = files_named(request.files)
    request.map.check()
    before = request.before and period_in(request.before)
    notes = Counter[str]()
    warnings = list[str]()
    pool.start(threads=None)
    with tempfile.TemporaryDirectory(prefix=".work-", dir=folder.absolute()) as name:
        work = Path(name)
        spool = read_points(pool, files, work, say)
        say(f"Read {spool.counts.sum():,} points from {len(files):,} file(s).")
        network = network_for(request.map, spool, work, notes, warnings)
        setups = setups_of(network.net, network.path)
        counts = request.counts and read_counts(request.counts, setups, notes, warnings)
        graph, names = road_graph(network.net)
        clock = local_clock(spool.zones, request.zone, warnings)
        selection = Selection(clock, request.choice, request.map.area, network.to_map)
        probes = matched_probes(pool, spool, selection, graph, names, say)
        _require_visits(probes)
        probes = without_stray_days(probes, request.choice)
        days = days_of(probes.trips["depart_s"], request.choice)
        probes = completed(probes, graph)
        notes += spool.notes + probes.notes
        say(f"Matched {len(probes.trips):,} trips on {len(days.dates):,} day(s).")
        if request.timing:
            setups = with_known_timing(setups, request.timing, days.from_s)
        findings = findings_of(pool, probes, setups, graph, names, days)
        setups |= {name: setups[name]._replace(timing=one.timing) for name, one in findings.items()}
        guessed = np.isin(names.edge_ids, [*(network.guessed_lanes or ())])
        on_guessed_lanes = guessed[graph.arcs["before"][probes.visits["turn"]]].mean()
        queues = [one.queues for one in findings.values()]
        penetration = estimated_penetration(queues, on_guessed_lanes)
        if counts:
            penetration = penetration_by(counts, probes.visits, days, graph, names)
        elif request.penetration:
            penetration = _given(request.penetration, penetration, warnings)
        trips = trips_of(probes, days, penetration.share, graph, names, notes)
        scenario = _written(folder, work, network, setups, trips, days, notes)
    signals = _signals(scenario, setups, findings, network, graph, names)
    is_osm = network.guessed_lanes is not None
    points = int(spool.counts.sum())
    estimate = Estimate(
        days, points, len(probes.trips), penetration, signals, is_osm, +notes, warnings
    )
    content = estimate.as_json()
    study = before_and_after(before, period_of(content)) if before else None
    if before:
        warnings += study.warnings if study else ["No signal has traces both before and after."]
    write_estimate(folder, content | ({"before_and_after": study.as_json()} if study else {}))
    # netconvert escapes a name twice.
    street_names = {
        edge: html.unescape(network.net.getEdge(edge).getName()) for edge in names.edge_ids
    }
    return ImportedTraces(scenario, estimate, probes, graph, names, street_names, study)


def note_savings(pool: RankPool, imported: ImportedTraces, say: Say) -> None:
    """Retime the street quickly, to see at which signals that would save the most."""
    warm_up(pool, _QUICK_RETIMING, say)
    result = Run(pool, imported.scenario, _QUICK_RETIMING).finish(Watcher())
    intervals = record_of(result).intervals
    savings_s = (intervals["field_plan"].delay_s - intervals[OWN_PLAN].delay_s).sum(axis=0)
    for name, saving_s in zip(imported.scenario.signal_ids, savings_s.tolist(), strict=False):
        imported.estimate.signals[name].saving_s = saving_s


def _require_visits(probes: Probes) -> None:
    causes = listed("Left out", probes.notes)
    if not len(probes.trips):
        raise InputError(
            f"No trace follows the map's roads.{causes} Check that the traces do not miss the map, "
            "that they have a point at least every minute, and the days and hours."
        )
    if not len(probes.visits):
        raise InputError(
            f"None of the {len(probes.trips):,} trips passes a signal of the map.{causes}"
        )


def _given(share: float, estimated: Penetration, warnings: list[str]) -> Penetration:
    if not estimated.low / 1.5 <= share <= estimated.high * 1.5:
        warnings.append(
            f"--penetration is {share:.1%}, but the queues suggest {estimated.low:.1%} to "
            f"{estimated.high:.1%}. It is the share of one day's vehicles that leave a trace."
        )
    return Penetration(share, share, share, "given")


def _written(
    folder: Path,
    work: Path,
    network: MapNetwork,
    setups: dict[str, Setup],
    trips: list[Trip],
    days: RecordedDays,
    notes: Counter[str],
) -> Scenario:
    """Make a SUMO scenario, and import that as any other."""
    until_s = days.to_s + 3 * RUN_OUT_S
    routes = write_elements(work / ROUTES, "routes", route_elements(trips))
    programs = write_elements(
        work / PROGRAMS, "additional", programs_of(setups, days.from_s, until_s)
    )
    types = write_elements(work / TYPES, "additional", type_elements(trips))
    source = Source(network.path, [routes], [types, programs], days.from_s)
    known = None
    if all(setup.as_written is None for setup in setups.values()):
        known = KnownRun(network.net, observation_of(setups, days.from_s, until_s), trips)
    scenario, its_notes = import_sumo(source, folder.resolve().name, folder, known=known)
    notes += its_notes
    return scenario


def _signals(
    scenario: Scenario,
    setups: dict[str, Setup],
    findings: dict[str, SignalFindings],
    network: MapNetwork,
    graph: RoadGraph,
    names: RoadNames,
) -> dict[str, SignalEstimate]:
    """Set what the probes found beside what the model does under the same timing."""
    signals = {
        name: SignalEstimate(setups[name], findings.get(name), [])
        for name in sorted({*scenario.signal_ids, *findings})
    }
    letters = {}
    for arc, turn in names.turns.items():
        if signal := signals.get(turn.signal_id):
            edge, onward = (names.edge_ids[graph.arcs[end][arc]] for end in ("before", "after"))
            letters[link_id(edge, onward)] = lights_of(signal.timing.steps, turn.lights)
            if edge in (network.guessed_lanes or ()) and edge not in signal.guessed_lanes:
                signal.guessed_lanes.append(edge)
    at_signals = {scenario.links.ids[link] for link in np.flatnonzero(scenario.links.signal >= 0)}
    letters = {link: lights for link, lights in letters.items() if link in at_signals}
    assert scenario.field_plan
    enter_s = assess(alone(replace(scenario, samples=0), Options()), scenario.field_plan).enter_s
    timings = {name: one.timing for name, one in signals.items()}
    for name, performance in modelled(scenario, enter_s, timings, letters).items():
        signals[name].modelled = performance
    return signals
