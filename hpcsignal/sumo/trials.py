"""One day in SUMO under one controller: the controllers' names, and what each stands for."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from hpcsignal.control.max_pressure import MaxPressure
from hpcsignal.control.repeating import RepeatingControl
from hpcsignal.control.ring_stepper import RingBarrier
from hpcsignal.control.rules import Rule, load_rule, names_a_rule
from hpcsignal.driver.result import Result
from hpcsignal.errors import InputError, suggestion
from hpcsignal.model.options import Options
from hpcsignal.model.scenario import LONGEST_HORIZON_S
from hpcsignal.sumo.config import PROGRAMS, Source
from hpcsignal.sumo.day import Day
from hpcsignal.sumo.exporter import repeating_timings, write_programs
from hpcsignal.sumo.tools import run_tool

PLAN = "plan"
SHIPPED = "shipped"
WEBSTER = "webster"
CLOSED_LOOP = "closed_loop"
MAX_PRESSURE = "max_pressure"
OF_SUMO = ("actuated", "delay_based", WEBSTER)
OF_PROGRAMS = (PLAN, SHIPPED, *OF_SUMO)
CONTROLLERS = (*OF_PROGRAMS, CLOSED_LOOP, MAX_PRESSURE)


@dataclass(frozen=True)
class SumoTrial:
    """All that a drive needs. It can be sent to another process."""

    day: Day
    controller: str | Rule  # one of CONTROLLERS, the whole path of FILE.py:NAME, or a rule itself
    seed: int
    options: Options = field(default_factory=lambda: Options(method="rolling"))
    result: Result | None = None  # for PLAN
    signals: tuple[str, ...] | None = None  # those that closed loop runs, if not all
    other_day: bool = False  # whether closed loop is set up on other vehicles than it meets
    watched: bool = False  # whether each movement is measured too

    @property
    def is_closed_loop(self) -> bool:
        return self.controller not in OF_PROGRAMS

    @property
    def is_imported(self) -> bool:
        """Whether the network is the user's own, and was not built from lanes."""
        return any(self.day.scenario.phases.sumo_states)

    @property
    def runs_our_rings(self) -> bool:
        """An imported network's actuated programs are SUMO's, which is how that street runs."""
        actuated = self.day.scenario.rings.actuated
        return actuated and not self.is_imported and self.controller not in OF_SUMO

    @property
    def is_stepped(self) -> bool:
        """Whether Python has anything to do while SUMO runs."""
        has_incidents = len(self.day.scenario.incidents) > 0
        return self.is_closed_loop or self.watched or self.runs_our_rings or has_incidents

    def rule(self) -> Rule | type | None:
        """Return the rule of closed loop, or None for our own search."""
        if not isinstance(self.controller, str):
            return self.controller
        if names_a_rule(self.controller):
            return load_rule(self.controller, Path())
        return MaxPressure if self.controller == MAX_PRESSURE else None


def checked_controller(name: str, folder: Path) -> str:
    """Return a controller as a trial takes it. A rule's file is looked for from a folder."""
    if names_a_rule(name):
        load_rule(name, folder)
        place, _, attribute = name.rpartition(":")
        return f"{(folder / place).resolve()}:{attribute}" if place.endswith(".py") else name
    if (plain := name.replace("-", "_")) not in CONTROLLERS:
        raise InputError(
            f"The controller {name!r} is none of {', '.join(CONTROLLERS)}, and no FILE.py:NAME."
            f"{suggestion(name, CONTROLLERS)}"
        )
    return plain


def ring_controller(trial: SumoTrial, signal_ids: list[str], start_s: int) -> RingBarrier | None:
    """Return the controller of those of some signals that are actuated in a trial, if any is."""
    if not trial.runs_our_rings:
        return None
    scenario = trial.day.scenario
    control = RepeatingControl(scenario, trial.result.options if trial.result else Options())
    signals = [one for one in control.signals if one.actuated and one.name in signal_ids]
    if trial.result:
        timings = repeating_timings(trial.result, control.signals)
    else:
        timings = {signal.number: signal.existing_plans() for signal in signals}
    seconds = range(start_s, start_s + 2 * LONGEST_HORIZON_S)
    cycles = [
        signal.cycles(timings[signal.number], seconds.stop)
        for signal in signals
        if signal.number in timings
    ]
    return RingBarrier(control, cycles, seconds) if cycles else None


def with_its_programs(trial: SumoTrial, source: Source, work: Path) -> Source:
    """Return the day's files, with the signal programs of the trial's controller."""
    if trial.result:
        plan = work / "plan.add.xml"
        write_programs(plan, trial.result, with_actuated=not trial.runs_our_rings)
        return replace(source, additional=[*source.additional, plan])
    if trial.controller not in OF_SUMO:
        return source
    others = [path for path in source.additional if path.name != PROGRAMS]
    if trial.controller == WEBSTER:
        return _with_websters_programs(trial, replace(source, additional=others), work)
    return replace(source, net=_rebuilt(source.net, str(trial.controller), work), additional=others)


def _with_websters_programs(trial: SumoTrial, source: Source, work: Path) -> Source:
    cycles = work / "cycles.add.xml"
    offsets = work / "offsets.add.xml"
    net = source.net
    if trial.day.scenario.rings.ids and trial.is_imported:
        net = _rebuilt(net, "static", work)  # SUMO's tool cannot read its NEMA programs
    inputs = ("-n", net, "-r", source.routes[0])
    one_cycle = ("--begin", source.begin_s, "--unified-cycle")
    run_tool("tlsCycleAdaptation.py", *inputs, *one_cycle, "-o", cycles, folder=work)
    run_tool("tlsCoordinator.py", *inputs, "-a", cycles, "-o", offsets, folder=work)
    return replace(source, net=net, additional=[*source.additional, cycles, offsets])


def _rebuilt(net: Path, kind: str, work: Path) -> Path:
    """Have netconvert give each signal a program of its own making."""
    path = work / f"{kind}.net.xml"
    flags = ("--tls.rebuild", "--tls.default-type", kind)
    run_tool("netconvert", "-s", net, *flags, "-o", path, folder=work)
    return path
