"""The table of methods. A new one is a class under `methods/`, its parameters, and a row here."""

from functools import cache
from pkgutil import resolve_name
from typing import NamedTuple

from hpcsignal.model.own_code import names_code
from hpcsignal.model.parameters import Parameters


class MethodRow(NamedTuple):
    """Its classes are named and not imported, because most runs need no MILP solver."""

    search: str  # these two are under `hpcsignal.methods`
    own_parameters: str  # empty if it has none
    warm_up: str  # the method whose run on a tiny case compiles this one's kernels
    starts_from_plan: bool = False
    as_printed: bool = False  # implies generalized timing, with Algorithm One's maximum green
    closed_loop: bool = False
    repeats: bool = False  # its plan comes from a timing, and may pass through transient phases

    @property
    def parameters(self) -> type[Parameters]:
        return named(self.own_parameters) if self.own_parameters else Parameters

    def takes(self, option: str) -> bool:
        return option in self.parameters.names()


OWN = "FILE.py:NAME"
_OWN_ROW = MethodRow("own.method:Own", "own.parameters:OwnParameters", "hybrid")


class _Table(dict[str, MethodRow]):
    """It lists our methods, and also has a row for any name of a user's own."""

    def __missing__(self, name: str) -> MethodRow:
        if not names_code(name):
            raise KeyError(name)
        return _OWN_ROW


_ROWS = {
    "hybrid": MethodRow(
        "hybrid.method:Hybrid",
        "hybrid.parameters:HybridParameters",
        "hybrid",
        starts_from_plan=True,
    ),
    "rolling": MethodRow(
        "rolling.method:Rolling", "rolling.parameters:RollingParameters", "hybrid", closed_loop=True
    ),
    "cyclic": MethodRow(
        "cyclic.method:Cyclic", "cyclic.parameters:CyclicParameters", "cyclic", repeats=True
    ),
    "lagrangian": MethodRow(
        "lagrangian:Lagrangian",
        "paper.parameters:LagrangianParameters",
        "lagrangian",
        starts_from_plan=True,
    ),
    "paper": MethodRow(
        "paper.as_printed:Paper", "paper.parameters:PaperParameters", "paper", as_printed=True
    ),
    "paper-corrected": MethodRow(
        "paper.corrected:Corrected", "paper.parameters:CorrectedParameters", "lagrangian"
    ),
    "milp": MethodRow(
        "exact.milp:Milp", "exact.parameters:MilpParameters", "paper", starts_from_plan=True
    ),
    "maxband": MethodRow(
        "baselines.maxband:Maxband", "baselines.parameters:MaxbandParameters", "fixed-time"
    ),
    "fixed-time": MethodRow("baselines.tuned:Baseline", "", "fixed-time"),
    "actuated": MethodRow("baselines.tuned:Baseline", "", "actuated"),
    "max-pressure": MethodRow("baselines.tuned:Baseline", "", "max-pressure"),
}
METHODS = _Table(_ROWS)


@cache
def named(path: str) -> type:
    """Import a class that a row names."""
    return resolve_name(f"hpcsignal.methods.{path}")


@cache
def owners(option: str) -> list[str]:
    """List the methods that have an option among their parameters. None has a common one."""
    return [name for name in (*METHODS, OWN) if METHODS[name].takes(option)]
