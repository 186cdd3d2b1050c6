"""The table of methods. A new method is one class under `methods/`, and one row here."""

from typing import NamedTuple


class MethodRow(NamedTuple):
    """The class is named and not imported, because most runs need no MILP solver."""

    module: str  # under `hpcsignal.methods`
    class_name: str
    warm_up: str  # the method whose run on a tiny case compiles this one's kernels
    starts_from_plan: bool = False
    takes_samples: bool = False
    as_printed: bool = False  # implies generalized timing, with Algorithm One's maximum green
    closed_loop: bool = False
    repeats: bool = False  # its plan comes from a timing, and may pass through transient phases
    iterates: bool = False
    draws: bool = False  # whether it makes random choices
    proves: bool = False  # whether it reports a lower bound


METHODS = {
    "hybrid": MethodRow(
        "hybrid.method",
        "Hybrid",
        "hybrid",
        starts_from_plan=True,
        takes_samples=True,
        iterates=True,
        draws=True,
        proves=True,
    ),
    "rolling": MethodRow("rolling", "Rolling", "hybrid", closed_loop=True, draws=True),
    "cyclic": MethodRow(
        "cyclic.method", "Cyclic", "cyclic", repeats=True, iterates=True, draws=True
    ),
    "lagrangian": MethodRow(
        "lagrangian", "Lagrangian", "lagrangian", starts_from_plan=True, iterates=True, proves=True
    ),
    "paper": MethodRow("paper.as_printed", "Paper", "paper", as_printed=True, iterates=True),
    "milp": MethodRow(
        "exact.milp", "Milp", "paper", starts_from_plan=True, draws=True, proves=True
    ),
    "maxband": MethodRow("baselines.maxband", "Maxband", "fixed-time"),
    "fixed-time": MethodRow("baselines.tuned", "Baseline", "fixed-time"),
    "actuated": MethodRow("baselines.tuned", "Baseline", "actuated"),
    "max-pressure": MethodRow("baselines.tuned", "Baseline", "max-pressure"),
}
