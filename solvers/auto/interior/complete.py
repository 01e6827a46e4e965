"""The interior-point method's position on all allowed pairs, from a start that assumes nothing."""

from __future__ import annotations

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.response import edge_weights
from otmodel.model.terms.assembled import Assembled
from otmodel.numerics.arrays import TINY, Array
from otmodel.numerics.pairs import Pairs, Rectangle, Support
from otmodel.numerics.resources import SLAB, map_slabs
from otmodel.numerics.roots import last_positive
from otmodel.solvers.auto.interior.position import Position
from otmodel.solvers.auto.interior.variables import Entries, limits_on
from otmodel.solvers.auto.linear_system import Edges, GroupedRows, edges_on
from otmodel.solvers.auto.scales import LIGHTEST, balancing_shift, expected_masses

#: Pairs in a block, so that its dozen arrays stay in a core's cache.
BLOCK = 2**15
#: From this share of all pairs on, the Newton system is a dense matrix.
DENSE = 0.1
#: Floats of memory for each pair.
FLOATS = 24
#: The start exceeds the mass and the gradients by this factor: too small a one blocks the steps.
AMPLE = 2
#: The Newton system's residual may cost this share of the gap, or be this share of the last.
INEXACT = 0.01
#: No slack starts with x·gradient over this many times its central product.
STEEP = 100


class AllPairs(Position):
    """The start is exactly central, with all potentials zero."""

    patience, most_kept, dual_lag = 30, 0.4, 0.1
    # The potentials may stay near zero until a slight imbalance comes to light. Much more than this
    # would let rounding move those of separate blocks.
    least_range = 1e-4

    def __init__(self, instance: Instance, price: float):
        super().__init__(instance)
        slacks, self.entries = self.slacks, self._plan_blocks()
        masses = [expected_masses(instance, side) for side in instance.sides]
        cheapest = min(float(block.costs.min(initial=np.inf)) for block in self.entries)
        most = max(*(part.max() * len(part) for part in masses), _tempted(instance, cheapest))
        entry = AMPLE * most / sum(b.costs.size for b in self.entries)
        self.p = np.zeros(len(slacks.right))
        for block in self.entries:
            block.limits = limits_on(instance, block.support)
            block.x = np.full(block.costs.shape, entry)
            if block.limits is not None:
                block.x = np.minimum(block.x, block.limits / 2)
        self.price = max(float(np.abs(block.derivatives()[1]).max()) for block in self.entries)
        self.price = max(self.price, self._place_others(entry), price) or 1.0
        self.mu = mu = AMPLE * self.price
        if slacks.count:
            self._start_slacks(mu * entry)
        for variables in [*self.entries, slacks] if slacks.count else self.entries:
            variables.s, variables.z = np.full(variables.x.shape, entry), mu * entry / variables.x
            if variables.limits is not None:
                variables.bound(variables.limits, mu)
        self._centre_others(entry)
        residual = slacks.right - sum(block.times(block.x) for block in self.blocks)
        self._residual_rate = (
            float(np.abs(residual).sum()) / mu / sum(b.weight for b in self.blocks)
        )
        self._entry = entry

    def _plan_blocks(self) -> list[Entries]:
        instance, first = self.instance, self.slacks.first
        return [
            Entries(instance, support, first, np.array(instance.cost.on(support)))
            for support in _supports(instance)
        ]

    def _place_others(self, entry: float) -> float:
        """Start any variables besides the plan and the slacks. Returns their largest gradient."""
        return 0.0

    def _centre_others(self, entry: float) -> None:
        """Give them the multipliers of the central path."""

    def residual_at(self, gap: float) -> float:
        """It falls with the gap, and no faster: a light point's potential would run off."""
        return self._residual_rate * gap

    def _start_slacks(self, product: float) -> None:
        """Large enough to balance their points, but so small that x·gradient is under `product`."""
        slacks = self.slacks
        excess = slacks.right - sum(block.times(block.x) for block in self.entries)
        least = np.where(slacks.linear, self.instance.typical_mass / len(self.p), LIGHTEST)
        slacks.x = np.maximum(slacks.fitted(excess, signed=True), 0) + least
        # Where a term is steep, its variable starts as near to the term's minimum as need be.
        best = np.where(slacks.linear, 0, slacks.called_for(self.p, excess, slacks.x * np.inf))
        while (steep := slacks.x * np.abs(slacks.derivatives()[1]) > STEEP * product).any():
            nearer = np.where(steep, best + (slacks.x - best) / STEEP, slacks.x)
            if np.array_equal(nearer, slacks.x):
                break
            slacks.x = nearer
        if slacks.limits is not None:
            slacks.x = np.minimum(slacks.x, slacks.limits / 2)

    def edges(self) -> Edges:
        instance, first, n = self.instance, self.slacks.first, self.instance.shape[1]
        if len(self.entries) == 1 and isinstance(pairs := self.entries[0].support, Pairs):
            pairs = Pairs((first, n), pairs.rows, pairs.cols)
            return edges_on(pairs, self.entries[0].curvature, self.entries[0].blocks)
        weights = np.zeros((first, n))
        factors = np.zeros((first, n)) if instance.couples else None

        def fill(k: slice) -> Array:
            block = self.entries[k.start]
            support, (own, rank_one) = block.support, block.curvature
            listed = isinstance(support, Pairs)
            place = (support.rows, support.cols) if listed else (support.down, support.across)
            weights[place] = edge_weights(block.curvature, block.blocks)
            if rank_one is not None and factors is not None:
                factors[place] = rank_one[0] * np.sqrt(rank_one[1])[block.blocks.index]
            return block.times(own)[:first]

        own = np.sum(map_slabs(fill, len(self.entries), SLAB), axis=0)
        if factors is None:
            return Edges(Rectangle((first, n)), weights)
        groups = Assembled(
            instance.regularizer, Rectangle(instance.shape, None, slice(0, 1))
        ).blocks
        return Edges(Rectangle((first, n)), weights, own, GroupedRows(factors, groups.index[:, 0]))

    def accuracy(self, mu: float, gap: float, residual: Array, sums: Array) -> tuple[float, Array]:
        error = max(float(np.abs(residual).sum()), gap / self.price)
        masses = np.maximum(sums, LIGHTEST)
        masses[self.instance.shape[0] : self.slacks.first] = self.instance.typical_mass
        return INEXACT * min(error / max(masses.sum(), TINY), 1), masses

    def revise(self, mu: float, stalling: bool) -> float:
        self.price = float(np.abs(self.p).mean()) + mu
        if not stalling:
            self.map(lambda block: block.reweigh(self._entry))
        return 0.0


