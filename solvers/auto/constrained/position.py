"""The interior-point method's position under side terms, on a working set that pricing extends."""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel.model.costs.base import select
from otmodel.model.instance import Instance
from otmodel.model.side.functions import Maximum, Norm
from otmodel.model.terms.assembled import Assembled
from otmodel.numerics.arrays import HUGE, Array, dot, find, weighted_median
from otmodel.numerics.pairs import Pairs, Rectangle, Support, best_in_rows
from otmodel.numerics.resources import SLAB, map_slabs
from otmodel.solvers.auto.constrained.blocks import Epigraphs, Rows, SideEntries
from otmodel.solvers.auto.constrained.border import BorderedSystem
from otmodel.solvers.auto.constrained.cones import Cones
from otmodel.solvers.auto.constrained.levels import Levels
from otmodel.solvers.auto.constrained.orthogonal import AFFORDABLE, OrthogonalSystem
from otmodel.solvers.auto.constrained.system import SMALL, SideSystem
from otmodel.solvers.auto.interior.complete import AMPLE, AllPairs
from otmodel.solvers.auto.interior.variables import Entries, limits_on
from otmodel.solvers.auto.linear_system import Coupling, Effort
from otmodel.solvers.auto.scales import LIGHTEST

#: A pair joins when its reduced cost is within `MARGIN` times μ of where it would carry the share
#: `FAINT` of a typical entry. Its weight is the share `JOINING` of one.
MARGIN, FAINT, JOINING = 30, 1e-13, 0.1
#: The margin of a quick run. While μ is large, the wide one would take in any pair.
NARROW = 0.3
#: A new pair's mass upsets its two points, and about one side row's worth.
UPSET = 3
#: Pairs that a step may add to a row, beyond a share of those that it has.
QUOTA, GROWTH = 2, 0.1
#: A pair leaves if it has under `LIGHT` of its points' mass and a reduced cost of over `FAR` times
#: μ, unless it is among the `KEPT` best of its row, or under a share `THINNED` of all would leave.
LIGHT, FAR, KEPT, THINNED = 0.01, 300, 16, 0.15
#: Up to this many rows, each is worth a solve of the graph's system in place of a factorization.
FEW_ROWS = 12
#: About how large a cautious run lets potentials stay that the problem leaves undecided.
TETHER = 1e3


def is_linear_program(instance: Instance) -> bool:
    curved = instance.regularized or any(side.term.smooth for side in instance.sides)
    return not curved and all(function.polyhedral for function, _ in instance.side_terms)


