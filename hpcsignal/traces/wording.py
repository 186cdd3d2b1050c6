"""An import's findings in words, for the terminal and the report."""

from hpcsignal.traces.clock import on_the_clock
from hpcsignal.traces.estimate import Estimate, SignalEstimate
from hpcsignal.traces.penetration import ESTIMATED, Penetration
from hpcsignal.traces.timing import ControlKind, SignalPlan


def penetration_in_words(penetration: Penetration) -> str:
    share, low, high, source = penetration
    how = {ESTIMATED: "estimated from the queues", "counts": "by the counts"}.get(source)
    basis = f"{how}; 95% interval {low:.1%} to {high:.1%}" if how else "as given"
    return f"The traces are {share:.1%} of the vehicles ({basis})."


def timing_in_words(signal: SignalEstimate) -> str:
    plans = signal.timing.plans
    said = [_plan_in_words(signal, plan) for plan in plans]
    if len(plans) > 1:
        said = [
            f"from {on_the_clock(plan.from_s)} {words}"
            for plan, words in zip(plans, said, strict=True)
        ]
    if signal.timing.more_days:
        said.append(f"about {signal.timing.more_days:,} more day(s) of traces would help")
    elif not signal.findings and signal.control is ControlKind.UNKNOWN:
        said.append("no trace has points on both sides of it")
    return "; ".join(said)


def how_to_correct(estimate: Estimate) -> str:
    approaches = sum(len(one.guessed_lanes) for one in estimate.signals.values())
    return (
        f"All phases are guesses, and so are the lanes of {approaches:,} approach(es), which "
        "estimate.json lists. To correct them, open the scenario's sumo/network.net.xml in SUMO's "
        "netedit, and import again with that file as --map."
    )


def _plan_in_words(signal: SignalEstimate, plan: SignalPlan) -> str:
    greens_s = signal.by_phase(plan, greens_only=True)
    if not greens_s:
        return "as given" if plan.control is ControlKind.GIVEN else plan.control.value
    greens = f"greens {', '.join(f'{green_s:g}' for green_s in greens_s.values())} s"
    cycle = (
        f"cycle {plan.cycle_s:g} s, offset {plan.offset_s:g} s"
        if plan.has_cycle
        else "no fixed cycle"
    )
    if plan.control is ControlKind.ACTUATED:
        return f"actuated, {cycle}, mean {greens}"
    return f"{cycle}, {greens}" + ", as given" * (plan.control is ControlKind.GIVEN)
