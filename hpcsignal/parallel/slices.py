"""The standard and the customized DNL, by slices of time. The answer is that of one serial loading.

Each rank owns a range of seconds and the vehicles that depart in it, and splits the range into one
chunk a thread. A chunk starts a little early from an empty network, to guess the state at its
start. Rank 0 compares each guess with the end of the chunk before, and has the wrong ones loaded
again from that end. Queues forget, so one round mostly does; rank 0 loads a long jam itself.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcsignal.dnl.capacity import GREEN, paint
from hpcsignal.dnl.customized import customized_traffic
from hpcsignal.dnl.penalties import wait_limit_of
from hpcsignal.dnl.priced import LONGEST_WAIT_S, PriceWindow, best_responses
from hpcsignal.dnl.standard import SUMS, still_waiting
from hpcsignal.dnl.stretches import load_stretches
from hpcsignal.dnl.traffic import ENTRY, FOR_EVER_S, OUTSIDE, State, Traffic, departing, empty_state
from hpcsignal.model.arrays import Array, joined, ranges
from hpcsignal.parallel.pool import RankPool
from hpcsignal.parallel.ranks import IDLE
from hpcsignal.parallel.threads import numba_threads
from hpcsignal.parallel.worker import Worker

_ALWAYS_CHUNKS = 6
_HOPEFUL_ROUNDS = 3


class Loaded(NamedTuple):
    """What a loading of the whole horizon gives."""

    delay_s: int
    weighted_ms: int
    penalty_s: int  # what the search adds to it
    unfinished: int
    last_move_s: int
    states: dict[int, State]  # at the seconds asked for
    entries: Array  # every move, if asked for
    rounds: int


class _Chunk(NamedTuple):
    """The seconds that one thread loads. With no `start`, it guesses its first state."""

    number: int
    cuts_s: list[int]  # its start, the seconds whose states are wanted, and its end
    start: State | None


class _Order(NamedTuple):
    """What rank 0 asks of a rank in one round."""

    name: str
    chunks: list[_Chunk]
    greens: Array | None  # None for the customized DNL, or with no chunks
    log: bool


class _Reply(NamedTuple):
    """What a rank sends back for one chunk."""

    states: list[State]  # at each cut
    entries: list[Array]
    last_move_s: int
    sums: Array


class _Slice(NamedTuple):
    """What a rank holds of a traffic: its range of seconds, and their vehicles."""

    traffic: Traffic
    start_s: int
    end_s: int
    warm_up_s: int
    signal_count: int
    wait_limit_s: int
    sums: dict[int, Array]  # by chunk, of its latest loading


class SlicedTraffic:
    """Rank 0's handle on a traffic that has been dealt to the ranks."""

    def __init__(
        self,
        pool: RankPool,
        name: str,
        traffic: Traffic,
        horizon_s: int,
        wait_limit_s: int | None = None,
    ) -> None:
        self.traffic = traffic
        self._pool = pool
        self.name = name
        self._horizon_s = horizon_s
        self.wait_limit_s = wait_limit_of(wait_limit_s)
        self._warm_up_s = traffic.longest_trip_s * 3 // 2 + 120
        departures = traffic.departures
        cores = pool.size * pool.threads
        # A chunk that is shorter than its warm-up saves little, and adds a round in a jam.
        busy_s = int(departures["ready_s"][-1] - departures["ready_s"][0])
        chunks = min(cores, max(busy_s // self._warm_up_s, _ALWAYS_CHUNKS))
        work = np.cumsum(traffic.network.steps["links_left"][departures["step"]])
        inner_s = departures["ready_s"][
            np.searchsorted(work, np.arange(1, chunks) * work[-1] / chunks)
        ]
        edges_s = [0, *np.minimum(inner_s, horizon_s).tolist(), horizon_s]
        self._chunks_s = list(pairwise(edges_s))
        # Whether there is a chunk that need not load all the time before it, as its warm-up.
        self.has_slices = edges_s[-2] - self._warm_up_s > int(departures["ready_s"][0])
        self.slices_s = [
            (edges_s[first], edges_s[min(first + pool.threads, chunks)])
            for first in range(0, chunks, pool.threads)
        ]
        signal_count = int(traffic.network.links["signal"].max()) + 1
        # All ranks get the network, for units of work that bring their own vehicles.
        bare = traffic._replace(departures=departures[:0])
        pool.hold(name, _Slice(bare, 0, 0, self._warm_up_s, signal_count, self.wait_limit_s, {}))
        orders = [
            (name, departing(departures, start_s - self._warm_up_s, end_s), start_s, end_s)
            for start_s, end_s in self.slices_s
        ]
        pool.run("coordination", _take_slice, orders)

    def load(self, greens: Array, cuts_s: Sequence[int] = (), log: bool = False) -> Loaded:
        """Run the standard DNL of some greens."""
        return self._loaded(greens, cuts_s, log)

    def load_customized(self) -> Loaded:
        """Run the customized DNL, in which no light holds anybody up, and log every move."""
        return self._loaded(None, (), log=True)

    def respond(self, prices_ms: Array) -> tuple[int, Array]:
        """Let each rank's vehicles answer the prices; see `best_responses`."""
        reach_s = self.traffic.longest_trip_s + LONGEST_WAIT_S
        orders = [
            (self.name, PriceWindow(prices_ms[:, start_s : end_s + reach_s].copy(), start_s))
            for start_s, end_s in self.slices_s
        ]
        entries = np.concatenate(self._pool.run("customized_loading", _respond, orders))
        return int(self._pool.sums[0]), entries[entries[:, 1] < self._horizon_s]

    def _loaded(self, greens: Array | None, cuts_s: Sequence[int], log: bool) -> Loaded:
        cuts_s = sorted({*cuts_s})
        # Slices whose ranks are lent to a team cannot be asked.
        is_sliced = self.has_slices and len(self.slices_s) <= self._pool.size
        chunks = []
        for number, (start_s, end_s) in enumerate(
            self._chunks_s if is_sliced else [(0, self._horizon_s)]
        ):
            inside_s = cuts_s[bisect_right(cuts_s, start_s) : bisect_left(cuts_s, end_s)]
            chunks.append(_Chunk(number, [start_s, *inside_s, end_s], None))
        if is_sliced:
            return self._joined(*self._by_slices(chunks, greens, log))
        reply = self._load_here(chunks[0], greens, log)
        return self._joined([reply], reply.sums, rounds=1)

    def _by_slices(
        self, chunks: list[_Chunk], greens: Array | None, log: bool
    ) -> tuple[list[_Reply], Array, int]:
        """Load until the chunks fit together. Return their replies, their sums and the rounds."""
        replies: dict[int, _Reply] = {}
        pending = chunks
        rounds = 0
        sums = np.zeros(len(SUMS), np.int64)
        while pending:
            replies |= self._load_round(pending, greens, log)
            sums += self._pool.sums[: len(SUMS)]
            ends = [replies[chunk.number].states[-1] for chunk in chunks]
            pending = [
                chunk._replace(start=end)
                for chunk, end in zip(chunks[1:], ends, strict=False)
                if not end.same_as(replies[chunk.number].states[0])
            ]
            rounds += 1
            if rounds >= _HOPEFUL_ROUNDS:
                # This is a jam, where a chunk waits until the one before it is right.
                wrong = {chunk.number for chunk in pending}
                pending = [chunk for chunk in pending if chunk.number - 1 not in wrong]
                if len(pending) == 1:
                    more_sums, more_rounds = self._load_on(
                        chunks[pending[0].number :], replies, greens, log
                    )
                    pending = []
                    rounds = rounds + more_rounds
                    sums = sums + more_sums
        return [replies[chunk.number] for chunk in chunks], sums, rounds

    def _joined(self, done: list[_Reply], sums: Array, rounds: int) -> Loaded:
        end = done[-1].states[-1]
        cut_off = still_waiting(self.traffic.network, end, self.wait_limit_s)
        delay_s, weighted_ms, penalty_s = (sums + cut_off).tolist()
        under_way = self.traffic.network.steps["link"][end.movers["step"]] != OUTSIDE
        to_depart = departing(self.traffic.departures, self._horizon_s, FOR_EVER_S)
        return Loaded(
            delay_s,
            weighted_ms,
            penalty_s,
            unfinished=int(under_way.sum()) + len(to_depart),
            last_move_s=max(reply.last_move_s for reply in done),
            states={state.second: state for reply in done for state in reply.states},
            entries=joined([part for reply in done for part in reply.entries], ENTRY),
            rounds=rounds,
        )

    def _load_on(
        self, chunks: list[_Chunk], replies: dict[int, _Reply], greens: Array | None, log: bool
    ) -> tuple[Array, int]:
        """Mend the last chunks in turn, with no message. Return the sums' change, and a count."""
        sums = np.zeros(len(SUMS), np.int64)
        count = 0
        for chunk in chunks:
            start = replies[chunk.number - 1].states[-1]
            old = replies[chunk.number]
            if not start.same_as(old.states[0]):
                replies[chunk.number] = self._load_here(chunk._replace(start=start), greens, log)
                sums = sums + replies[chunk.number].sums - old.sums
                count = count + 1
        return sums, count

    def _load_here(self, chunk: _Chunk, greens: Array | None, log: bool) -> _Reply:
        worker = self._pool.worker
        part = worker.held[self.name]._replace(
            traffic=self.traffic,
            start_s=chunk.cuts_s[0],
            end_s=chunk.cuts_s[-1],
            warm_up_s=0,
            sums={},
        )
        with worker.clock.activity(_activity(greens)):
            return _load_chunks(worker, part, _Order(self.name, [chunk], greens, log))[chunk.number]

    def _load_round(
        self, chunks: list[_Chunk], greens: Array | None, log: bool
    ) -> dict[int, _Reply]:
        pool = self._pool
        owned: list[list[_Chunk]] = [[] for _ in self.slices_s]
        for chunk in chunks:
            owned[chunk.number // pool.threads].append(chunk)
        shown: Sequence[Array | None] = [greens] * len(owned)
        if greens is not None and pool.size > 1:
            wanted = [
                span if has_work else None
                for span, has_work in zip(self.slices_s, owned, strict=True)
            ]
            shown = _greens_by_slice(greens, wanted, self._warm_up_s)
        orders = [
            _Order(self.name, has_work, shown[rank], log) if has_work or rank == 0 else IDLE
            for rank, has_work in enumerate(owned)
        ]
        return {
            key: reply
            for some in pool.run(_activity(greens), _load, orders)
            for key, reply in some.items()
        }


def held_traffic(worker: Worker, name: str, departures: Array) -> Traffic:
    """Return a worker's copy of a sliced traffic's network, with other vehicles than its own."""
    return worker.held[name].traffic._replace(departures=departures)


def _activity(greens: Array | None) -> str:
    return "customized_loading" if greens is None else "standard_loading"


def _greens_by_slice(
    greens: Array, slices_s: list[tuple[int, int] | None], warm_up_s: int
) -> list[Array | None]:
    """Pick the greens that each slice needs, at a cost that does not grow with their number."""
    bases = np.arange(greens["signal"].max(initial=-1) + 1, dtype=np.int64) << 32
    keys = (greens["signal"].astype(np.int64) << 32) + greens["start_s"]

    def within(start_s: int, end_s: int) -> Array:
        first = np.searchsorted(keys, bases + max(start_s - warm_up_s, 0), "right") - 1
        return greens.take(ranges(first, np.searchsorted(keys, bases + end_s) - first))

    return [span and within(*span) for span in slices_s]


def _take_slice(worker: Worker, order: tuple[str, Array, int, int]) -> None:
    name, departures, start_s, end_s = order
    traffic = held_traffic(worker, name, departures)
    worker.held[name] = worker.held[name]._replace(traffic=traffic, start_s=start_s, end_s=end_s)


def _load(worker: Worker, order: _Order) -> dict[int, _Reply]:
    """A chunk that is loaded again adds to the sums only what has changed."""
    part: _Slice = worker.held[order.name]
    before = sum(part.sums[chunk.number] for chunk in order.chunks if chunk.start is not None)
    replies = _load_chunks(worker, part, order) if order.chunks else {}
    worker.sums[: len(SUMS)] = sum(part.sums[chunk.number] for chunk in order.chunks) - before
    return replies


def _load_chunks(worker: Worker, part: _Slice, order: _Order) -> dict[int, _Reply]:
    traffic = part.traffic
    first_s = max(part.start_s - part.warm_up_s, 0)
    if order.greens is None:
        traffic = customized_traffic(traffic)
        lights = paint(np.zeros(0, GREEN), 0, 0, 0)
    else:
        lights = paint(order.greens, part.signal_count, first_s, part.end_s)

    with numba_threads(worker.threads) as pooled:
        starts = [chunk.start for chunk in order.chunks if chunk.start is not None]
        if not starts:
            starts_s = [chunk.cuts_s[0] for chunk in order.chunks]
            empty = [empty_state(traffic.network, max(s - part.warm_up_s, 0)) for s in starts_s]
            warmed = load_stretches(
                traffic, lights, empty, starts_s, part.wait_limit_s, False, pooled
            )
            starts = [stretch.end for stretch in warmed]
        stretches: list[list] = [[] for _ in order.chunks]
        for cut in range(1, max(len(chunk.cuts_s) for chunk in order.chunks)):
            going = [index for index, chunk in enumerate(order.chunks) if cut < len(chunk.cuts_s)]
            states = [stretches[index][-1].end if cut > 1 else starts[index] for index in going]
            ends_s = [order.chunks[index].cuts_s[cut] for index in going]
            done = load_stretches(
                traffic, lights, states, ends_s, part.wait_limit_s, order.log, pooled
            )
            for index, stretch in zip(going, done, strict=True):
                stretches[index].append(stretch)

    replies = {}
    for chunk, start, of_chunk in zip(order.chunks, starts, stretches, strict=True):
        tallies = joined([stretch.tally for stretch in of_chunk], of_chunk[0].tally.dtype)
        part.sums[chunk.number] = np.array([tallies[name].sum() for name in SUMS])
        replies[chunk.number] = _Reply(
            [start, *(stretch.end for stretch in of_chunk)],
            [stretch.entries for stretch in of_chunk if order.log],
            int(tallies["last_move_s"].max()),
            part.sums[chunk.number],
        )
    return replies


def _respond(worker: Worker, order: tuple[str, PriceWindow]) -> Array:
    part: _Slice = worker.held[order[0]]
    departures = departing(part.traffic.departures, part.start_s, part.end_s)
    with numba_threads(worker.threads) as pooled:
        worker.sums[0], entries = best_responses(
            part.traffic.network, departures, order[1], worker.threads, pooled
        )
    return entries
