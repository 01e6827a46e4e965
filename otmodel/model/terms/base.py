"""What regularizers and marginal terms have in common, and the two interfaces.

A term writes each formula once, with NumPy's functions. Solvers evaluate it on floats, the
certificate on intervals and `prove` on exact numbers. docs/adding-a-term.md is the guide.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from otmodel.model.inputs.labels import Axis
from otmodel.model.terms.parameters import lifted
from otmodel.numerics.arrays import Array, Numbers
from otmodel.numerics.pairs import Support

#: A cvxpy expression, alone or with the constraints that define it.
Conic: TypeAlias = Any
#: Whatever a regularizer's `_blocks` returns for a support: `None` if it is separable.
Blocks: TypeAlias = Any
#: A conversion of floats to another arithmetic.
Lift: TypeAlias = Callable[[Any], Numbers]


class Term(ABC):
    """One summand of the objective. Subclasses are frozen dataclasses."""

    #: Attributes whose numbers no formula computes with, such as labels.
    _not_parameters: ClassVar[tuple[str, ...]] = ()
    #: Whether it applies one and the same function to every pair, or to every point and its weight.
    _uniform: ClassVar[bool] = True

    @abstractmethod
    def rescaled(self, cost: float, mass: float) -> Self:
        """The same term when costs are divided by `cost` and masses by `mass`."""

    def _lifted(self, lift: Lift) -> Self:
        """A copy with its parameters in another arithmetic, so that γ·μ is not simply rounded."""
        return lifted(self, lift)


class Regularizer(Term):
    """Ω(y) = Σ φ(y_i), for a strictly convex φ on y ≥ 0 with φ(0) = 0.

    The public methods work entry by entry, and are all that a new regularizer defines. The
    private ones assemble them over a set of pairs; terms that couple entries override those.
    """

    #: Ω(t_j) and its conjugate δ(x_j) in LaTeX. `@` stands for the vector.
    latex: ClassVar[str] = r"\Omega(@)"
    conjugate_latex: ClassVar[str] = r"\delta_\Omega(@)"
    #: The most of x·y − Ω(y) over y ≥ 0 with Σy = b_j, if it has a closed form.
    _smoothed_max_latex: ClassVar[str] = ""
    #: Whether the conjugate is finite and differentiable everywhere.
    _smooth: ClassVar[bool] = True
    #: Whether it couples the entries of a column.
    _couples: ClassVar[bool] = False

    @abstractmethod
    def value(self, t: Numbers) -> Numbers:
        """φ(t)."""

    @abstractmethod
    def slope(self, t: Array) -> Array:
        """φ′(t), for t > 0."""

    @abstractmethod
    def curvature(self, t: Array) -> Array:
        """φ″(t), for t > 0."""

    @abstractmethod
    def conjugate(self, x: Numbers) -> Numbers:
        """The supremum of x·t − φ(t) over t ≥ 0."""

    @abstractmethod
    def plan(self, x: Array) -> Array:
        """The t that attains that supremum: the conjugate's derivative."""

    @abstractmethod
    def cvxpy_value(self, t: Any) -> Conic:
        """Σ φ(t) for a non-negative cvxpy vector."""

    @abstractmethod
    def cvxpy_conjugate(self, x: Any) -> Conic:
        """The conjugate, summed over a cvxpy vector."""

    def constant(self) -> Numbers:
        """What the term adds to every plan's objective: its value at the empty plan."""
        return 0.0

    def cost_shift(self, mass: float) -> float:
        """What `rescaled` leaves over: a constant added to every cost, in the old units."""
        return 0.0

    def distance(self, gap: Numbers, mass: Numbers | None) -> Numbers | None:
        """How far a feasible plan within `gap` of the optimum can be from the optimal plan.

        `mass` bounds the mass of every feasible plan, if anything does. `None` means unknown.
        """
        return None

    def _exponential_rate(self) -> float | None:
        """The r for which the plan at x + d is exp(r·d) times that at x, if there is one."""
        return None

    def _check(self, sources: int) -> None:
        """Raise an `InputError` if the term does not fit a problem with so many sources."""

    @property
    def _stated(self) -> Regularizer:
        """The term as its author wrote it."""
        return self

    def _aligned(self, sources: Axis, targets: Axis) -> Self:
        """The term with what it holds for each point in the order of these points."""
        return self

    def _fitted(self, a: Array, b: Array) -> Self:
        """The term for a problem with these weights."""
        return self

    def _closed(self) -> tuple[Array, ...]:
        """Matrices that broadcast to the plan, and mark the pairs that the term forbids."""
        return ()

    def _restricted(self, rows: Array, cols: Array) -> Self:
        """The term on a subset of the points."""
        return self

    def _threshold(self, entry: float) -> float:
        """A slack at which no pair carries more than `entry`."""
        return float(self.slope(np.array(entry)))

    def _conjugate_everywhere(self, x: float, count: int, lift: Lift) -> Numbers:
        """At least Σ_j δ(x_j), with the slack x on all `count` pairs."""
        return self._lifted(lift).conjugate(lift(x)) * lift(float(count))

    def _blocks(self, support: Support) -> Blocks:
        """Which entries of `support` the term couples."""
        return None

    def _total(self, t: Numbers, blocks: Blocks) -> Numbers:
        """Σ_j Ω(t_j)."""
        return self.value(t).sum()

    def _gradient(self, t: Array, blocks: Blocks) -> Array:
        return self.slope(t)

    def _inverse_hessian(
        self, t: Array, extra: Array | float, blocks: Blocks
    ) -> tuple[Array, tuple[Array, Array] | None]:
        """(∇²Ω + diag(extra))⁻¹ as a diagonal, and (v, s) for a term s·v·vᵀ in each block."""
        return 1 / (self.curvature(t) + extra), None

    def _respond(self, x: Array, blocks: Blocks, capacity: Array | None = None) -> Array:
        """∇δ(x): the plan that the potentials call for, within the capacity."""
        return self.plan(x) if capacity is None else np.minimum(self.plan(x), capacity)

    def _relief(
        self, x: Array, blocks: Blocks, capacity: Array | None, lift: Lift
    ) -> Numbers | None:
        """A u for which Ω(y) ≥ Σ φ(y_i) + u·y holds for every y ≥ 0; `None` stands for zero."""
        return None

    def _conjugate_total(
        self, x: Numbers, near: Array, blocks: Blocks, capacity: Array | None, lift: Lift
    ) -> Numbers:
        """An upper bound on Σ_j δ(x_j), in the arithmetic of `lift`.

        `near` is x in floats. It only makes the bound tight; any values give a valid one.
        """
        rounded = None if capacity is None else capacity.astype(float, copy=False)
        term, relief = self._lifted(lift), self._relief(near, blocks, rounded, lift)
        x = x if relief is None else x - relief
        if capacity is None or rounded is None:
            return term.conjugate(x).sum()
        capped = (capacity > 0) & (capacity < np.inf)
        unlimited = term.conjugate(x[capacity == np.inf]).sum()
        return unlimited + self._capped_conjugate(x[capped], capacity[capped], lift)

    def _capped_conjugate(self, x: Numbers, capacity: Array, lift: Lift) -> Numbers:
        # For t ≤ capacity and any level s, x·t ≤ min(x, s)·t + [x − s]₊·capacity.
        level = lift(self.slope(capacity.astype(float, copy=False)))
        under = self._lifted(lift).conjugate(np.minimum(x, level)).sum()
        return under + (np.maximum(x - level, 0) * lift(capacity)).sum()

    def _cvxpy_total(self, t: Any, blocks: Blocks) -> Conic:
        return self.cvxpy_value(t)

    def _cvxpy_conjugate_total(self, x: Any, blocks: Blocks) -> Conic:
        return self.cvxpy_conjugate(x)

    def _cvxpy_smoothed_max(self, x: Any, b: Array) -> Conic | None:
        """Σ_j max{x_j·y − Ω(y) : y ≥ 0, Σy = b_j} for a matrix x, if cvxpy has an atom for it."""
        return None


