import pytest

from hpcsignal import Options
from hpcsignal.model.scenario import MS
from hpcsignal.phasetime.schedule import is_legal
from hpcsignal.search.anneal import anneal
from hpcsignal.search.edits import gainful_edits, merged
from hpcsignal.search.labels import Beam
from hpcsignal.search.queue_search import sweep
from hpcsignal.search.solution import cost_ms, new_solution, switches_of
from hpcsignal.search.solver import Effort, Focus, Task, solve
from hpcsignal.search.subproblem import Span
from tests.support.cases import corridor, random_network, with_guards, with_weights
from tests.support.problems import first_schedule, problem_of, put_back, subproblem_at


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_the_incremental_loading_follows_the_standard_one_through_any_changes(first):
    # A start that is already the best of its span stays as it is.
    assert sum(map(follows_through_changes, range(first, first + 10))) >= 9


def follows_through_changes(seed):
    scenario = random_network(seed, vehicles=120, horizon_s=200, rings=False)
    scenario = with_guards(scenario, seed) if seed >= 40 else scenario
    scenario = with_weights(scenario, seed) if seed % 7 < 2 else scenario
    options = Options(
        samples=seed % 3 * (seed >= 40),
        timing=("independent", "generalized")[seed % 2],
        sequence="fixed" if seed % 3 == 0 else "free",
        max_wait_s=8 if seed % 5 == 0 else None,
    )
    problem = problem_of(scenario, options)
    before = problem.score(first_schedule(problem))
    span = Span((0, 50)[seed % 4 // 2], (150, 210)[seed % 8 // 4], 200)
    subproblem = subproblem_at(problem, before.schedule, span)
    control, able = subproblem.control, subproblem.free
    solution, timetable = new_solution(subproblem, seed)
    seen = {before.schedule.tobytes()}
    for heat_s in (30_000, 300, 30, 3) if len(able) else ():
        if not options.generalized:
            sweep(control, solution, timetable, able, Beam(), 10**12)
        anneal(control, solution, timetable, able, 30_000, heat_s * MS, heat_s * MS)
        schedule = put_back(before.schedule, switches_of(solution), span)
        assert is_legal(control, schedule)
        extra_ms = problem.score(schedule).score_ms - before.score_ms
        assert extra_ms == cost_ms(control, solution, timetable)
        seen.add(schedule.tobytes())
    return len(seen) > 1 or not len(able)


@pytest.mark.parametrize("timing", ["independent", "generalized"])
def test_the_edits_of_several_proposals_merge_into_more_than_any_one_gains(timing):
    problem = problem_of(corridor(signals=2, minutes=10), Options(timing=timing))
    before, horizon_s = problem.score(first_schedule(problem)), problem.control.horizon_s
    subproblem = subproblem_at(problem, before.schedule, Span(0, horizon_s + 9, horizon_s))
    edits = []
    for start_s in (0, 100, 350):
        focus = Focus(start_s, start_s + 200, share=1 / 3)
        own = gainful_edits(subproblem, solve(Task(subproblem, Effort(200, 3000), [1], focus)))
        assert all(start_s <= edit.from_s < edit.to_s <= start_s + 200 for edit in own)
        edits.append(own)
    switches, adopted = merged(subproblem, [edit for own in edits for edit in own])
    gain_ms = before.score_ms - problem.score(switches).score_ms
    assert is_legal(problem.control, switches)
    assert gain_ms == sum(edit.gain_ms for edit in adopted)
    assert gain_ms > max(sum(edit.gain_ms for edit in own) for own in edits) > 0


def test_a_proposal_that_loses_as_a_whole_still_gives_its_good_part():
    problem = problem_of(corridor(signals=2, minutes=15), Options())
    horizon_s = problem.control.horizon_s
    whole = Span(0, horizon_s + 9, horizon_s)

    def improved(schedule, start_s, end_s):
        focus = Focus(start_s, end_s, share=0.5)
        return solve(Task(subproblem_at(problem, schedule, whole), Effort(200, 3000), [1], focus))

    plain = first_schedule(problem)
    plan, proposal = improved(plain, 0, 500), improved(plain, 700, 800)
    assert problem.score(proposal).score_ms > problem.score(plan).score_ms
    edits = gainful_edits(subproblem_at(problem, plan, whole), proposal)
    assert any(edit.gain_ms > 0 for edit in edits)
    assert all(edit.from_s >= 700 for edit in edits)
