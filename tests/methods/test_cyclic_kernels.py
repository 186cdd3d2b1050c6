"""`cyclic`'s kernels agree with their plain twins, on signals with rings and without."""

from itertools import count

import numpy as np
import pytest

from hpcsignal import Options
from hpcsignal.compile.traffic import build_traffic
from hpcsignal.methods.cyclic.annealing import anneal
from hpcsignal.methods.cyclic.designs import Designs
from hpcsignal.methods.cyclic.flows import FlowMaker
from hpcsignal.methods.cyclic.moves import mutate, new_rng, rearrange
from hpcsignal.methods.cyclic.profiles import new_profiles, settle
from hpcsignal.methods.cyclic.split_capacity import shortfall
from hpcsignal.methods.cyclic.tables import Tables
from hpcsignal.methods.cyclic.tuning import CyclicTuning
from hpcsignal.methods.neighbours import neighbours
from hpcsignal.signals.signal import signals_of
from tests.support import plain_cyclic as plain
from tests.support.cases import corridor, random_network, with_changes, with_weights
from tests.support.rings import ring_street


def case_of(seed, grain_ds=10):
    """Return rules, flows and a first design. With whole seconds, no rounding is a near tie."""
    if seed % 3 == 0:
        pretimed = {"actuated": False, "runs_free": False}
        scenario = ring_street(seed, grain_ds, **(pretimed if seed % 2 else {}))
    elif seed % 3 == 1:
        scenario = corridor(minutes=5, seed=seed)
    else:
        networks = map(random_network, count(10 * seed))
        scenario = next(one for one in networks if np.diff(one.phases.first).max() > 2)
        scenario = with_weights(with_changes(scenario, seed), seed)
    options, tuning = Options(method="cyclic"), CyclicTuning()
    tables = Tables(scenario, options, signals_of(scenario, options), tuning)
    in_step = np.array([not signal.runs_free for signal in tables.signals], np.int32)
    vehicles = np.arange(len(scenario.vehicles.ids))
    # Over a round time, a queue may be just as long as makes a stop, and rounding would decide.
    flows = FlowMaker(scenario, tables.caps, in_step, tuning).flows(vehicles, 601)
    flows.rows["least_cap"][::2] = flows.rows["all"][::2] / 0.3
    rules = tables.rules(flows)
    designs = Designs(tables, tuning, neighbours(build_traffic(scenario)))
    cycles_s = designs.cycles_s(rules)
    return rules, flows, designs.webster(rules, cycles_s[: 1 + seed % 5][-1], lean=False)


def as_lists(design):
    return design.clocks.tolist(), design.slots.tolist()


def walk(rules, design, rng, moves):
    """Make random moves with the kernels and with their twins. Yield each legal design."""
    draws, tuned = plain.Draws(rng), np.flatnonzero(rules.signals["tuned"]).tolist()
    for number in range(moves):
        fast, slow, signal = design.copied(), design.copied(), tuned[number % len(tuned)]
        if number % 7 or rules.signals["may_drop"][signal]:
            legal = mutate(rules, fast, signal, rng, 12)
            assert plain.mutate(rules, slow, signal, draws, 12) == legal
        else:
            legal = rearrange(rules, fast, signal, rng)
            assert plain.rearrange(rules, slow, signal, draws) == legal
        assert draws.state == rng[0]
        if legal:
            assert as_lists(fast) == as_lists(slow)
            design = fast
            yield design


@pytest.mark.parametrize("seed", range(30))
def test_the_moves_are_those_of_their_twins(seed):
    rules, _, design = case_of(seed, grain_ds=1)
    reached = {design.slots.tobytes() for design in walk(rules, design, new_rng(seed), 600)}
    assert len(reached) > 5


@pytest.mark.parametrize("seed", range(30))
def test_the_estimate_is_that_of_its_twin(seed):
    rules, flows, first = case_of(seed)
    for design in [first, *walk(rules, first, new_rng(seed), 200)][::25]:
        profiles, twin = new_profiles(flows, design), plain.Estimate(rules, flows, design)
        assert settle(rules, flows, design, profiles) == pytest.approx(twin.settle(), rel=1e-3)
        assert profiles.costs[0] == pytest.approx(twin.costs, rel=1e-3, abs=1e-5)
        assert profiles.outflows[0, :, : design.cycle_s] == pytest.approx(twin.outflows, abs=1e-4)


@pytest.mark.parametrize("seed", range(18))
def test_the_shortfall_at_the_splits_is_that_of_its_twin(seed):
    rules, flows, first = case_of(seed, grain_ds=1)
    flows.rows["least_cap"] = 2
    for design in [first, *walk(rules, first, new_rng(seed), 100)][::25]:
        for signal in np.unique(flows.rows["signal"]).tolist():
            expected = plain.shortfall(rules, flows, design, signal)
            assert shortfall(rules, flows, design, signal) == pytest.approx(expected, rel=1e-3)
            assert expected > 0


@pytest.mark.parametrize("seed", range(18))
def test_annealing_ends_where_its_twin_does(seed):
    rules, flows, design = case_of(seed)
    signals, rng = np.flatnonzero(rules.signals["tuned"]), new_rng(seed)
    profiles, twin = new_profiles(flows, design), plain.Estimate(rules, flows, design)
    settle(rules, flows, design, profiles)
    heats, first = twin.settle() * np.array([0.05, 0.005]), as_lists(design)
    twin = plain.anneal(twin, signals.tolist(), heats, plain.Draws(rng))
    anneal(rules, flows, design, profiles, signals, heats, rng)
    assert as_lists(design) == as_lists(twin.design) != first
    assert profiles.costs[0] == pytest.approx(twin.costs, rel=1e-3, abs=1e-5)
