"""Guessing how long a run will take, before any has been timed. Only the order matters."""

import math

from hpcsignal.model.options import Options
from hpcsignal.model.own_code import names_code
from hpcsignal.studies.keys import Case
from hpcsignal.sumo.trials import OF_PROGRAMS

# All times are rough seconds for this many links driven, summed over the vehicles.
_VISITS = 5000
# An iteration's time, and the usual count of iterations.
_ITERATING = {
    "hybrid": (0.4, 15),
    "cyclic": (0.5, 20),
    "lagrangian": (0.05, 200),
    "paper": (0.05, 200),
    "paper-corrected": (0.05, 200),
}
_WHOLE_S = {"rolling": 3, "milp": 100}
_BASELINE_S = 0.05
_SUMO_PROGRAM_S = 2
_SUMO_CLOSED_LOOP_S = 8


def guess_s(case: Case, options: Options, visits: float) -> float:
    size = visits / _VISITS
    seconds = 0.0
    if case.has_a_plan:
        seconds = size * _BASELINE_S if case.plan else _search_s(options, size)
    if case.controller in OF_PROGRAMS:
        seconds += size * _SUMO_PROGRAM_S
    elif case.controller is not None:
        seconds += size * _SUMO_CLOSED_LOOP_S
    return seconds


def _search_s(options: Options, size: float) -> float:
    method = "hybrid" if names_code(options.method) else options.method
    if method not in _ITERATING:
        return size * _WHOLE_S.get(method, _BASELINE_S)
    if options.time_limit_s and not options.iterations:
        return options.time_limit_s
    each_s, usual = _ITERATING[method]
    seconds = size * each_s * (options.iterations or usual) * (options.samples or 1)
    return min(seconds, options.time_limit_s or math.inf)
