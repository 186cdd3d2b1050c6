"""The report of an import of traces."""

from pathlib import Path
from typing import NamedTuple

from hpcsignal.report.page import write_html
from hpcsignal.report.style import styled
from hpcsignal.report.trace_plots import folded_traces, trace_map
from hpcsignal.traces.clock import date_of, on_the_clock
from hpcsignal.traces.estimate import SignalEstimate
from hpcsignal.traces.importer import ImportedTraces
from hpcsignal.traces.wording import how_to_correct, penetration_in_words, timing_in_words

_MOST_PLOTS = 40


class _Row(NamedTuple):
    """A signal on the page."""

    number: int
    id: str
    streets: str
    signal: SignalEstimate
    timing: str
    plots: dict[str, str]  # by image, when its plan starts


def write_traces_report(path: Path, imported: ImportedTraces) -> None:
    estimate = imported.estimate
    ranked = sorted(estimate.signals, key=lambda name: -_at_stake_s(estimate.signals[name]))
    numbers = {name: at + 1 for at, name in enumerate(ranked)}
    streets = _streets(imported)
    rows = []
    with styled():
        figures = {"map": trace_map(imported, numbers)}
        for name, number in numbers.items():
            signal = estimate.signals[name]
            rows.append(
                _Row(number, name, streets.get(name, ""), signal, timing_in_words(signal), {})
            )
            for at, plan in enumerate(signal.timing.plans):
                if signal.findings and plan.has_cycle and len(figures) <= _MOST_PLOTS:
                    figures[f"{number}-{at}"] = folded_traces(imported, signal.findings, at)
                    rows[-1].plots[f"{number}-{at}"] = on_the_clock(plan.from_s)
    days = estimate.days
    write_html(
        path,
        "traces.html",
        figures,
        scenario=imported.scenario,
        estimate=estimate,
        dates=[*map(date_of, days.dates.tolist())],
        clock=[on_the_clock(days.from_s), on_the_clock(days.to_s)],
        penetration=penetration_in_words(estimate.penetration),
        correcting=how_to_correct(estimate),
        rows=rows,
        study=imported.study,
        most_plots=_MOST_PLOTS,
    )


def _at_stake_s(signal: SignalEstimate) -> float:
    if signal.saving_s is not None:
        return signal.saving_s
    return signal.modelled.vehicles * signal.modelled.delay_s if signal.modelled else -float("inf")


def _streets(imported: ImportedTraces) -> dict[str, str]:
    """Name each signal by the streets that lead to it."""
    found = dict[str, set[str]]()
    for arc, turn in imported.names.turns.items():
        edge_id = imported.names.edge_ids[imported.graph.arcs["before"][arc]]
        found.setdefault(turn.signal_id, set()).add(imported.street_names[edge_id])
    return {name: " & ".join(sorted(streets - {""})[:2]) for name, streets in found.items()}
