"""The group-lasso regularizers: a separable term plus γμ Σ_G ‖y_G‖ in each column."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from otmodel.model.errors import InputError
from otmodel.model.inputs.given import shown
from otmodel.model.inputs.labels import Axis, Labels, labels_of
from otmodel.model.terms.base import Conic, Lift, split
from otmodel.model.terms.regularizers import Entropy, SquaredL2, Weighted
from otmodel.model.validation import number
from otmodel.numerics.arrays import HUGE, TINY, Array, Numbers
from otmodel.numerics.pairs import Support
from otmodel.numerics.roots import increasing_root, wright_omega

#: The smallest entry whose square does not underflow.
SMALLEST_NORM = 1e-150


class GroupBlocks:
    """The entries of a support, partitioned by (group of the source, target)."""

    def __init__(self, support: Support, codes: Array):
        first = support.cols.min(initial=support.shape[1])
        keys = (support.cols - first) * (codes.max(initial=0) + 1) + codes[support.rows]
        if keys.max(initial=0) < 8 * keys.size:
            self.index = (np.cumsum(np.bincount(keys.ravel()) > 0) - 1)[keys]
        else:
            self.index = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        self.count = int(self.index.max(initial=-1)) + 1

    def sums(self, values: Numbers) -> Numbers:
        """One sum a block. Other arithmetics than floats provide `bincount` as a method."""
        if isinstance(values, np.ndarray):
            return np.bincount(self.index.ravel(), values.ravel(), self.count)
        return values.bincount(self.index, self.count)

    def maxima(self, values: Array) -> Array:
        maxima = np.full(self.count, -np.inf)
        np.maximum.at(maxima, self.index.ravel(), values.ravel())
        return maxima

    def norms(self, values: Numbers) -> Numbers:
        return np.sqrt(self.sums(values**2))

    def cvxpy_norms(self, values: Any) -> Any:
        """The norms of a cvxpy vector's blocks, as one atom over a zero-padded matrix."""
        import cvxpy as cp

        order = np.argsort(self.index, kind="stable")
        block = self.index[order]
        rank = np.arange(len(order)) - np.searchsorted(block, block)
        shape = (int(rank.max()) + 1, self.count)
        scatter = sparse.csr_array(
            (np.ones(len(order)), (rank * self.count + block, order)),
            shape=(shape[0] * shape[1], len(order)),
        )
        return cp.norm(cp.reshape(scatter @ values, shape, order="C"), 2, axis=0)


class IndexedGroups(tuple[Any, ...]):
    """Groups that came with an index. Kept here, it outlives `dataclasses.replace` on the term."""

    sources: Labels


def _groups(value: Any) -> tuple[Any, ...]:
    if isinstance(value, IndexedGroups):
        return value
    labels = np.asarray(value, dtype=object)
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.ndim != 1:
        found = f"has shape {labels.shape}" if labels.ndim else f"is {shown(value)}"
        raise InputError(f"groups must hold one label for each source point, but {found}.")
    groups = tuple(g.item() if isinstance(g, np.generic) else g for g in labels.tolist())
    for place, label in enumerate(groups):
        if not isinstance(label, str | int | float) or label != label:
            raise InputError(
                f"groups[{place}] is {shown(label)}. Give one label, a number or a string, for "
                "each source point."
            )
    if not (axes := labels_of(value)):
        return groups
    indexed = IndexedGroups(groups)
    indexed.sources = axes[0]
    return indexed


