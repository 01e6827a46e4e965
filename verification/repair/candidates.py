"""Which pairs a search for augmenting paths may use, and more of them when it needs more."""

from __future__ import annotations

import numpy as np

from otmodel.numerics.arrays import HUGE, ROUNDOFF, TINY, Array
from otmodel.numerics.resources import map_slabs
from otmodel.verification.repair.network import Network

#: The limit on prices rises at most this many times in one step. A wider gap between the costs
#: marks a "big M", which is crossed only when no cheaper pair can help.
STEP = 100.0
#: A new pair is expected to cost this quantile of the costs.
QUANTILE = 0.02
#: Costs so rare that a point has fewer than this many of them cannot carry a plan.
RARE = 3
#: A cost with no more pairs than this for each point is listed whole.
FEW = 16
#: A pass over the cost reads this many pairs in the time that a search visits one arc.
PAIRS_PER_ARC = 16


class Candidates:
    """Adds arcs to a network, cheap ones first. A path may use those of a price up to `limit`."""

    def __init__(self, network: Network, mean: float, surplus: float):
        self.network, self.cost = network, network.instance.cost
        self.sample = np.sort(np.abs(self.cost.sample))
        #: The price that is as long to a path as one more arc.
        self.unit = self.limit = max(mean, TINY)
        #: Spending this much adds only a rounding error to the objective.
        self.budget = ROUNDOFF * mean * network.mass
        #: The pairs to add for each point, and the work done so far, in arcs.
        self.quota, self.work = 1, 0
        self.complete, self.random = False, np.random.default_rng(0)
        self._raise_limit(surplus)

    def _raise_limit(self, surplus: float) -> None:
        prices = np.append(self.sample, self.network.price)
        highest = prices.max(where=prices <= STEP * self.limit, initial=self.limit)
        self.limit = min(max(highest, self.budget / surplus), HUGE)

    def _relax(self, surplus: float) -> None:
        """The plan's own pairs do not suffice, so its own prices are no longer the measure."""
        self.unit = max(self.unit, _ordinary(self.sample, max(self.cost.shape)))
        self.limit = max(self.limit, self.unit)
        self.quota = min(2 * self.quota, sum(self.cost.shape))
        self._raise_limit(surplus)

    def add_shortcuts(self, inside: Array, surplus: float) -> None:
        """Add ways out of the nodes `inside`, which only narrow arcs leave, and direct pairs."""
        network, m = self.network, self.cost.shape[0]
        self._relax(np.inf)
        self._guess(inside[:m], ~inside[m:-2])
        self._guess(network.excess[:m] > 0, network.excess[m:-2] < 0)
        self._list_largest(~inside[:m], inside[m:-2], self.quota)
        narrow = surplus / (4 * len(network.tails))
        trapped = network.numbers.floats(network.excess[inside]).sum() > surplus / 4
        if trapped and self._exit_price(inside, narrow) > self.limit:
            # Entries that underflow let a trickle out, so the search never finds itself stuck.
            self._read(inside[:m], ~inside[m:-2], HUGE, np.full(m, self.quota))
            if (price := self._exit_price(inside, narrow)) < np.inf:
                self.limit = max(self.limit, price)

    def widen(self, stuck: Array, surplus: float) -> bool:
        """Open a way out of the `stuck` nodes, by the least effort that finds one, if any does."""
        network, (m, n) = self.network, self.cost.shape
        source, target = network.instance.sides
        inside, outside = stuck[:m] & source.open, ~stuck[m:-2] & target.open
        first = self.quota == 1
        self._relax(surplus)
        if not self.complete and self.cost.count <= FEW * (m + n):
            self._read(np.ones(m, bool), np.ones(n, bool), HUGE, None)
            self.complete = True
        self._guess(inside, outside)
        if first:
            # A surplus that overshoots must be able to leave the other nodes too.
            self._guess(source.open, target.open)
        self._list_largest(~stuck[:m], stuck[m:-2], self.quota)
        if first and self._exit_price(stuck) <= self.limit:
            return True
        quota = np.full(m, 4 * self.quota)
        self._read(inside, outside, HUGE, quota)
        if self._exit_price(stuck) <= self.limit:
            # The cheapest pairs of the other rows spare a pass for each step of a long path.
            self._read(np.ones(m, bool), np.ones(n, bool), self.limit, quota)
            return True
        # Pairs that are full, or entries that were emptied, may have taken up the quotas.
        self._list_largest(~stuck[:m], stuck[m:-2], m)
        if network.instance.capacity is not None:
            self._read(inside, outside, self.limit, None)
            if self._exit_price(stuck) > self.limit:
                self._read(inside, outside, HUGE, None)
        self.limit = max(self.limit, self._exit_price(stuck))
        return self.limit < np.inf

    def _exit_price(self, stuck: Array, narrow: float = 0.0) -> float:
        """The least price at which more than `narrow` can leave the stuck nodes by one arc."""
        network = self.network
        tails, heads = stuck[network.tails], stuck[network.heads]
        exits = np.array([tails > heads, heads > tails]) & (network.room > narrow)
        return float(network.price[exits].min(initial=np.inf))

    def _read(self, rows: Array, cols: Array, limit: float, quota: Array | None) -> None:
        """Add the cheapest pairs between the marked points."""
        if rows.any() and cols.any() and not self.complete:
            self.work += self.cost.count // PAIRS_PER_ARC
            alpha, beta = np.where(rows, limit, -np.inf), np.where(cols, 0, -np.inf)
            self.network.extend(self.cost.below(alpha, beta, quota).keys)

    def _guess(self, sources: Array, targets: Array) -> None:
        """Add pairs between the marked points with no pass over the cost.

        Random ones make paths short. Through those to the heaviest points any number of slight
        imbalances cancel at once, and the north-west corner rule's can carry large ones.
        """
        network, (m, n) = self.network, self.cost.shape
        rows, cols = (self.random.permutation(np.flatnonzero(v)) for v in (sources, targets))
        if self.complete or not (len(rows) and len(cols)):
            return
        draws = min(self.quota, len(rows), len(cols)) * max(len(rows), len(cols))
        spread = np.resize(rows, draws) * n + self.random.permutation(np.resize(cols, draws))
        hubs = rows * n + network.through[m:-2].argmax(), network.through[:m].argmax() * n + cols
        supply = np.cumsum(network.numbers.floats(network.excess[rows]).clip(0))
        demand = np.cumsum(network.numbers.floats(-network.excess[m + cols]).clip(0))
        marks = np.append(supply, demand)
        marks = marks[marks <= min(supply[-1], demand[-1])]
        corner = rows[np.searchsorted(supply, marks)] * n + cols[np.searchsorted(demand, marks)]
        network.extend(np.concatenate([spread, *hubs, corner]))

    def _list_largest(self, sources: Array, targets: Array, count: int) -> None:
        """Add the largest entries of a dense plan that bring each target mass from the sources."""
        plan, rows, cols = self.network.base.dense, np.flatnonzero(sources), np.flatnonzero(targets)
        if plan is None or not (len(rows) and len(cols)):
            return
        self.work += len(rows) * len(cols) // PAIRS_PER_ARC
        count = min(count, len(rows))

        def largest(part: slice) -> Array:
            entries = plan[np.ix_(rows, cols[part])].T
            best = np.argpartition(-entries, count - 1, axis=1)[:, :count]
            keys = rows[best] * plan.shape[1] + cols[part, None]
            return keys[np.take_along_axis(entries, best, 1) > 0]

        self.network.extend(np.concatenate(map_slabs(largest, len(cols), len(rows))))


def _ordinary(sample: Array, points: int) -> float:
    """A low quantile of sorted costs, or the last before a big M that nearly all pairs have."""
    last = int(QUANTILE * len(sample))
    costs = sample[min(RARE * len(sample) // points, last) : last + 1]
    return float(costs[np.append(costs[1:] > STEP**2 * costs[:-1], True).argmax()])