class MarginalTerm(Term):
    """F(x) = Σ f(x_i, a_i): the price of a marginal x that differs from the weights a.

    All methods work entry by entry. They see only points whose upper bound is positive.
    """

    #: F and −F*(−α) in LaTeX, with the constraints each needs. `@` stands for the marginal or
    #: the potential, `#` for the weights and `$` for the weight of the penalty.
    latex: ClassVar[str] = ""
    constraint_latex: ClassVar[str] = ""
    dual_latex: ClassVar[str] = r"@^\top #"
    dual_constraint_latex: ClassVar[str] = ""
    #: Whether F is differentiable and strictly convex, so that `slope` and `curvature` exist.
    #: If not, the dual is α·a within `potential_bounds`.
    smooth: ClassVar[bool] = False

    def bounds(self, a: Array) -> tuple[Array, Array]:
        """The least and the greatest marginal of finite price."""
        return np.zeros(len(a)), np.full(len(a), np.inf)

    def potential_bounds(self) -> tuple[float, float]:
        """The interval on which `dual` holds."""
        return -np.inf, np.inf

    def value(self, x: Numbers, a: Numbers) -> Numbers:
        """f(x, a), within the bounds."""
        return x * 0

    def dual(self, alpha: Numbers, a: Numbers) -> Numbers:
        """−f*(−α), the least of f(x, a) + α·x."""
        return alpha * a

    def marginal(self, alpha: Array, a: Array) -> Array:
        """The derivative of `dual` in α: the marginal that the potential calls for."""
        return a

    def sensitivity(self, alpha: Array, a: Array) -> Array:
        """The derivative of `dual` in a."""
        return alpha

    def slope(self, x: Array, a: Array) -> Array:
        """The derivative of f in x."""
        raise NotImplementedError

    def curvature(self, x: Array, a: Array) -> Array:
        """Its second derivative; infinite where the marginal does not respond to the potential."""
        return np.full(len(x), np.inf)

    @abstractmethod
    def cvxpy_value(self, x: Any, a: Array) -> Conic:
        """F(x) for a cvxpy vector."""

    def cvxpy_dual(self, alpha: Any, a: Array) -> Conic:
        """Σ `dual` for a cvxpy vector. The caller imposes `potential_bounds`."""
        return a @ alpha

    def rescaled(self, cost: float, mass: float) -> Self:
        return self

    def _aligned(self, points: Axis, size: int) -> Self:
        """The term with what it holds for each point in the order of these points."""
        return self

    def _restricted(self, points: Array) -> Self:
        """The term on some of the points."""
        return self

    def _merged(self, labels: Array) -> Self:
        """The term on clusters of the points."""
        return self.rescaled(1, (labels.max() + 1) / len(labels))

    def _basis(self, size: int) -> Any:
        """If the term ties points together: a sparse B such that the marginal is B·v, v ≥ 0."""
        return None


def split(conic: Conic) -> tuple[Any, list[Any]]:
    """A term's cvxpy form as an expression and a list of constraints."""
    return (conic[0], list(conic[1])) if isinstance(conic, tuple) else (conic, [])