@dataclass(frozen=True, repr=False)
class Grouped(Weighted):
    """Adds λ Σ_G ‖y_G‖, with λ = γμ, to the separable φ of the class it is mixed with.

    At the optimum the norm pulls each entry of a group with the force u = κ·t, where κ = λ/‖t_G‖.
    """

    mu: float
    groups: Any

    _not_parameters = ("groups", "_codes")
    _couples = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "mu", number("mu", self.mu, zero=True))
        object.__setattr__(self, "groups", _groups(self.groups))

    def __repr__(self) -> str:
        groups = f"<{len(set(self.groups))} groups of {len(self.groups)} points>"
        return f"{type(self).__name__}(gamma={self.gamma!r}, mu={self.mu!r}, groups={groups})"

    @cached_property
    def _codes(self) -> Array:
        codes: dict[Any, int] = {}
        return np.array([codes.setdefault(label, len(codes)) for label in self.groups], int)

    @abstractmethod
    def _pulled(self, x: Array, log_kappa: Array) -> Array:
        """The t ≥ 0 that maximizes x·t − φ(t) − κt²/2."""

    @abstractmethod
    def _log_plan(self, x: Array) -> Array:
        """log `plan(x)`, without overflow."""

    def _exponential_rate(self) -> None:
        return None

    def _check(self, sources: int) -> None:
        if len(self.groups) != sources:
            raise InputError(
                f"groups has {len(self.groups)} labels, but there are {sources} source points. "
                "Give one label for each row of the cost."
            )

    def _aligned(self, sources: Axis, targets: Axis) -> Self:
        order = sources.order("groups", getattr(self.groups, "sources", None))
        if order is None:
            return self
        groups = IndexedGroups(self.groups[k] for k in order)
        groups.sources = tuple(self.groups.sources[k] for k in order)
        return replace(self, groups=groups)

    def _restricted(self, rows: Array, cols: Array) -> Self:
        return replace(self, groups=self._codes[rows])

    def _blocks(self, support: Support) -> GroupBlocks:
        return GroupBlocks(support, self._codes)

    def _total(self, t: Numbers, blocks: GroupBlocks) -> Numbers:
        return self.value(t).sum() + blocks.norms(t).sum() * self.gamma * self.mu

    def _kappa(self, t: Array, blocks: GroupBlocks) -> tuple[Array, Array]:
        """κ for each block, and each entry of the unit vector t_G/‖t_G‖."""
        norms = np.maximum(blocks.norms(t), SMALLEST_NORM)
        return self.gamma * self.mu / norms, t / norms[blocks.index]

    def _gradient(self, t: Array, blocks: GroupBlocks) -> Array:
        return self.slope(t) + self.gamma * self.mu * self._kappa(t, blocks)[1]

    def _inverse_hessian(
        self, t: Array, extra: Array | float, blocks: GroupBlocks
    ) -> tuple[Array, tuple[Array, Array]]:
        # Sherman–Morrison on diag(h + κ) − κ·û·ûᵀ, arranged so that nothing cancels.
        kappa, unit = self._kappa(t, blocks)
        h, pull = self.curvature(t) + extra, kappa[blocks.index]
        diagonal = 1 / (h + pull)
        share = blocks.sums(unit**2 / (1 + pull / h))
        return diagonal, (diagonal * unit, np.where(share > SMALLEST_NORM, kappa / share, 0))

    def _respond(self, x: Array, blocks: GroupBlocks, capacity: Array | None = None) -> Array:
        if self.mu == 0:
            return super()._respond(x, blocks, capacity)
        return self._equilibrium(x, blocks, capacity)[0]

    def _equilibrium(
        self, x: Array, blocks: GroupBlocks, capacity: Array | None
    ) -> tuple[Array, Array]:
        """The plan t and the force u, from the root of ‖u_G‖ = λ in log κ."""
        strength, limit = self.gamma * self.mu, np.inf if capacity is None else capacity
        # A group stays empty if the norm can absorb all that would make its entries positive.
        absorbed = np.where(limit > 0, np.maximum(x - self.slope(np.zeros(1)), 0), 0)
        largest = blocks.maxima(np.minimum(self._log_plan(x), np.log(limit)))
        empty = (blocks.norms(absorbed) <= strength) | (largest < np.log(SMALLEST_NORM))
        # A group whose plan overflows whatever the force has no root in floats.
        skipped = empty | (largest - self.mu > np.log(HUGE))

        def state(log_kappa: Array) -> tuple[Array, Array]:
            t = np.minimum(self._pulled(x, log_kappa[blocks.index]), limit)
            return t, np.exp(np.log(t) + log_kappa[blocks.index])

        def equation(log_kappa: Array) -> tuple[Array, Array]:
            t, u = state(log_kappa)
            rate = np.where(
                t < limit, 1 / (1 + np.exp(log_kappa)[blocks.index] / self.curvature(t)), 1
            )
            squares = blocks.sums(u**2)
            excess = np.where(skipped, 0, np.log(np.sqrt(squares) / strength))
            return excess, blocks.sums(u**2 * rate) / squares

        start = np.where(empty, 0, np.log(strength) - np.minimum(largest, -np.log(SMALLEST_NORM)))
        t, u = state(increasing_root(equation, start, stride=8.0, tolerance=1e-14))
        idle = empty[blocks.index]
        return np.where(idle, 0, t), np.where(idle, np.where(absorbed < np.inf, absorbed, 0), u)

    def _relief(
        self, x: Array, blocks: GroupBlocks, capacity: Array | None, lift: Lift
    ) -> Numbers | None:
        if self.mu == 0:
            return None
        # Any u scaled into the ball ‖u_G‖ ≤ λ will do, so the root above need not be trusted.
        u = lift(np.nan_to_num(self._equilibrium(x, blocks, capacity)[1], posinf=0))
        term = self._lifted(lift)
        strength = term.gamma * term.mu
        return (
            u * (strength / np.maximum(blocks.norms(u), np.maximum(strength, TINY)))[blocks.index]
        )

    def _cvxpy_total(self, t: Any, blocks: GroupBlocks) -> Conic:
        return self.cvxpy_value(t) + self.gamma * self.mu * blocks.cvxpy_norms(t).sum()

    def _cvxpy_conjugate_total(self, x: Any, blocks: GroupBlocks) -> Conic:
        import cvxpy as cp

        u = cp.Variable(x.size, name="u")
        conjugate, constraints = split(self.cvxpy_conjugate(x - self.gamma * self.mu * u))
        return conjugate, [*constraints, blocks.cvxpy_norms(u) <= 1]

    def _cvxpy_smoothed_max(self, x: Any, b: Array) -> None:
        return None


