"""A forward pass on the ranks. Pieces of time run side by side, and so do each step's districts."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from hpcsignal.dnl.traffic import FOR_EVER_S, departing
from hpcsignal.methods.hybrid.cuts import Cuts
from hpcsignal.model.arrays import Array
from hpcsignal.parallel.team import Team
from hpcsignal.parallel.worker import Worker
from hpcsignal.phasetime.joining import bridged
from hpcsignal.phasetime.schedule import between, in_order
from hpcsignal.search.district_map import Partition
from hpcsignal.search.districts import DistrictCutter, with_paths
from hpcsignal.search.forward import Front, Pace, advanced, emptied
from hpcsignal.search.solver import Effort, Task, cost_s, solve
from hpcsignal.search.subproblem import Span, SpanCutter, Subproblem


class PassSettings(NamedTuple):
    """How each step of a pass is solved."""

    pace: Pace
    effort: Effort
    seed: Sequence[int]
    pieces: int
    partitions: list[Partition]  # none, if the network is solved whole
    exit_ms: tuple[int, int]  # what a second costs that a vehicle leaves a district late, or early


class _Leg(NamedTuple):
    """A front, and how far to take it."""

    settings: PassSettings
    departures: Array
    front: Front
    end_s: int
    most_s: float  # it pauses after this long, should the guess of its cost be far out
    threads: int  # for its districts, if no other rank helps


class ForwardPass:
    """Builds a new schedule from second 0 on, a few steps in each batch."""

    def __init__(self, cuts: Cuts, settings: PassSettings, base: Array) -> None:
        self._cuts = cuts
        self._settings = settings
        self._base = base
        self._pieces = cuts.pieces_of(base, settings.pieces)
        self._pool = cuts.problem.pool
        self._pieces_s = [piece[:2] for piece in self._pieces]
        self.seams_s = [start_s for start_s, _ in self._pieces_s[1:]]
        pace = settings.pace
        # A guess, which only sizes the batches. Under a time limit it is measured as the pass goes.
        self._visit_s = cost_s(settings.effort, pace.ahead_s / pace.keep_s)
        self._usual_keep_s = pace.keep_s
        self._spent_s = 0.0
        self._done = 0.0

    def unfinished(self, fronts: Sequence[Front]) -> list[int]:
        return [
            number
            for number, (_, end_s) in enumerate(self._pieces_s)
            if number >= len(fronts)
            or not (fronts[number].state.second >= end_s or self._emptied(fronts[number]))
        ]

    def go_on(
        self, fronts: Sequence[Front], meanwhile: Callable[[], None] | None = None
    ) -> tuple[Front, ...]:
        """Take the first unfinished fronts a batch of work further.

        Work to do `meanwhile` gets the ranks that the teams leave, and of many ranks a share.
        """
        pool = self._pool
        waiting = self.unfinished(fronts)
        tuning = self._cuts.tuning
        ranks = pool.size
        if meanwhile and ranks >= tuning.ranks_to_share:
            ranks -= round(tuning.meanwhile_share * ranks)
        cores = ranks * pool.threads
        batch_s = min(pool.batch_s(), self._left_s()) / (pool.size * pool.threads)  # of one core
        districts = max((len(one.works) for one in self._settings.partitions), default=1)
        each = max(min(districts, cores // len(waiting)), 1)  # the cores of a piece
        self._keep_up(fronts, waiting)
        costs_s = [self._cuts.visits(*self._pieces_s[n]) * self._visit_s for n in waiting]
        chosen = waiting if each > 1 else waiting[: pool.batch_size(costs_s)]
        fronts = [*fronts, *self._begun(range(len(fronts), chosen[-1] + 1))]
        legs = [self._leg(number, fronts[number], batch_s, each) for number in chosen]
        started = time.perf_counter()
        team_size = min(math.ceil(each / pool.threads), ranks // len(legs))
        if team_size > 1 or (meanwhile and len(legs) < ranks):
            moved = pool.map_in_teams("refinement", _advance, legs, team_size, meanwhile)
        else:
            moved = pool.map("refinement", _advance_alone, legs, costs_s[: len(legs)])
        visits = 1.0
        for number, front in zip(chosen, moved, strict=True):
            visits += self._cuts.visits(fronts[number].state.second, front.state.second)
            fronts[number] = front
        if math.isfinite(pool.seconds_left()):
            working = min(each * len(legs), cores)
            self._visit_s = (time.perf_counter() - started) * working / visits
            self._spent_s += time.perf_counter() - started
            self._done += visits / self._settings.pace.keep_s
        return tuple(fronts)

    def _keep_up(self, fronts: Sequence[Front], waiting: list[int]) -> None:
        """Take longer steps if the time limit would cut the pass short, which wastes most of it."""
        if self._done and not self._cuts.parameters.iterations:
            left = sum(
                self._cuts.visits(fronts[n].state.second if n < len(fronts) else start_s, end_s)
                for n, (start_s, end_s) in enumerate(self._pieces_s)
                if n in waiting
            )
            spare_s = max(self._cuts.tuning.pace_share * self._pool.seconds_left(), 0.1)
            keep_s = math.ceil(left * self._spent_s / self._done / spare_s)
            keep_s = max(min(keep_s, self._cuts.tuning.longest_keep_s), self._usual_keep_s)
            self._settings = self._settings._replace(
                pace=self._settings.pace._replace(keep_s=keep_s)
            )

    def schedule(self, fronts: Sequence[Front]) -> Array:
        """Return what the fronts have built, with the base wherever they have not yet been."""
        parts = []
        rest_s = 0
        for front, (start_s, end_s) in zip(fronts, self._pieces_s, strict=False):
            last = end_s == self._pieces_s[-1][1]
            ended = front.state.second >= end_s or self._emptied(front)
            reached_s = FOR_EVER_S if ended and last else end_s if ended else front.state.second
            parts += [between(self._base, rest_s, start_s)] if rest_s < start_s else []
            parts.append(between(front.switches, start_s, reached_s))
            rest_s = max(reached_s, start_s)
        parts.append(between(self._base, rest_s, FOR_EVER_S))
        return bridged(self._cuts.setting.control, [in_order(parts)])

    def _left_s(self) -> float:
        """Near the deadline, batches shrink, so that little work is lost to it.

        The first is shorter still, for the machine may be far slower than the guess.
        """
        pool = self._pool
        batches = 3 if self._done else 12
        return max(pool.seconds_left() / batches, 0.2) * pool.size * pool.threads

    def _emptied(self, front: Front) -> bool:
        return emptied(front.state, self._cuts.departures)

    def _begun(self, numbers: range) -> list[Front]:
        """Start pieces from their guessed states, with the base's greens then."""
        cutter = SpanCutter(self._cuts.setting.control, self._base, self._cuts.departures)
        guesses = (self._pieces[number].guess for number in numbers)
        excerpts = (cutter.cut(guess, Span(*[guess.second] * 3)) for guess in guesses)
        return [Front(excerpt.start, excerpt.switches) for excerpt in excerpts]

    def _leg(self, number: int, front: Front, time_s: float, cores: int) -> _Leg:
        end_s = self._pieces_s[number][1]
        now_s = front.state.second
        visits = self._cuts.visits(now_s, end_s)
        if (parts := math.floor(visits * self._visit_s / (time_s * cores))) > 1:
            end_s = min(end_s, max(self._cuts.second_after(now_s, visits / parts), now_s + 1))
        pace = self._settings.pace
        departures = self._cuts.departures
        needed = departing(departures, now_s, end_s + pace.ahead_s)
        # One later vehicle tells the front that the network has not emptied for good.
        later = departing(departures, now_s, FOR_EVER_S)[: len(needed) + 1]
        most_s = 2 * time_s if math.isfinite(self._pool.seconds_left()) else math.inf
        if pace.arrivals:
            pace = pace._replace(arrivals=pace.arrivals.between(now_s, end_s))
        settings = self._settings._replace(pace=pace)
        return _Leg(settings, later, front, end_s, most_s, min(cores, self._pool.threads))


