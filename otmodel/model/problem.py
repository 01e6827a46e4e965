"""The problem that a user states, and the paper's two relaxed ones."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model import validation
from otmodel.model.costs.base import Cost
from otmodel.model.costs.dense import DenseCost
from otmodel.model.costs.point_cloud import CloudCost, PointCloud
from otmodel.model.costs.sparse import SparseCost
from otmodel.model.errors import InputError
from otmodel.model.immutable import Immutable
from otmodel.model.instance import Instance, Side, reconciled
from otmodel.model.terms.base import MarginalTerm, Regularizer
from otmodel.model.terms.marginals import Equal, KLPenalty, SquaredPenalty
from otmodel.model.terms.regularizers import Unregularized
from otmodel.model.views import notation
from otmodel.model.views.formulation import Formulation
from otmodel.numerics.arrays import Array, frozen
from otmodel.numerics.pairs import Pairs

EQUAL = Equal()
COST_REMEDY = "A cost must be a number, or +inf to forbid the pair."


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem(Immutable):
    """minimize ⟨T, C⟩ + Σ_j Ω(t_j) + F(T·1) + G(Tᵀ·1) over plans T ≥ 0.

    Args:
        a, b: weights of the sources and of the targets. `None` is uniform, with mass 1.
        cost: a matrix (`inf` forbids a pair), a SciPy sparse matrix (an absent entry forbids
            it), or a `PointCloud`.
        regularizer: Ω, or `None` for the linear program.
        source, target: the marginal terms F and G.
        capacity: an upper bound on the plan's entries, as a number or a matrix.
        mass: the plan's total mass, for partial transport.

    The data is copied, and a problem never changes.

    >>> import otmodel as om
    >>> problem = om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]])
    >>> round(om.solve(problem).value, 9)
    0.25
    """

    a: Array
    b: Array
    cost: Any
    regularizer: Regularizer | None
    source: MarginalTerm
    target: MarginalTerm
    capacity: float | Array | None
    mass: float | None

    def __init__(
        self,
        a: Any,
        b: Any,
        cost: Any,
        *,
        regularizer: Regularizer | None = None,
        source: MarginalTerm = EQUAL,
        target: MarginalTerm = EQUAL,
        capacity: Any = None,
        mass: float | None = None,
    ):
        cost, prices = _cost(cost)
        m, n = prices.shape
        a, b = validation.weights("a", a, m), validation.weights("b", b, n)
        if (len(a), len(b)) != (m, n):
            remedy = (
                "Transpose it."
                if (len(b), len(a)) == (m, n)
                else "Give it one row for each source."
            )
            raise InputError(
                f"cost has shape {(m, n)}, but a has {len(a)} weights and b has {len(b)}. {remedy}"
            )
        if not (a.any() or b.any()):
            raise InputError("a and b are all zero, so there is no mass to move. Give some weight.")
        if regularizer is not None:
            _require("regularizer", regularizer, Regularizer, "SquaredL2(gamma=1), or None")
            regularizer._check(m)
        for name, term in (("source", source), ("target", target)):
            _require(name, term, MarginalTerm, "Equal() or KLPenalty(weight=1)")
        limits = None if capacity is None else _capacity(capacity, (m, n))
        capacity = limits if limits is None or limits.ndim else float(limits)
        mass = None if mass is None else validation.number("mass", mass)
        instance = Instance(
            Side(a, source),
            Side(b, target),
            prices,
            regularizer or Unregularized(),
            limits,
            None if mass is None else Fraction(mass),
        )
        vars(self).update(
            a=a, b=b, cost=cost, regularizer=regularizer, source=source, target=target,
            capacity=capacity, mass=mass, _instance=reconciled(instance),
        )  # fmt: skip

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of sources and of targets."""
        return len(self.a), len(self.b)

    def primal(self) -> Formulation:
        """The minimization over plans."""
        return Formulation(self, "primal")

    def dual(self) -> Formulation:
        """The maximization over the potentials α and β."""
        return Formulation(self, "dual")

    def semi_dual(self) -> Formulation:
        """The maximization over α alone, with the best β for each α."""
        return Formulation(self, "semi-dual")

    def __repr__(self) -> str:
        return notation.text(instance_of(self), "primal", "Problem")

    def _repr_latex_(self) -> str:
        return self.primal()._repr_latex_()


