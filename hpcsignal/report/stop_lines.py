"""Finding a street through the signals, from where vehicles go between one stop line and the next.

No one vehicle need drive all of it, and on a long corridor few do.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

from hpcsignal.model.scenario import NO_SIGNAL, Scenario

# A street goes on only by a movement that has this share of the flow of its approach's busiest.
_LEAST_SHARE = 0.5


class StopLineOrder:
    """A stop line is a link that has a signal. A chain is some that follow one another."""

    def __init__(self, scenario: Scenario) -> None:
        self._signal = scenario.links.signal.tolist()
        routes = scenario.routes
        self._flow = Counter[int]()
        self._onward = defaultdict[int, Counter[int]](Counter)
        self._backward = defaultdict[int, Counter[int]](Counter)
        self._between: dict[tuple[int, int], list[int]] = {}
        self._ends: dict[int, tuple[list[int], list[int]]] = {}
        counts = scenario.route_counts().tolist()
        # The busiest path comes last, so its links are the ones kept.
        for route in sorted(range(len(counts)), key=counts.__getitem__):
            path = routes.links[routes.first[route] : routes.first[route + 1]].tolist()
            stops = [at for at, link in enumerate(path) if self._signal[link] != NO_SIGNAL]
            for at in stops:
                self._flow[path[at]] += counts[route]
                self._ends[path[at]] = path[max(at - 1, 0) : at], path[at + 1 : at + 2]
            for at, next_at in pairwise(stops):
                self._onward[path[at]][path[next_at]] += counts[route]
                self._backward[path[next_at]][path[at]] += counts[route]
                self._between[path[at], path[next_at]] = path[at + 1 : next_at]

    def busiest(self) -> list[int]:
        """Grow a chain both ways from the busiest block, or else take the busiest stop line."""
        if blocks := self._blocks():
            return self._grown(blocks[0])
        return [link for link, _ in self._flow.most_common(1)]

    def others(self, path: Sequence[int]) -> Iterator[list[int]]:
        """Yield chains, each from the busiest block that neither `path` nor an earlier one has."""
        covered = self._neighbours(path)
        for block in self._blocks():
            if not self._neighbours(block) <= covered:
                chain = self._grown(block)
                covered |= self._neighbours(chain)
                yield chain

    def passing(self, signals: Sequence[int], avoiding: Collection[int] = ()) -> list[int]:
        """Find the longest, and then busiest, chain that passes some of these signals in order."""
        onward_chains: dict[int, tuple[int, int, list[int]]] = {}
        best: tuple[int, int, list[int]] = (0, 0, [])
        for signal in reversed(signals):
            own = [
                link for link in self._flow if self._signal[link] == signal and link not in avoiding
            ]
            chains = {link: (1, self._flow[link], [link]) for link in own}
            # A joined signal's stop lines follow one another, so go over them until none gains.
            growing = True
            while growing:
                growing = False
                for link in own:
                    for following, flow in self._onward[link].items():
                        count, rest_flow, rest = (chains | onward_chains).get(following, (0, 0, []))
                        count += following in onward_chains
                        longer = count, flow + rest_flow, [link, *rest]
                        if rest and link not in rest and longer[:2] > chains[link][:2]:
                            chains[link] = longer
                            growing = True
            best = max([best, *chains.values()])
            onward_chains = chains
        return best[2]

    def links(self, chain: list[int]) -> list[int]:
        """Add the links between a chain's stop lines, the one before it and the one after."""
        path = [*self._ends[chain[0]][0], chain[0]]
        for pair in pairwise(chain):
            path += [*self._between[pair], pair[1]]
        return path + self._ends[chain[-1]][1]

    def _blocks(self) -> list[tuple[int, int]]:
        """Return the pairs of stop lines that follow one another, the busiest first."""
        blocks = [pair for pair in self._between if pair[0] != pair[1]]
        return sorted(blocks, key=lambda pair: -self._onward[pair[0]][pair[1]])

    def _neighbours(self, path: Sequence[int]) -> set[frozenset[int]]:
        """Return the pairs of signals that a path joins, whichever way it goes."""
        signals = [self._signal[link] for link in path if self._signal[link] != NO_SIGNAL]
        return {frozenset(pair) for pair in pairwise(signals) if pair[0] != pair[1]}

    def _grown(self, block: tuple[int, int]) -> list[int]:
        chain = [*block]
        for neighbours in (self._onward, self._backward):
            while (following := self._next(chain, neighbours)) is not None:
                chain.append(following)
            chain.reverse()
        return chain

    def _next(self, chain: list[int], neighbours: dict[int, Counter[int]]) -> int | None:
        """Of the movements that are about as busy, prefer one that leads on to another signal."""
        left_behind = {self._signal[link] for link in chain} - {self._signal[chain[-1]]}
        flows = neighbours[chain[-1]]
        least = _LEAST_SHARE * max(flows.values(), default=0)
        choices = [
            link
            for link, flow in flows.items()
            if flow >= least and link not in chain and self._signal[link] not in left_behind
        ]
        return max(choices, key=lambda link: (bool(neighbours[link]), flows[link]), default=None)