class SidePosition(AllPairs):
    """Constraints must have been `relaxed`. The start is that of `AllPairs`, on `pairs`."""

    # A slight violation takes its multiplier all the way to the constraint's price.
    least_range = 1.0
    #: Whether the path's weights stay fixed, and potentials are drawn to zero: surer, but slow.
    cautious = False

    def __init__(self, instance: Instance, pairs: Pairs, complete: bool, quick: bool, price: float):
        """A `quick` position also drops far pairs, and solves its systems only roughly."""
        self.pairs, self.complete, self.side_blocks = pairs, complete, list[Any]()
        self.levels, self.quick, self._bordered = list[Levels](), quick, list[BorderedSystem]()
        super().__init__(instance, price)

    def _plan_blocks(self) -> list[Entries]:
        self.rows = Rows(self.instance, self.slacks.first)
        self.slacks.right[self.rows.nodes] = self.instance.side_terms.offsets / self.rows.units
        self.plan = SideEntries(self.instance, self.pairs, self.rows)
        return [self.plan]

    def _place_others(self, entry: float) -> float:
        terms, prices = self.instance.side_terms, [0.0]
        excess = self.slacks.right - self.plan.times(self.plan.x)
        for function, rows in terms:
            if isinstance(function, Maximum):
                self.levels.append(levels := Levels(function.weights, rows, self.rows))
                levels.x = (-excess)[levels.nodes].max(axis=1)
                excess -= levels.times(levels.x)
                prices.append(float(levels.prices.max()))
        if bounded := [(f, rows) for f, rows in terms if not isinstance(f, Norm)]:
            self.side_blocks.append(block := Epigraphs(bounded, self.rows))
            block.place(excess, entry)
            prices.append(float(np.abs(block.derivatives()[1]).max()))
        for function, rows in terms:
            if isinstance(function, Norm):
                self.side_blocks.append(cones := Cones(function.weights, rows, self.rows))
                cones.place(excess, entry)
                prices.append(float(cones.prices.max()))
        return max(prices)

    def _centre_others(self, entry: float) -> None:
        for block in self.side_blocks:
            block.centre(self.mu)

    @property
    def blocks(self) -> list[Any]:
        return [*super().blocks, *self.side_blocks, *self.levels]

    def system(self, diagonal: Array, masses: Array, effort: Effort, links: Coupling | None) -> Any:
        factors = [block.in_system() for block in self.side_blocks]
        if self.quick and len(self.instance.side_terms) <= FEW_ROWS and len(diagonal) > SMALL:
            graph, earlier = (diagonal, masses, effort, links), next(iter(self._bordered), None)
            self._bordered = [BorderedSystem(self.plan, graph, factors, self.levels, earlier)]
            return self._bordered[0]
        if links is not None:
            factors.append(links.columns * np.sqrt(links.weights))
            factors[-1] = factors[-1].tocsr()
            factors[-1].resize(len(diagonal), len(links.weights))
        if effort.direct and len(diagonal) <= AFFORDABLE:
            return OrthogonalSystem(diagonal, self.plan.factors() + factors, self.levels)
        return SideSystem(self.plan, diagonal, factors, self.levels)

    def settle(self, dp: Array) -> Array | float:
        return sum((block.settle(dp) for block in self.levels), 0.0)

    def accuracy(self, mu: float, gap: float, residual: Array, sums: Array) -> tuple[float, Array]:
        """A side row's mass is that of its terms, which decides how finely it is rounded."""
        tolerance, masses = super().accuracy(mu, gap, residual, sums)
        nodes = self.rows.nodes
        terms = self.plan.x @ self.plan.magnitudes + abs(self.slacks.right[nodes])
        masses[nodes] = np.maximum(terms, LIGHTEST)
        return tolerance, masses

    def pull(self, mu: float) -> Array:
        """It vanishes with μ, so the optimum stays. A maximum's multipliers cannot be small."""
        pull = np.full(len(self.p), mu / (TETHER + mu) ** 2 if self.cautious else 0.0)
        pull[self.rows.nodes] = 0
        return pull

    def image(self) -> tuple[Array, Array]:
        """z at the present plan, and what its error is measured by."""
        plan, terms, units = self.plan, self.instance.side_terms, self.rows.units
        sizes = plan.x @ plan.magnitudes * units + np.abs(terms.offsets) + terms.dust
        return plan.x @ plan.coefficients * units - terms.offsets, sizes

    def curved(self, mu: float) -> bool:
        return not is_linear_program(self.instance)

    def multipliers(self, p: Array) -> Array:
        return -p[self.rows.nodes] / self.rows.units

    def centred(self, p: Array) -> Array:
        if self.slacks.count:
            return p
        m, first = self.instance.shape[0], self.slacks.first
        shift = p[weighted_median(p[:m], self.slacks.right[:m])]
        return np.concatenate([p[:m] - shift, p[m:first], p[first:] + shift])

    def revise(self, mu: float, stalling: bool) -> float:
        super().revise(mu, stalling or self.cautious)
        if self.complete:
            return 0.0
        if self.quick:
            # The start suits the heaviest point. New pairs of that size would swamp the others.
            self._entry = min(self._entry, AMPLE * self.instance.typical_mass / len(self.pairs))
            self._thin(mu)
        return self._insert(self.wanted((NARROW if self.quick else MARGIN) * mu), mu)

    def _thin(self, mu: float) -> None:
        """Drop the pairs that carry next to nothing, if they are many."""
        plan, pairs = self.plan, self.pairs
        rows, cols = pairs.marginals(plan.x)
        light = plan.x < LIGHT * np.minimum(rows[pairs.rows], cols[pairs.cols])
        # Under entropy a faint pair has a large z, and would be wanted back at once.
        reduced = plan.costs - plan.adjoint(self.p) + self._slope(pairs, FAINT * self._entry)
        far = light & (np.minimum(plan.z, reduced) > FAR * mu)
        far &= ~best_in_rows(
            pairs.rows, plan.z, np.full(len(rows), KEPT * max(len(cols) // len(rows), 1))
        )
        if far.mean() > THINNED:
            self._select(pairs.keys, np.flatnonzero(~far), {})

    def _select(self, keys: Array, order: Array, joining: dict[str, Array]) -> None:
        """Keep these of the pairs, after those `joining` have been appended."""
        plan = self.plan
        for name in (
            "s",
            "x",
            "z",
            "costs",
            *(() if plan.limits is None else ("y", "limits", "room")),
        ):
            setattr(plan, name, np.append(getattr(plan, name), joining.get(name, []))[order])
        self.pairs = Pairs.from_keys(self.pairs.shape, keys[order])
        plan.place(self.pairs, plan.costs)

    def _reduced(self, support: Support, keys: Array | slice, entry: float) -> Array:
        """The tilted cost less the potentials, plus the regularizer's slope at this entry."""
        instance, y = self.instance, self.multipliers(self.p)
        beta = self.p[self.slacks.first :][support.cols]
        reduced = np.subtract(instance.cost.on(support), beta, order="C")
        reduced -= self.p[support.rows]
        instance.side_terms.add_tilt(reduced.ravel(), keys, y)
        return np.add(reduced, self._slope(support, entry), out=reduced)

    def _slope(self, support: Support, entry: float) -> Array:
        regularizer = self.instance.regularizer
        if self.instance.uniform:
            return regularizer.slope(np.array(entry))
        shape = np.broadcast_shapes(support.rows.shape, support.cols.shape)
        return Assembled(regularizer, support).gradient(np.full(shape, entry))

    def wanted(self, margin: float, growth: float = GROWTH) -> Pairs:
        """The best few pairs of each row that are not listed, and gain more than −`margin`."""
        instance, listed, (m, n) = self.instance, self.pairs.keys, self.instance.shape
        quota = (
            QUOTA * max(n // m, 1) + growth * np.bincount(self.pairs.rows, minlength=m)
        ).astype(int)
        entry = FAINT * self._entry
        if instance.cost.count < m * n:
            pairs = instance.usable(instance.cost.allowed())
            pairs = pairs[~find(listed, pairs.keys)[1]]
        else:

            def scan(down: slice) -> Array:
                start, stop = down.start * n, down.stop * n
                reduced = self._reduced(grid := Rectangle((m, n), down), slice(start, stop), entry)
                reduced.ravel()[listed[slice(*np.searchsorted(listed, [start, stop]))] - start] = (
                    np.inf
                )
                if (limits := instance.limits(grid)) is not None:
                    reduced[limits == 0] = np.inf
                bar = np.full(len(reduced), min(margin, HUGE))
                return select(reduced, bar, np.minimum(quota[down], n), 0, start) + start

            pairs = Pairs.from_keys((m, n), np.concatenate(map_slabs(scan, m, n, 2 * SLAB)))
        if not len(pairs):
            return pairs
        reduced = self._reduced(pairs, pairs.keys, entry)
        pairs, reduced = pairs[reduced <= margin], reduced[reduced <= margin]
        return pairs[best_in_rows(pairs.rows, reduced, quota)]

    def _insert(self, new: Pairs, mu: float) -> float:
        """Add pairs on the central path. Returns about what their absence cost the dual."""
        self.upset = 0.0
        if not len(new):
            return 0.0
        s = np.full(len(new), JOINING * self._entry)
        reduced = self._reduced(new, new.keys, s[0])
        z = np.maximum(np.abs(reduced), mu)
        joining = {"s": s, "x": mu * s / z, "z": z, "costs": self.instance.cost.on(new)}
        if (limits := limits_on(self.instance, new)) is not None:
            x = np.minimum(joining["x"], limits / 2)
            joining |= {"x": x, "z": mu * s / x, "y": mu * s / (limits - x)}
            joining |= {"limits": limits, "room": limits - x}
        self.upset = UPSET * float(joining["x"].sum()) if self.quick else 0.0
        keys = np.append(self.pairs.keys, new.keys)
        self._select(keys, np.argsort(keys, kind="stable"), joining)
        return dot(np.maximum(-reduced, 0), np.full(len(new), self._entry))
