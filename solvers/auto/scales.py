"""The scales of a problem near a guess at its potentials, which the methods steer by."""

from __future__ import annotations

import numpy as np

from otmodel.model.costs.base import ALL
from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import HUGE, Array, dot
from otmodel.numerics.roots import last_positive
from otmodel.solvers.driver.scaling import idle_potential
from otmodel.verification.baseline import wanted_mass

#: Candidate pairs for each point.
NEIGHBOURS = 8
#: Problems with up to this many pairs a point use all of them from the start.
FEW = 48
#: Rows that are read to judge the spacing of the costs.
PROBES = 48
#: A point lighter than this share of the mass is steered as if it were not.
LIGHTEST = 1e-20
#: Newton's method is fast if a point's mass is shared by at least this many pairs.
SMOOTH = 2.0
#: A working set of over this share of all pairs is no quicker than all of them.
CROWDED = 0.1
#: Pairs that are left out carry at most this share of the tolerance, in mass, for each point.
LEFT_OUT = 0.02
#: Masses within this share of each other are as good as equal.
EQUAL = 1e-9


class Scales:
    def __init__(self, instance: Instance, beta: Array, noise: float = 0.0, kinked: bool = False):
        """Differences in β of up to `noise` mean nothing.

        `kinked` says that a coarser problem's dual was less smooth than it looked.
        """
        (m, n), regularizer = instance.shape, instance.regularizer
        #: The mass that each source, and then each target, may be expected to carry.
        self.masses = np.concatenate([expected_masses(instance, side) for side in instance.sides])
        a, b = self.masses[:m], self.masses[m:]
        #: The mass of a typical entry of a sparse plan.
        self.entry = min(dot(a, a) / a.sum(), dot(b, b) / b.sum())
        entry = np.array(self.entry)
        #: The range of slacks over which the regularizer spreads that mass.
        self.width = float(entry * regularizer.curvature(entry))
        #: Candidate pairs for each source: a heavy one needs more, and so does a small capacity.
        partners = np.maximum(a / b.mean(), max(n / m, 1))
        if instance.capacity is not None:
            limits = instance.capacity.ravel()[:: 1 + instance.capacity.size // 4096]
            partners = np.maximum(partners, a / max(np.median(limits), LIGHTEST) / 3)
        self.quota = np.minimum(NEIGHBOURS * partners, n).astype(int)
        rows = np.unique(np.linspace(0, m - 1, PROBES).astype(int))
        reduced = np.sort(instance.cost.block(rows, ALL) - beta, axis=1)
        reduced = reduced - reduced[:, :1]
        allowed = np.where(np.isfinite(reduced), reduced, 0)
        #: How far a source's last candidate typically lies above its first, in reduced cost.
        self.spacing = float(np.median(allowed[:, : int(np.median(self.quota))].max(axis=1)))
        if not self.spacing > (noise := max(noise, 1e-12)):
            self.spacing = float(allowed.min(where=allowed > noise, initial=1))
        #: Reduced costs that differ by less than this are as good as tied.
        self.blur = max(self.spacing / 10, noise)
        #: How many pairs share a typical point's mass, and the range of slacks that they span.
        self.spread, self.reach = 1.0, self.width
        if instance.regularized:
            ranks = np.arange(1, n + 1)
            shares = np.median(a) / ranks
            spans = shares * regularizer.curvature(shares)
            self.spread = max(float(np.mean(np.count_nonzero(reduced <= 2 * spans, axis=1))), 1)
            self.reach = float(spans[int(self.spread) - 1]) * 2
        self.kinked, least = kinked, NEIGHBOURS if kinked else SMOOTH
        #: Whether the dual is smooth enough for Newton's method.
        self.smooth = instance.regularized and self.spread >= least * max(n / m, 1)
        # On few pairs a group's response costs more than a whole interior-point step.
        self.smooth &= not (instance.couples and m * n <= FEW * (m + n))
        #: Whether a working set would hold so many of the pairs that it would save nothing.
        pairs = max(
            m * self.spread * (NEIGHBOURS if instance.steep else 1),
            self.quota.sum(),
        )
        self.crowded = m * n > FEW * (m + n) and pairs > CROWDED * instance.cost.count


def expected_masses(instance: Instance, side: Side) -> Array:
    masses, total = side.rounded, instance.typical_mass
    if instance.fixed_mass and masses.sum() > total:
        masses = masses * (total / masses.sum())
    # A penalty may send mass to a point of any weight.
    share = np.where(side.bounds[1] < np.inf, LIGHTEST, 0.1 / len(side))
    return np.maximum(masses, share * total)


def negligible_slack(instance: Instance, tol: float) -> float:
    """The slack under which a pair's mass cannot matter to a gap of `tol`."""
    mass = LEFT_OUT * min(tol, 1e-3) / sum(instance.shape)
    return float(instance.regularizer.slope(np.array(mass)))


def balancing_shift(instance: Instance, alpha: Array, beta: Array) -> float:
    """The s at which α + s and β − s call for the same mass, if it is beyond the costs' range.

    A steep penalty between unequal masses puts it far away, and steps would crawl there.
    """
    if instance.balanced or instance.tied or instance.mass is not None:
        return 0.0
    supply, demand = map(wanted_mass, instance.sides, (alpha, beta))
    for way in (1, -1):

        def excess(shifts: Array, way: int = way) -> Array:
            masses = supply(way * shifts), demand(-way * shifts)
            return way * (masses[0] - masses[1]) - EQUAL * instance.typical_mass

        if excess(np.ones(1))[0] > 0 and not excess(np.array([HUGE]))[0] > 0:
            return way * last_positive(excess, max(instance.shape))
    return 0.0


def transformed(instance: Instance, beta: Array) -> tuple[Array, Array]:
    """Potentials near β that make α + β ≤ C tight in every row and column, if the terms allow."""
    alpha = highest_alpha(instance, beta)
    return alpha, within_reach(instance.target, instance.cost.col_minima(alpha))


def highest_alpha(instance: Instance, beta: Array) -> Array:
    level = 0.0 if instance.mass is None else np.inf
    return within_reach(instance.source, instance.cost.row_minima(beta), level)


def within_reach(side: Side, potential: Array, level: float = 0.0) -> Array:
    """The potential, kept finite and no higher than makes a point want no mass at all."""
    if side.term.smooth or side.term.potential_bounds()[1] < np.inf:
        potential = np.minimum(potential, idle_potential(side) + level)
    finite = np.isfinite(potential)
    return np.where(finite, potential, potential[finite].max(initial=0))
