"""Whether SUMO bears the queue model out, and if not, at which signals."""

from collections.abc import Mapping
from typing import NamedTuple

from hpcsignal.evaluation.compare import compare
from hpcsignal.evaluation.measures import Measures

# Two mean delays disagree if the larger is above the smaller by both a share and some seconds.
_DELAY_SHARE = 0.25
_DELAY_S = 5
_GAIN_SHARE = 0.05
# Signals are named until they make up this much of the difference.
_EXPLAINED = 0.6
_MOST_NAMED = 4


class Sides(NamedTuple):
    """What one simulator measured under the existing timing, and under the new one if it ran it."""

    before: Measures
    after: Measures | None


class Disagreement(NamedTuple):
    """One figure in both simulators. The signals that it is most due to come first."""

    in_model: float
    in_sumo: float
    signal_ids: list[str]  # none if a simulator did not tell them apart


def on_existing_delay(model: Sides, sumo: Sides) -> Disagreement | None:
    delays_s = model.before.mean_delay_s, sumo.before.mean_delay_s
    if max(delays_s) - min(delays_s) <= max(_DELAY_SHARE * min(delays_s), _DELAY_S):
        return None
    by_signal_s = model.before.signal_delays_s, sumo.before.signal_delays_s
    return Disagreement(*delays_s, _most_apart(*by_signal_s, delays_s[1] > delays_s[0]))


def on_gain(model: Sides, sumo: Sides) -> Disagreement | None:
    claimed, found = (after and compare(before, after).gain for before, after in (model, sumo))
    if not (claimed and found) or abs(claimed.share - found.share) <= _GAIN_SHARE:
        return None
    names = _most_apart(_savings(model), _savings(sumo), found.share > claimed.share)
    return Disagreement(claimed.share, found.share, names)


def _savings(sides: Sides) -> dict[str, float]:
    """Return each signal's part of the gain."""
    was_s = sides.before.signal_delays_s
    now_s = sides.after.signal_delays_s if sides.after else {}
    total_s = max(sum(was_s.values()), 1)
    return {name: (was_s[name] - now_s[name]) / total_s for name in was_s if name in now_s}


def _most_apart(
    model: Mapping[str, float], sumo: Mapping[str, float], sumo_has_more: bool
) -> list[str]:
    sign = 1 if sumo_has_more else -1
    apart = {name: sign * (sumo[name] - model[name]) for name in model if name in sumo}
    left = _EXPLAINED * sum(max(one, 0) for one in apart.values())
    names = []
    for name in sorted(apart, key=apart.__getitem__, reverse=True)[:_MOST_NAMED]:
        if left > 0:
            names.append(name)
            left -= apart[name]
    return names