def _advance_alone(worker: Worker, leg: _Leg) -> Front:
    return _advance(Team(worker, leg.threads), leg)


def _advance(team: Team, leg: _Leg) -> Front:
    """Each rank of the team loads every step. It then cuts out and solves its own districts."""
    return advanced(
        team.worker.held["setting"],
        leg.departures,
        leg.front,
        leg.end_s,
        leg.settings.pace,
        solver=partial(_solved, team, leg.settings),
        has_time=lambda: team.elapsed_s() < leg.most_s,
    )


def _solved(team: Team, settings: PassSettings, whole: Subproblem) -> Array:
    """Solve one step, in a round for each sweep.

    A round's districts all start from one plan, and each sets its own signals. What that spoils
    along their borders is repaired by the next round, which is cooler and has other borders.
    """
    effort = settings.effort
    seed = [*settings.seed, whole.span.start_s]
    if not settings.partitions:
        return _solve(team.worker, Task(whole, effort, seed))
    rounds = effort.sweeps
    for number in range(rounds):
        turn = whole.span.start_s // settings.pace.keep_s * rounds + number
        partition = settings.partitions[turn % len(settings.partitions)]
        cooled = Effort(
            effort.annealing / rounds, effort.heat_ms * (1 - number / rounds), 1, effort.beam
        )
        cutter = DistrictCutter(whole, *settings.exit_ms)
        share = partial(_new_paths, team, cutter, partition, cooled, [*seed, number])
        paths = team.split(share, partition.works)
        whole = whole._replace(switches=with_paths(whole.switches, [paths]))
    return whole.switches


def _new_paths(
    team: Team,
    cutter: DistrictCutter,
    partition: Partition,
    effort: Effort,
    seed: Sequence[int],
    numbers: list[int],
) -> Array:
    """Solve some of a partition's districts. Return their own signals' switches."""
    places = {number: partition.place(number) for number in numbers}
    places = {number: place for number, place in places.items() if cutter.has_traffic(place)}
    return cutter.new_paths(places, effort, seed, partial(team.map, _solve), team.threads)


def _solve(worker: Worker, task: Task) -> Array:
    return solve(task, worker.in_time)
