"""The signals' rules as the tables that kernels read. This is Algorithm One.

A *cohort* is a set of signals that share one phase-time network. Under generalized timing there
is one, with every signal; under independent timing each signal is its own. A cohort's *stages*
are its generalized phases, followed by one more for each later step of a phase group.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcsignal.errors import InputError
from hpcsignal.jit import formula, helper
from hpcsignal.model.arrays import Array, offsets, ranges, records
from hpcsignal.model.methods import METHODS
from hpcsignal.model.options import Options
from hpcsignal.model.plan import GREEN, ROW, Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import UNLIMITED, SignalRules, rules_of

FREE = -1  # no stage has to follow
MOST_GENERALIZED_PHASES = 2**16

COHORT = records("first_signal", "signals", "first_stage", "phases", "stages")
# A search chooses among a signal's first `phases`. Its lights are numbered by `all_phases`.
SIGNAL = records("cohort", "first_phase", "phases", "stride", "all_phases", "kept")
PHASE = records("min_green_s", "max_green_s", "successors", "usual")
CLEARANCE = records("yellow_s", "clearance_s")
STAGE = records(
    "min_green_s",
    "max_green_s",
    "longest_clearance_s",
    "column",  # of the changes that lead to it
    "base",  # the generalized phase that the stage shows
    "following",
    "first_listed",
    "listed",
)
# A stage's green starts. The clearance of the stage before it ends there.
SWITCH = records("cohort", "start_s", "stage")


class Control(NamedTuple):
    """Every signal's rules, as the searches read them."""

    cohorts: Array
    signals: Array
    phases: Array
    stages: Array
    local: Array  # by stage, the phase of each of its cohort's signals
    listed_s: Array  # the greens that some stages are restricted to
    clearances: Array  # by stage, and the next stage's column
    successors: Array  # by phase, those that may follow it, the nearest row first
    toward: Array  # by phase and another of its signal, the next phase on the way there
    kept: Array  # the plan of the signals that keep their timing
    kept_greens: Array  # the same, ready to paint
    startup_s: int
    horizon_s: int
    penalty_ms: int


def kept_plan(control: Control) -> Plan:
    """A plan makes its rows read-only, and numba would compile each kernel again for such rows."""
    return Plan(control.kept.copy())


def independent(control: Control) -> bool:
    """Say whether each signal is its own cohort, and no phase group binds it."""
    alone = len(control.cohorts) == len(control.signals)
    return alone and len(control.stages) == len(control.phases)


@helper
def may_last(control: Control, stage: int, green_s: int) -> bool:
    row = control.stages[stage]
    if row["listed"] == 0:
        return row["min_green_s"] <= green_s <= row["max_green_s"]
    found = False
    for index in range(row["first_listed"], row["first_listed"] + row["listed"]):
        found |= control.listed_s[index] == green_s
    return found


@helper
def clearance_of(control: Control, stage: int, following: int) -> Any:
    """Return the yellow and the whole clearance between two stages."""
    return control.clearances[stage, control.stages[following]["column"]]


@formula
def may_change(control: Control, signal: int, phase: int, following: int) -> bool:
    return control.toward[control.signals[signal]["first_phase"] + phase, following] == following


def clearances_between(control: Control, stages: Any, following: Any) -> Any:
    """Like `clearance_of`, for arrays of stages in plain Python."""
    return control.clearances[stages, control.stages["column"][following]]


def clearances_before(control: Control, switches: Array) -> Array:
    """Return the clearance that ends at each switch. A cohort's first switch has none."""
    found = clearances_between(control, np.roll(switches["stage"], 1), switches["stage"])
    found[np.diff(switches["cohort"], prepend=-1) != 0] = 0
    return found


def longest_clearance_s(control: Control) -> int:
    return int(control.stages["longest_clearance_s"].max(initial=0))


def shortest_stage_s(control: Control) -> int:
    """Return the least time from one switch to the next."""
    lengths_s = control.stages["min_green_s"] + control.clearances["clearance_s"].min(axis=1)
    return int(lengths_s.min(initial=UNLIMITED))