@dataclass(frozen=True, repr=False)
class GroupLasso(Grouped, SquaredL2):
    """Ω(y) = γ(½‖y‖² + μ Σ_G ‖y_G‖): each target draws on few groups of sources.

    `groups` holds one label for each source point (Blondel, Seguy and Rolet, section 3.3).

    >>> import otmodel as om
    >>> lasso = om.GroupLasso(gamma=4, mu=1, groups=["cat", "dog"])
    >>> round(om.solve(om.Problem(None, None, [[0, 1], [1, 0]], regularizer=lasso)).value, 6)
    4.875
    """

    latex = r"\gamma (\frac{1}{2} \|@\|^2 + \mu \sum_G \|(@)_G\|)"
    conjugate_latex = r"\frac{1}{2\gamma} \sum_G [\|[@]_{G+}\| - \gamma\mu]_+^2"

    def _pulled(self, x: Array, log_kappa: Array) -> Array:
        return np.maximum(x, 0) / (self.gamma + np.exp(log_kappa))

    def _log_plan(self, x: Array) -> Array:
        return np.log(self.plan(x))

    def _equilibrium(
        self, x: Array, blocks: GroupBlocks, capacity: Array | None
    ) -> tuple[Array, Array]:
        if capacity is not None:
            return super()._equilibrium(x, blocks, capacity)
        positive, strength = np.maximum(x, 0), self.gamma * self.mu
        absorbed = (strength / np.maximum(blocks.norms(positive), strength))[blocks.index]
        return positive * (1 - absorbed) / self.gamma, positive * absorbed

    def rescaled(self, cost: float, mass: float) -> Self:
        return replace(self, gamma=self.gamma / cost * mass, mu=self.mu / mass)


@dataclass(frozen=True, repr=False)
class EntropicGroupLasso(Grouped, Entropy):
    """Ω(y) = γ(Σ y log y + μ Σ_G ‖y_G‖), the regularizer of Courty et al. for domain adaptation.

    `groups` holds one label for each source point. Its plans are dense, like `Entropy`'s.
    """

    latex = r"\gamma (@^\top \log @ + \mu \sum_G \|(@)_G\|)"
    conjugate_latex = r"\min_{\|u_G\| \le 1} \gamma \, \mathbf{1}^\top \exp((@)/\gamma - \mu u - 1)"

    def _pulled(self, x: Array, log_kappa: Array) -> Array:
        # log t + (κ/γ)·t = z is solved by Wright's ω, for which log ω(z) + ω(z) = z.
        z, log_ratio = self._log_plan(x), log_kappa - np.log(self.gamma)
        # An ω under 1e-17 changes nothing, and most are.
        omega, felt = np.zeros(z.shape), z + log_ratio > -40
        omega[felt] = wright_omega((z + log_ratio)[felt])
        return np.exp(np.where(omega < 1, z - omega, np.log(np.maximum(omega, 1)) - log_ratio))

    def _log_plan(self, x: Array) -> Array:
        return x / self.gamma - 1