def instance_of(problem: Problem) -> Instance:
    """What the lower layers work on."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be an otmodel.Problem, not {type(problem).__name__}. "
            "Build one with Problem(a, b, cost)."
        )
    return vars(problem)["_instance"]


def with_terms(
    problem: Problem, regularizer: Regularizer | None, source: MarginalTerm, target: MarginalTerm
) -> Problem:
    """The problem with other parameters in its terms. It shares the data, which never changes."""
    twin, instance = copy.copy(problem), instance_of(problem)
    instance = replace(
        instance,
        regularizer=regularizer or Unregularized(),
        source=replace(instance.source, term=source),
        target=replace(instance.target, term=target),
    )
    vars(twin).update(regularizer=regularizer, source=source, target=target, _instance=instance)
    return twin


def relaxed(a: Any, b: Any, cost: Any, gamma: float, divergence: str = "euclidean") -> Problem:
    """The paper's relaxed primal: both marginals are penalized, with weight 1/(2γ).

    `divergence` is "euclidean" for ½‖x − a‖², or "kl".

    >>> import otmodel as om
    >>> om.relaxed(None, None, [[0, 1], [1, 0]], gamma=0.1).source
    SquaredPenalty(weight=5.0)
    """
    penalty = _penalty(divergence, 1 / (2 * validation.number("gamma", gamma)))
    return Problem(a, b, cost, source=penalty, target=penalty)


def semi_relaxed(a: Any, b: Any, cost: Any, gamma: float, divergence: str = "euclidean") -> Problem:
    """The paper's semi-relaxed primal: the source marginal is penalized, with weight 1/γ."""
    return Problem(a, b, cost, source=_penalty(divergence, 1 / validation.number("gamma", gamma)))


def _penalty(divergence: str, weight: float) -> MarginalTerm:
    if divergence not in ("euclidean", "kl"):
        raise InputError(f'divergence must be "euclidean" or "kl", not {divergence!r}.')
    return KLPenalty(weight) if divergence == "kl" else SquaredPenalty(weight)


def _require(name: str, term: Any, kind: type, example: str) -> None:
    if not isinstance(term, kind):
        raise InputError(f"{name} must be a term such as {example}, not {term!r}.")


def _cost(cost: Any) -> tuple[Any, Cost]:
    """A private copy of the cost as the user knows it, and as the solvers do."""
    if isinstance(cost, PointCloud):
        return cost, CloudCost(cost)
    if not sparse.issparse(cost):
        matrix = validation.real_array("cost", cost, 2)
        if not matrix.min() > -np.inf:
            validation.reject("cost", matrix, ~(matrix > -np.inf), COST_REMEDY)
        return matrix, DenseCost(matrix)
    if cost.ndim != 2 or 0 in cost.shape or cost.dtype.kind not in "biuf":
        raise InputError(
            f"cost must be a non-empty matrix of real numbers, but has shape {cost.shape} and "
            f"holds {cost.dtype.name}."
        )
    pairs, values = Pairs.of(sparse.csr_array(cost.astype(float)))
    for k in np.flatnonzero(~(values > -np.inf))[:1]:
        raise InputError(f"cost[{pairs.rows[k]}, {pairs.cols[k]}] is {values[k]}. {COST_REMEDY}")
    listed = SparseCost(pairs[values < np.inf], values[values < np.inf])
    copied = listed.matrix
    frozen(copied.data)
    return copied, listed


def _capacity(capacity: Any, shape: tuple[int, int]) -> Array:
    limits = validation.real_array("capacity", capacity, 0, 2)
    validation.reject(
        "capacity", limits, ~(limits >= 0), "A capacity must be ≥ 0, or inf for none."
    )
    if limits.ndim and limits.shape != shape:
        raise InputError(
            f"capacity has shape {limits.shape}, but the cost has shape {shape}. Give one number, "
            "or one for each pair."
        )
    return limits