def plain_control(scenario: Scenario, options: Options) -> Control:
    """Return the tables before any phase group or listed duration, and with no `kept` rows yet."""
    rules = rules_of(scenario, options)
    counts = np.array([one.count for one in rules], np.int64)
    if options.generalized and math.prod(counts.tolist()) > MOST_GENERALIZED_PHASES:
        raise InputError(
            f"Generalized timing needs {math.prod(counts.tolist()):,} generalized phases for these "
            f"{len(counts)} signals, above the limit of {MOST_GENERALIZED_PHASES:,}. "
            "Use --timing independent, with method hybrid or lagrangian."
        )
    signals = np.zeros(len(rules), SIGNAL)
    signals["first_phase"] = offsets(counts)[:-1]
    signals["phases"] = counts
    signals["all_phases"] = np.diff(scenario.phases.first)
    signals["kept"] = [bool(one.kept) for one in rules]
    phases, clearances, successors, toward = _phase_tables(rules)
    if options.generalized and rules:
        signals["stride"] = counts.prod() // np.cumprod(counts)
        stages, local, clearances = _generalized_phases(
            scenario, options, signals, phases, clearances
        )
        cohorts = np.array([(0, len(rules), 0, len(stages), len(stages))], COHORT)
    else:
        signals["cohort"] = np.arange(len(rules))
        signals["stride"] = 1
        stages = np.zeros(len(phases), STAGE)
        cohorts = np.zeros(len(rules), COHORT)
        stages["min_green_s"] = phases["min_green_s"]
        stages["max_green_s"] = phases["max_green_s"]
        stages["min_green_s"][np.repeat(counts == 1, counts)] = 1
        stages["column"] = ranges(np.zeros_like(counts), counts)
        local = stages["column"][:, None].astype(np.int16)
        cohorts["first_signal"] = signals["cohort"]
        cohorts["signals"] = 1
        cohorts["first_stage"] = signals["first_phase"]
        cohorts["phases"] = cohorts["stages"] = counts
    stages["base"] = np.arange(len(stages))
    stages["following"] = FREE
    stages["longest_clearance_s"] = clearances["clearance_s"].max(axis=1)
    return Control(
        cohorts=cohorts,
        signals=signals,
        phases=phases,
        stages=stages,
        local=local,
        listed_s=np.zeros(0, np.int32),
        clearances=clearances,
        successors=successors,
        toward=toward,
        kept=np.zeros(0, ROW),
        kept_greens=np.zeros(0, GREEN),
        startup_s=scenario.startup_lost_s,
        horizon_s=scenario.horizon_s,
        penalty_ms=options.switch_penalty_ms,
    )


def _phase_tables(rules: list[SignalRules]) -> tuple[Array, Array, Array, Array]:
    """Lay the signals' rules end to end.

    A change that is not allowed gets the clearance of the usual one, so that the least and the most
    of a row are those of real changes.
    """
    shape = sum(one.count for one in rules), max((one.count for one in rules), default=1)
    phases = np.zeros(shape[0], PHASE)
    clearances = np.zeros(shape, CLEARANCE)
    successors, toward = np.full((2, *shape), -1, np.int32)
    for one, first in zip(rules, offsets([one.count for one in rules]).tolist(), strict=False):
        rows = slice(first, first + one.count)
        count = one.count
        phase = np.arange(one.count)[:, None]
        phases["min_green_s"][rows] = one.min_green_s
        phases["max_green_s"][rows] = one.max_green_s
        phases["successors"][rows] = one.allowed.sum(axis=1)
        phases["usual"][rows] = one.usual
        toward[rows, :count] = one.toward
        ahead = (phase + phase.T) % count
        allowed_first = np.argsort(~one.allowed[phase, ahead], axis=1, kind="stable")
        successors[rows, :count] = ahead[phase, allowed_first]
        following = np.repeat(np.array(one.usual)[:, None], shape[1], axis=1)
        following[:, :count] = np.where(one.allowed, phase.T, following[:, :count])
        if count > 1:
            clearances["yellow_s"][rows] = one.yellow_s[phase, following]
            clearances["clearance_s"][rows] = one.clearance_s[phase, following]
    return phases, clearances, successors, toward


def _generalized_phases(
    scenario: Scenario, options: Options, signals: Array, phases: Array, clearances: Array
) -> tuple[Array, Array, Array]:
    """Algorithm One. A signal with one phase never changes, so it sets no limit.

    A change takes the longest yellow and all-red that could end any of the phases showing.
    """
    counts = signals["phases"]
    local = (np.arange(counts.prod())[:, None] // signals["stride"] % counts).astype(np.int16)
    shown = (signals["first_phase"] + local)[:, counts > 1]
    stages = np.zeros(len(local), STAGE)
    longest = np.zeros((len(local), 1), CLEARANCE)
    stages["min_green_s"] = phases["min_green_s"][shown].min(axis=1) if shown.size else 1
    stages["max_green_s"] = phases["max_green_s"][shown].min(axis=1, initial=UNLIMITED)
    if METHODS[options.method].as_printed:
        listed_s = scenario.phases.max_green_s[(scenario.phases.first[:-1] + local)[:, counts > 1]]
        most_s = np.maximum(listed_s, phases["min_green_s"][shown]).min(axis=1, initial=UNLIMITED)
        stages["max_green_s"] = np.minimum(stages["max_green_s"], most_s)
    yellow_s, all_red_s = (
        times_s.max(axis=1)[shown].max(axis=1, initial=0, keepdims=True)
        for times_s in (clearances["yellow_s"], clearances["clearance_s"] - clearances["yellow_s"])
    )
    longest["yellow_s"] = yellow_s
    longest["clearance_s"] = yellow_s + all_red_s
    return stages, local, longest
