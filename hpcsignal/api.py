"""`solve`, and the other public names, gathered. Import them from `hpcsignal` itself."""

import sys
from collections.abc import Callable
from typing import Any

from hpcsignal.control.loops.layout import Loop
from hpcsignal.control.messages import Light, LoopEvent, Seen
from hpcsignal.control.predictive.controller import Controller
from hpcsignal.driver.assess import evaluate
from hpcsignal.driver.result import Result, Step
from hpcsignal.driver.run import Run, Watcher
from hpcsignal.driver.warm_up import warm_up
from hpcsignal.errors import InputError
from hpcsignal.formats.plan_csv import read_plan, write_plan
from hpcsignal.formats.run_folder import read_result
from hpcsignal.formats.scenario_folder import read_scenario
from hpcsignal.methods.checks import checked_arguments
from hpcsignal.model.options import Options
from hpcsignal.model.plan import Plan
from hpcsignal.model.scenario import Scenario
from hpcsignal.parallel.pool import RankPool
from hpcsignal.research.learning import gym_env, parallel_env
from hpcsignal.research.simulator import Simulator
from hpcsignal.studies.study import study
from hpcsignal.sumo.live import SumoControl


def solve(
    scenario: Scenario,
    options: Options | None = None,
    *,
    start_from: Plan | None = None,
    on_step: Callable[[Step], None] | None = None,
    comm: Any = None,
) -> Result:
    """Optimise a scenario's signals. Nothing is written to disk but compiled code.

    With an mpi4py communicator, every rank of it must call this. Rank 0's arguments count, and
    every rank gets the result, or the same `InputError`.
    """
    pool = RankPool(comm)

    def lead() -> Result:
        chosen = checked_arguments(scenario, options)
        run = Run(pool, scenario, chosen, start_from)
        warm_up(pool, chosen, announce=lambda message: print(message, file=sys.stderr))
        return run.finish(Watcher(on_step or Watcher.on_step))

    return pool.led_by(lead)
