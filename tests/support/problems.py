from dataclasses import replace

import numpy as np

from hpcsignal.lagrangian.decomposition import Dual, next_proof
from hpcsignal.lagrangian.signal_problem import SignalProblem
from hpcsignal.lagrangian.tuning import BoundTuning
from hpcsignal.methods.hybrid.cuts import Cuts
from hpcsignal.methods.problem import Problem
from hpcsignal.methods.tuning import Tuning
from hpcsignal.parallel.pool import RankPool
from hpcsignal.phasetime.any_path import any_legal_path
from hpcsignal.phasetime.schedule import between, in_order
from hpcsignal.search.subproblem import SpanCutter, subproblem_of


def problem_of(scenario, options, pool=None):
    pool = pool or RankPool()
    pool.start(options.threads or 1)
    return Problem(pool, scenario, options)


def signal_problem_of(scenario, options, pool=None):
    problem = problem_of(scenario, options, pool)
    return SignalProblem(problem.pool, problem.network, problem.control)


def tune(patch, **changes):
    """Give every run that names no tuning this one, such as hybrid={"city_signals": 5}."""
    usual = Tuning()
    parts = {name: replace(getattr(usual, name), **values) for name, values in changes.items()}
    patch.setattr("hpcsignal.methods.problem.Tuning", lambda: Tuning(**parts))


def proven_s(scenario, options, rounds=0, wishes=None, layered=None, pool=None, **tuning):
    """Return the best bound up to some round. Or prove one for `wishes(shape)` as multipliers."""
    pool = pool or RankPool()
    pool.start(options.threads or 1)
    if layered is not None:
        tuning["least_of_layers"] = 10**9 if layered else 0
    problem = Problem(pool, scenario, options, Tuning(bound=BoundTuning(**tuning)))
    dual, bounds_ms = Dual(), []
    while dual.rounds <= rounds:
        dual, bound_ms = problem.decomposition.step(dual)
        bounds_ms.append(bound_ms)
    if wishes:
        dual = dual._replace(rounds=next_proof(dual.rounds), mean=wishes(dual.mean.shape))
        return problem.decomposition.step(dual)[1] / 1000
    return max(bounds_ms) / 1000


def first_schedule(problem):
    cohorts = range(len(problem.control.cohorts))
    return np.concatenate([any_legal_path(problem.control, index) for index in cohorts])


def setting_of(problem):
    return Cuts(problem).setting


def subproblem_at(problem, schedule, span):
    state = problem.load(schedule, [span.start_s])[1].states[span.start_s]
    cutter = SpanCutter(problem.control, schedule, problem.target.traffic.departures)
    return subproblem_of(setting_of(problem), cutter.cut(state, span))


def put_back(schedule, switches, span):
    before, after = between(schedule, 0, span.start_s), between(schedule, span.end_s, 10**9)
    return in_order([before, between(switches, span.start_s, span.end_s), after])
