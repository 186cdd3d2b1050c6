from hpcsignal.parallel.team import Team
from hpcsignal.solvers.problem import Problem


def problem_of(scenario, options, team=None):
    team = team or Team()
    team.start(options.threads or 1)
    return Problem(team, scenario, options)
