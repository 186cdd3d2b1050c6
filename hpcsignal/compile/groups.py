"""A job's phase groups and listed durations, added to the tables."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from hpcsignal.compile.stages import FREE, Control, may_change
from hpcsignal.errors import InputError, suggestion
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import Scenario
from hpcsignal.signals.rules import UNLIMITED


def with_groups(control: Control, scenario: Scenario, options: Options) -> Control:
    for entry in options.durations:
        control = _with_durations(control, scenario, entry)
    # A group takes its own greens as its phases' limits, so all are checked before any is made.
    for steps in [_parse_group(control, scenario, group) for group in options.phase_groups]:
        control = _with_group(control, steps)
    return control


def _with_durations(control: Control, scenario: Scenario, entry: Any) -> Control:
    """Appendix A: restrict one phase to the greens listed."""
    stage, greens_s = _parse_step(control, scenario, entry, "durations")
    row = control.stages[stage]
    if row["listed"]:
        raise InputError(f"durations lists {dict(entry['phase'])} twice. Join the two lists.")
    row["first_listed"] = len(control.listed_s)
    row["listed"] = len(greens_s)
    row["min_green_s"] = greens_s[0]
    row["max_green_s"] = greens_s[-1]
    return control._replace(listed_s=np.append(control.listed_s, greens_s).astype(np.int32))


def _parse_group(control: Control, scenario: Scenario, group: Any) -> list[tuple[int, list[int]]]:
    if not isinstance(group, list | tuple) or len(group) < 2:
        raise InputError("Each of phase_groups must be a list of at least two steps.")
    steps = [_parse_step(control, scenario, step, "phase_groups") for step in group]
    if any(len(greens_s) > 1 for _, greens_s in steps):
        raise InputError("A step of a phase group has one green_s, not a list.")
    return steps


def _with_group(control: Control, steps: list[tuple[int, list[int]]]) -> Control:
    """Fig. 2: whenever the group's first phase starts, the whole group follows."""
    if control.stages["following"][steps[0][0]] != FREE:
        raise InputError("Two phase groups start with the same phase. Keep one of them.")
    for position, ((before, _), (after, _)) in enumerate(pairwise(steps), start=2):
        changes = enumerate(zip(control.local[before], control.local[after], strict=True))
        if before == after or not all(
            phase == following or may_change(control, signal, phase, following)
            for signal, (phase, following) in changes
        ):
            cause = "breaks the fixed sequence, or makes a yellow trap"
            cause = "repeats the step before" if before == after else cause
            raise InputError(f"Step {position} of a phase group {cause}. Change that step.")

    bases = [stage for stage, _ in steps]
    chain = [bases[0], *range(len(control.stages), len(control.stages) + len(steps) - 1)]
    stages = np.concatenate([control.stages, control.stages[bases[1:]]])
    stages["following"][chain] = [*chain[1:], FREE]
    stages["listed"][chain] = 0
    stages["min_green_s"][chain] = stages["max_green_s"][chain] = [s[0] for _, s in steps]
    control.cohorts["stages"] = len(stages)
    local = np.concatenate([control.local, control.local[bases[1:]]])
    clearances = np.concatenate([control.clearances, control.clearances[bases[1:]]])
    return control._replace(stages=stages, local=local, clearances=clearances)


def _parse_step(control: Control, scenario: Scenario, step: Any, key: str) -> tuple[int, list[int]]:
    if not isinstance(step, Mapping) or {*step} != {"phase", "green_s"}:
        raise InputError(
            f'{key} holds {step!r}. Write {{ phase = {{ SIGNAL = "PHASE" }}, green_s = ... }}.'
        )
    stage = _named_stage(control, scenario, step["phase"], key)
    greens_s = step["green_s"] if isinstance(step["green_s"], list | tuple) else [step["green_s"]]
    least, most = control.stages[["min_green_s", "max_green_s"]][stage].item()
    if not greens_s or any(type(s) is not int or not least <= s <= most for s in greens_s):
        limits = f"from {least}" + (f" to {most}" if most < UNLIMITED else "")
        raise InputError(
            f"{key} gives {dict(step['phase'])} a green_s of {step['green_s']!r}. "
            f"Use whole seconds {limits}, or change the limits in phases.csv."
        )
    return stage, sorted({*greens_s})


def _named_stage(control: Control, scenario: Scenario, phase: Any, key: str) -> int:
    if not isinstance(phase, Mapping) or not phase:
        raise InputError(f"{key} has phase = {phase!r}. Write a table of signal ids and phase ids.")
    named = {}
    for signal_id, phase_id in phase.items():
        if signal_id not in scenario.signal_ids:
            hint = suggestion(str(signal_id), scenario.signal_ids)
            raise InputError(f"{key} names the unknown signal {signal_id!r}.{hint}")
        signal = scenario.signal_ids.index(signal_id)
        if str(phase_id) not in (
            known := scenario.phase_ids(signal)[: control.signals["phases"][signal]]
        ):
            raise InputError(f"{key}: signal {signal_id!r} has no phase {phase_id!r}. Use {known}.")
        named[signal] = known.index(str(phase_id))
    signals = control.signals
    owners = {*signals["cohort"][list(named)].tolist()}
    if len(owners) > 1:
        raise InputError(f"{key} names several signals in one phase. Use generalized timing.")
    changing = (signals["cohort"] == min(owners)) & (signals["phases"] > 1)
    for signal in np.flatnonzero(changing).tolist():
        if signal not in named:
            raise InputError(
                f"{key}: the phase {dict(phase)} leaves out signal "
                f"{scenario.signal_ids[signal]!r}. A generalized phase names every signal."
            )
    offset = sum(signals["stride"][signal] * local for signal, local in named.items())
    return int(control.cohorts["first_stage"][min(owners)] + offset)
