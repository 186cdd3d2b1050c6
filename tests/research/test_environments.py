import warnings
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from hpcsignal import InputError, Options, Simulator, evaluate, gym_env, parallel_env
from hpcsignal.control.fixed import FixedPlan
from hpcsignal.control.guarded import GuardedSignals
from hpcsignal.control.predictive.tuning import LiveTuning
from hpcsignal.control.repeating import with_existing_plan
from hpcsignal.control.rules import RuleController
from hpcsignal.control.wished import WishedPhases
from hpcsignal.model.builder import ScenarioBuilder
from hpcsignal.simulators.loop import simulate
from hpcsignal.simulators.queue_model import QueueModel
from tests.support.cases import junction, random_network, with_changes, with_guards
from tests.support.later_plans import with_later_plan
from tests.support.rings import ring_street

pytest.importorskip("pettingzoo")


@pytest.mark.oldest
def test_the_environments_pass_their_libraries_checks(peachtree):
    from gymnasium.utils.env_checker import check_env
    from pettingzoo.test import parallel_api_test, parallel_seed_test

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        parallel_api_test(parallel_env(peachtree, episode_s=100))
        parallel_seed_test(lambda: parallel_env(peachtree, episode_s=100))
        check_env(gym_env(peachtree), skip_render_check=True)
        check_env(gym_env(peachtree, signals=["11th"]), skip_render_check=True)


def with_crosswalk(scenario):
    links = scenario.links
    walked = np.arange(len(links.ids)) == np.argmax(links.signal >= 0)
    waits_s, flashing_s = (np.where(walked, seconds, np.nan) for seconds in (30, 1))
    return replace(scenario, links=replace(links, walk_wait_s=waits_s, flashing_s=flashing_s))


@pytest.mark.parametrize("seed", range(24))
def test_an_agents_wishes_show_what_a_rule_that_repeats_them_would(seed):
    network = with_changes(random_network(seed, horizon_s=400), seed)
    scenario = (with_guards(network, seed), ring_street(seed), with_crosswalk(network))[seed % 3]
    options = Options(method="rolling", sequence="fixed" if seed % 4 == 3 else "free")
    wanted = {}
    rule = RuleController(scenario, options, lambda _: wanted)
    agent = WishedPhases(GuardedSignals(scenario, options, LiveTuning(), sees_people=False))
    # The plain twin takes no short cut past the deadlines.
    for guard in rule.signals.guards:
        guard._leeway_s = 0
    models = [QueueModel(scenario, options) for _ in range(2)]
    rng = np.random.default_rng(seed)
    for second in range(400):
        if second % (1 + seed % 7) == 0 and (not second or rng.random() < 0.5):
            phases = [int(rng.integers(guard.phases)) for guard in rule.signals.guards]
            agent.wish(range(len(phases)), phases)
            for signal, name in enumerate(scenario.signal_ids):
                wanted[name] = scenario.phase_ids(signal)[phases[signal]]
        assert next(simulate(agent, models[0])) == next(simulate(rule, models[1])), second
    assert models[0].total_delay_s == models[1].total_delay_s


def two_signals():
    """Three vehicles drive 20 s to signal a, and 10 s on to signal b. They go at 13 m/s."""
    builder = ScenarioBuilder()
    builder.add_link("road", ("n0", "n1"), 20, 3600, 99)
    builder.add_link("block", ("n2", "n3"), 10, 3600, 99)
    for signal, nodes in (("a", ("n1", "n2")), ("b", ("n3", "n4"))):
        builder.add_link(f"{signal}_main", nodes, 1, 1800, 9, signal)
        builder.add_link(f"{signal}_side", (f"{signal}0", f"{signal}1"), 1, 1800, 9, signal)
        for street in ("side", "main"):
            builder.add_phase(signal, street, (8, 60, 3, 2), [f"{signal}_{street}"])
    for number in range(3):
        builder.add_vehicle(f"v{number}", number, ["road", "a_main", "block", "b_main"])
    return builder.build("two signals", horizon_s=100)


@pytest.mark.parametrize(
    ("reward", "waiting", "released"),
    [
        ("diff-waiting-time", -0.15, 0.3),
        ("queue", -3, 0),
        ("pressure", -3, 3),
        ("average-speed", 0, 1),
        ({"queue": 2, "pressure": 1}, -9, 3),
    ],
)
def test_observations_and_rewards_follow_the_vehicles(reward, waiting, released):
    env = parallel_env(two_signals(), reward=reward, new_days=False, episode_s=60)

    def step(phase):
        observations, rewards, *_ = env.step({"a": phase})
        pairs = zip(env.observation_labels["a"], observations["a"].tolist(), strict=True)
        return {label: round(value, 3) for label, value in pairs if value}, rewards["a"]

    env.reset()
    assert step(0)[0] == {"phase side": 1, "density a_main": round(1 / 27, 3)}  # 195 m away
    for _ in range(4):
        step(0)
    queued = {"density a_main": 0.111, "queue a_main": 0.111}
    assert step(1) == ({"phase main": 1, **queued}, pytest.approx(waiting))
    assert step(1)[1] == pytest.approx(released)


def test_a_seed_fixes_the_day_and_those_after_it(peachtree):
    env = gym_env(peachtree, episode_s=200)

    def delays_s(*seeds):
        return [env.play(lambda _: [0] * 4, seed)["mean_delay_s"] for seed in seeds]

    first = delays_s(1, None, 2)
    assert first == delays_s(1, None, 2)
    assert len({*first}) == 3