def _tempted(instance: Instance, cheapest: float) -> float:
    """About the mass that profits draw, against penalties alone, if every pair were the best."""
    if instance.most_mass < np.inf or instance.tied or not instance.uniform:
        return 0.0

    def gain(masses: Array) -> Array:
        masses = np.maximum(masses, TINY)
        total = cheapest + instance.regularizer.slope(masses / instance.cost.count)
        for side in instance.sides:
            if side.term.smooth:
                weight = max(side.rounded.mean(), LIGHTEST)
                total = total + side.term.slope(masses / len(side), np.full(len(masses), weight))
            else:
                total = total - side.term.potential_bounds()[0]
        return -total

    return min(last_positive(gain, 1), 1 / LIGHTEST)


def starting_prices(instance: Instance) -> list[float]:
    """How large the potentials are taken to be at the start, beyond the costs, in each run.

    The method needs a start as large as the answer, which is a penalty's slope if the plan cannot
    come near its weights. If it can, so large a start would only cost steps and digits.
    """
    steepest = 0.0
    for side in instance.sides:
        if side.term.smooth:
            weights = np.maximum(side.rounded, LIGHTEST)
            for marginal in (weights / STEEP, weights + instance.typical_mass):
                steepest = max(steepest, np.abs(side.term.slope(marginal, weights)).max())
        elif (floor := side.term.potential_bounds()[0]) > -np.inf:
            steepest = max(steepest, -floor)
    first = abs(balancing_shift(instance, *map(np.zeros, instance.shape)))
    return [first, float(steepest)] if steepest > AMPLE * max(first, 1) else [first]


def _supports(instance: Instance) -> list[Support]:
    """The usable pairs in blocks: of whole columns if the regularizer couples those."""
    (m, n), cost = instance.shape, instance.cost
    if cost.count < DENSE * m * n or instance.tied:
        return [instance.usable(cost.allowed())]

    def usable(span: slice) -> Support:
        whole = Rectangle((m, n), None, span) if instance.couples else Rectangle((m, n), span)
        limits = instance.limits(whole)
        used = (cost.on(whole) < np.inf) & (True if limits is None else limits > 0)
        rows, cols = np.nonzero(used)
        listed = Pairs((m, n), rows + whole.down.start, cols + whole.across.start)
        return whole if used.all() else listed

    supports = map_slabs(usable, *((n, m) if instance.couples else (m, n)), BLOCK)
    if sum(map(len, supports)) < DENSE * m * n:
        return [instance.usable(cost.allowed())]
    return [support for support in supports if len(support)]
