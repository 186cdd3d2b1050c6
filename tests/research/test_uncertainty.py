import pytest

from hpcsignal import Options, evaluate, solve
from hpcsignal.driver.result import record_of
from tests.support.cases import corridor
from tests.support.problems import problem_of


@pytest.fixture(scope="module")
def exact():
    return solve(corridor(signals=2, minutes=6), Options(iterations=1, bound=False))


def fresh_s(result, plan=None, **options):
    found = evaluate(result.scenario, plan or result.plan, Options(**options))
    return found.summary["samples"]["fresh_mean_delay_s"]


def test_samples_have_the_stated_errors(peachtree):
    options = Options(samples=9, departure_error_s=20, speed_error=0)
    problem = problem_of(peachtree, options)
    own, drawn = problem.nominal.traffic, problem.target.traffic
    assert drawn.departures["ready_s"].max() - own.departures["ready_s"].max() in range(15, 21)
    assert drawn.network.steps["travel_s"].max() == own.network.steps["travel_s"].max()


@pytest.mark.parametrize(("departure_s", "speed"), [(0, None), (None, 0), (0, 0), (None, None)])
def test_a_plan_is_made_for_an_error_that_is_left_at_its_default(departure_s, speed, peachtree):
    options = Options(departure_error_s=departure_s, speed_error=speed).for_scenario(peachtree)
    assert bool(options.samples) == (departure_s != speed)


def test_a_plan_is_judged_at_the_stated_errors(exact):
    assert fresh_s(exact, departure_error_s=0, speed_error=0) == exact.total_delay_s
    assert exact.total_delay_s < fresh_s(exact, departure_error_s=0, speed_error=0.3)
    assert fresh_s(exact, departure_error_s=3) < fresh_s(exact, departure_error_s=30)


def test_a_plan_for_known_demand_says_where_it_falls_behind(exact):
    margin = exact.summary["error_margin"]
    error_s = margin["departure_error_s"]
    assert 0 < error_s <= 30
    assert f"{error_s} s in departures" in margin["in_words"]
    baselines_s = [one["total_delay_s"] for one in exact.summary["baselines"].values()]
    assert fresh_s(exact, departure_error_s=error_s / 3) < min(baselines_s)
    fixed = record_of(exact).progress.baselines["fixed-time"]
    far_off = {"departure_error_s": 3 * error_s}
    assert fresh_s(exact, **far_off) > min(*baselines_s, fresh_s(exact, fixed, **far_off))


def test_a_run_warns_if_its_plan_does_not_bear_the_stated_error(exact):
    options = Options(method=lambda *_: exact.plan, departure_error_s=60, samples=2, bound=False)
    assert "does not bear the stated error" in " ".join(solve(exact.scenario, options).warnings)


def test_only_signals_that_follow_a_plan_are_judged_under_an_error(exact):
    fixed, actuated = (
        solve(exact.scenario, Options(method=method, departure_error_s=20))
        for method in ("fixed-time", "actuated")
    )
    assert fixed.summary["samples"]["fresh_mean_delay_s"] == fresh_s(fixed, departure_error_s=20)
    assert actuated.summary["samples"]["fresh_mean_delay_s"] == actuated.total_delay_s
    assert "answer the traffic as it comes" in " ".join(actuated.warnings)


@pytest.mark.long
def test_a_plan_for_an_error_is_a_tenth_better_there_than_the_exact_plan(peachtree):
    exact = solve(peachtree, Options(iterations=3, bound=False))
    robust = solve(peachtree, Options(iterations=2, bound=False, departure_error_s=10))
    judged = {"departure_error_s": 10, "seed": 7}
    assert fresh_s(robust, **judged) < 0.9 * fresh_s(exact, **judged)