def test_a_copy_of_an_episode_goes_on_by_itself(peachtree):
    def rewards(env, phase):
        return [env.step([(phase + step // 4) % 2] * 4)[1] for step in range(20)]

    env = gym_env(peachtree)
    env.reset(seed=1)
    rewards(env, 0)
    same, other = deepcopy(env), deepcopy(env)
    assert rewards(other, 1) != rewards(same, 0) == rewards(env, 0)


def test_the_other_signals_keep_their_timing_and_the_delay_is_the_standard_loadings():
    scenario = two_signals()
    plan = Simulator(scenario).plan_from_greens({"a": [30, 10], "b": [25, 20, 20, 20]})
    env = gym_env(replace(scenario, field_plan=plan), signals="b", new_days=False, episode_s=100)
    steps = iter(range(99))
    figures = env.play(lambda _: next(steps) // 5 % 2)
    assert figures["mean_delay_s"] == evaluate(scenario, plan).summary["mean_delay_s"] > 0


@pytest.mark.parametrize("actuated", [0, 1])
@pytest.mark.parametrize("has_later_plan", [False, True])
def test_a_kept_controller_with_rings_runs_as_it_does_in_a_run(actuated, has_later_plan):
    scenario = ring_street(1, actuated=actuated)
    scenario = with_later_plan(scenario) if has_later_plan else scenario
    env = parallel_env(scenario, signals=["b"], new_days=False, episode_s=scenario.horizon_s)
    env.reset()
    episode = env._environment._episode
    seconds = simulate(episode.controller, episode.day.simulator)
    field = FixedPlan(scenario, with_existing_plan(scenario, Options()).field_plan)
    shown = [(next(seconds)["a"][:2], field.lights_at(second)["a"][:2]) for second in range(300)]
    assert [pair for pair in shown if pair[0] != pair[1]] == []


def test_the_baselines_beat_a_random_agent(peachtree):
    env = parallel_env(peachtree, episode_s=240)
    rng = np.random.default_rng(0)
    policies = "closed_loop", "max_pressure", lambda seen: {name: rng.integers(2) for name in seen}
    delays_s = [env.play(policy, seed=3)["mean_delay_s"] for policy in policies]
    assert delays_s == sorted(delays_s)


def started(env):
    env.reset()
    return env


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda one: parallel_env("inputs/peachtree"), "read_scenario"),
        (lambda one: parallel_env(one, simulator="SUMO"), "'queue' or 'sumo'"),
        (lambda one: parallel_env(one, reward="queues"), "Did you mean 'queue'"),
        (lambda one: parallel_env(one, step_s=0.5), "step_s is 0.5"),
        (lambda one: parallel_env(one, signals=["other"]), "other"),
        (lambda one: parallel_env(one, signals=0.5), "0.5"),
        (lambda one: parallel_env(one, new_days="no"), "True or False"),
        (lambda one: parallel_env(one).action_space("other"), "no agent 'other'"),
        (lambda one: started(gym_env(one)).step([[0, [1]]]), "whole number"),
        (lambda one: parallel_env(one, signals=[]), "No signal is left"),
        (lambda one: parallel_env(one, Options(speed_error=0.1)), "takes no speed_error"),
        (lambda one: parallel_env(one).step({}), "reset first"),
        (lambda one: parallel_env(one).reset(seed=-1), "seed is -1"),
        (lambda one: parallel_env(one).play("fixed"), "closed_loop, max_pressure"),
        (lambda one: started(parallel_env(one)).step({"other": 0}), "The agents are 'signal'"),
        (lambda one: started(parallel_env(one)).step({"signal": 3}), "from 0 to 2"),
        (lambda one: started(gym_env(one)).step(0.5), "whole number"),
        (lambda one: started(gym_env(one)).step([0, 0]), "each of the 1 signals"),
    ],
)
def test_a_misuse_names_its_cause(misuse, words):
    with pytest.raises(InputError, match=words):
        misuse(junction())


@pytest.mark.long
@pytest.mark.parametrize("signals", [None, ["11th"]])
def test_in_sumo_it_is_the_same_environment(signals, peachtree):
    pytest.importorskip("libsumo")
    from pettingzoo.test import parallel_api_test

    quick, strict = (
        parallel_env(peachtree, simulator=name, episode_s=200, signals=signals)
        for name in ("queue", "sumo")
    )
    assert quick.observation_labels == strict.observation_labels
    parallel_api_test(strict)
    seen = [], []
    figures = [
        env.play(lambda now, log=log: log.append(now["11th"]) or dict.fromkeys(now, 0), seed=1)
        for env, log in zip((quick, strict), seen, strict=True)
    ]
    # A network that is built from lanes has longer roads in, on which vehicles start earlier.
    assert figures[0]["vehicles"] <= figures[1]["vehicles"] < 1.1 * figures[0]["vehicles"]
    assert figures[1]["collisions"] == 0
    counts = [label.startswith(("density", "queue")) for label in quick.observation_labels["11th"]]
    assert np.corrcoef(*(np.array(log)[:, counts].ravel() for log in seen))[0, 1] > 0.6
    assert strict.play("closed_loop", seed=1)["mean_delay_s"] < figures[1]["mean_delay_s"]
    strict.reset()
    untouched = strict._environment._episode.day.simulator.untouched
    assert {*untouched} == {*peachtree.signal_ids} - {*strict.agents}
    with pytest.raises(InputError, match="only one"):
        parallel_env(peachtree, simulator="sumo").reset()
    strict.close()
