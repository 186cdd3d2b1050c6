"""The control rules, written plainly: a checker of plans, and a list of all legal ones."""

from itertools import pairwise, product


def limits(scenario, signal, phase, following=None):
    own, table = scenario.phases.first[signal] + phase, scenario.phases
    columns = (table.min_green_s, table.max_green_s, table.yellow_s, table.all_red_s)
    least, most, *clearance = (int(column[own]) for column in columns)
    for first, second, *longer in table.changes.tolist():
        if (first, second - table.first[signal]) == (own, following):
            clearance = longer
    return [least, most, *clearance]


def broken_control_rules(scenario, rows, options):
    horizon_s, broken = scenario.horizon_s, set()
    by_signal = [[row for row in rows if row[0] == s] for s in range(len(scenario.signal_ids))]
    for signal, own in enumerate(by_signal):
        count, clock = len(scenario.phase_ids(signal)), 0
        for row, after in zip(own, [*own[1:], None], strict=True):
            _, phase, start_s, green_s, yellow_s, all_red_s = row
            left_s = horizon_s - start_s - green_s
            least, most, *_ = limits(scenario, signal, phase)
            # A clearance that the horizon cuts may lead to any phase.
            onward = [after[1]] if after else [p for p in range(count) if p != phase] or [None]
            clearances = [
                (min(yellow, left_s), min(all_red, left_s - yellow_s))
                for *_, yellow, all_red in (limits(scenario, signal, phase, p) for p in onward)
            ]
            checks = {
                "gap": start_s != clock,
                "minimum": green_s < least and left_s > 0,
                "maximum": green_s > most and options.max_green and count > 1,
                "clearance": all(yellow_s < y or all_red_s < r for y, r in clearances),
                "long clearance": (yellow_s, all_red_s) not in clearances
                and not options.generalized,
            }
            broken |= {name for name, failed in checks.items() if failed}
            clock = start_s + green_s + yellow_s + all_red_s
        steps = {(b[1] - a[1]) % count for a, b in pairwise(own)}
        broken |= {"cover"} if clock != horizon_s else set()
        broken |= (
            {"sequence"} if 0 in steps or (options.sequence == "fixed" and steps - {1}) else set()
        )
    return broken | (_broken_together(scenario, by_signal) if options.generalized else set())


def _broken_together(scenario, by_signal):
    """Signals change together, with the longest clearance of any, or a whole phase apart."""
    horizon_s, clock = scenario.horizon_s, 0
    rows = [row for own in by_signal if len(scenario.phase_ids(own[0][0])) > 1 for row in own]
    for end_s in sorted({row[2] + row[3] for row in rows} - {horizon_s}):
        showing = [row for row in rows if row[2] <= end_s - 1 < row[2] + row[3]]
        if len(showing) < len({row[0] for row in rows}):
            return {"change inside a clearance"}
        least, _, yellow, all_red = zip(
            *(limits(scenario, *row[:2]) for row in showing), strict=True
        )
        if end_s - clock < min(least):
            return {"generalized minimum"}
        clock = end_s + max(yellow) + max(all_red)
        for row in (row for row in showing if row[2] + row[3] == end_s):
            if row[4] != min(max(yellow), horizon_s - end_s) or sum(row[2:]) != min(
                clock, horizon_s
            ):
                return {"generalized clearance"}
    return set()


def legal_plans(scenario, options):
    """List every plan that obeys the rules, as rows."""
    signals = range(len(scenario.signal_ids))
    table = scenario.phases
    own = [list(_signal_plans(scenario, signal, options, table, 0, None)) for signal in signals]
    for choice in product(*own):
        rows = [row for plan in choice for row in plan]
        if not broken_control_rules(scenario, rows, options):
            yield rows


def _signal_plans(scenario, signal, options, table, start_s, previous):
    left_s = scenario.horizon_s - start_s
    for phase in (p for p in range(len(scenario.phase_ids(signal))) if p != previous):
        least, most, yellow, all_red = limits(scenario, signal, phase)
        most = most if options.max_green else left_s
        if left_s <= most:
            yield [(signal, phase, start_s, left_s, 0, 0)]
        onward = [p for p in range(len(scenario.phase_ids(signal))) if p != phase]
        clearances = sorted({tuple(limits(scenario, signal, phase, p)[2:]) for p in onward})
        if options.generalized:
            clearances = product(
                range(yellow, table.yellow_s.max() + 1), range(all_red, table.all_red_s.max() + 1)
            )
        for (yellow_s, all_red_s), green_s in product(
            clearances, range(least, min(most + 1, left_s))
        ):
            yellow_s = min(yellow_s, left_s - green_s)
            row = (
                signal,
                phase,
                start_s,
                green_s,
                yellow_s,
                min(all_red_s, left_s - green_s - yellow_s),
            )
            if sum(row[2:]) == scenario.horizon_s:
                yield [row]
            else:
                for rest in _signal_plans(scenario, signal, options, table, sum(row[2:]), phase):
                    yield [row, *rest]
