"""The problem that a user states, and the paper's two relaxed ones."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from otmodel.model import validation
from otmodel.model.assembly import Model
from otmodel.model.errors import InputError
from otmodel.model.immutable import Immutable
from otmodel.model.inputs.data import Data, as_given, read_data
from otmodel.model.inputs.given import shown
from otmodel.model.inputs.labels import permutation
from otmodel.model.inputs.rounding import Rounded, real, unrounded
from otmodel.model.instance import Instance
from otmodel.model.side.terms import NO_SIDE_TERMS, SideTerms
from otmodel.model.side.variable import PlanVariable
from otmodel.model.terms.base import MarginalTerm, Regularizer
from otmodel.model.terms.marginals import Equal, KLPenalty, SquaredPenalty
from otmodel.model.terms.parameters import in_floats
from otmodel.model.terms.regularizers import Unregularized
from otmodel.model.views import notation
from otmodel.model.views.formulation import Formulation
from otmodel.numerics.arrays import Array

EQUAL = Equal()


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem(Immutable):
    """minimize ⟨T, C⟩ + Σ_j Ω(t_j) + F(T·1) + G(Tᵀ·1) over plans T ≥ 0.

    Args:
        a, b: weights of the sources and of the targets. `None` is uniform, with mass 1.
            Under `AtMost`, a weight may be `inf`.
        cost: a matrix (`inf` forbids a pair), a SciPy sparse matrix (an absent entry forbids
            it), a `PointCloud` or a `Grid`.
        regularizer: Ω, or `None` for the linear program.
        source, target: the marginal terms F and G.
        capacity: an upper bound on the plan's entries, as a number or a matrix.
        mass: the plan's total mass, for partial transport; or "max" for as much as can move.

    The data is copied, and a problem never changes. pandas objects are matched by label, in the
    order of the cost. docs/inputs.md lists what is accepted.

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
    mass: float | str | None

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
        mass: float | str | None = None,
    ):
        data, cost = read_data(a, b, cost, capacity)
        a, b, empty = data.a.floats, data.b.floats, 0 in data.cost.shape
        if not (empty or a.any() or b.any()):
            raise InputError("a and b are all zero, so there is no mass to move. Give some weight.")
        if data.capacity is not None:
            limits = data.capacity
            capacity = limits.floats if limits.shape else Rounded.of(real(limits.values[()]) or 0)
        if mass is not None and not (isinstance(mass, str) and mass == "max"):
            mass = validation.number("mass", mass, zero=empty, hint='Or pass "max".')
        vars(self).update(a=a, b=b, cost=cost, capacity=capacity, mass=mass)
        vars(self)["_variable"] = PlanVariable(data.cost.shape)
        _set_terms(self, data, regularizer, source, target, NO_SIDE_TERMS)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of sources and of targets."""
        return len(self.a), len(self.b)

    @property
    def variable(self) -> Any:
        """The plan as a cvxpy variable, shared by every problem that is derived from this one."""
        if not all(self.shape):
            raise InputError(f"A plan of shape {self.shape} has no entries to constrain.")
        return vars(self)["_variable"].get()

    def subject_to(self, *constraints: Any) -> Problem:
        """The problem with these affine cvxpy constraints on `variable` added.

        Constants and Parameters are read now. docs/modelling.md has examples.

        >>> import otmodel as om
        >>> problem = om.Problem([1, 1], [1, 1], [[0, 1], [1, 0]])
        >>> solution = om.solve(problem.subject_to(problem.variable[0, 0] <= 0.25))
        >>> round(solution.value, 9), solution.multipliers[0].round(6).item()
        (1.5, 2.0)
        """
        from otmodel.model.side.reading import constraints_of

        return with_side_terms(self, constraints_of(constraints, self.variable))

    def plus(self, expression: Any) -> Problem:
        """The problem with this convex cvxpy expression in `variable` added to its objective."""
        from otmodel.model.side.reading import penalties_of

        return with_side_terms(self, penalties_of(expression, self.variable))

    def replace(self, **arguments: Any) -> Problem:
        """The problem with other arguments of `Problem`, and the same side terms."""
        model = model_of(self)
        terms = {name: getattr(self, name) for name in ("regularizer", "source", "target")}
        if arguments.keys() <= terms.keys():
            return with_terms(self, *(terms | arguments).values())
        data = {"a": model.data.a, "b": model.data.b, "cost": as_given(model.data, self.cost)}
        limits = {"capacity": model.data.capacity, "mass": self.mass}
        stated: dict[str, Any] = data | terms | limits | arguments
        twin = Problem(**stated)
        orders = map(permutation, model.instance.labels, instance_of(twin).labels)
        if twin.shape == self.shape and all(k is None or np.all(np.diff(k) > 0) for k in orders):
            vars(twin)["_variable"] = vars(self)["_variable"]
        elif model.side_terms:
            raise InputError(
                f"The side terms are written for a plan of shape {self.shape} in the present order "
                "of its points, which the new data changes. State them again on a new Problem."
            )
        return with_side_terms(twin, model.side_terms)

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


def model_of(problem: Problem) -> Model:
    """All that the user stated, with its labels and with nothing rounded."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be an otmodel.Problem, not {type(problem).__name__}. "
            "Build one with Problem(a, b, cost)."
        )
    return vars(problem)["_model"]


def instance_of(problem: Problem) -> Instance:
    """What the lower layers work on."""
    return model_of(problem).instance


def with_terms(
    problem: Problem, regularizer: Regularizer | None, source: MarginalTerm, target: MarginalTerm
) -> Problem:
    """The problem with other terms. It shares the data, which never changes."""
    twin = copy.copy(problem)
    model = model_of(problem)
    _set_terms(twin, model.data, regularizer, source, target, model.side_terms)
    return twin


def with_side_terms(problem: Problem, more: SideTerms, instead: bool = False) -> Problem:
    if not (more or instead):
        return problem
    twin, model = copy.copy(problem), model_of(problem)
    side_terms = more if instead else model.side_terms.joined(more)
    _set_terms(twin, model.data, problem.regularizer, problem.source, problem.target, side_terms)
    return twin


def _set_terms(
    problem: Problem, data: Data, regularizer: Any, source: Any, target: Any, side_terms: SideTerms
) -> None:
    require_terms(regularizer, source, target)
    if regularizer is not None:
        regularizer = regularizer._aligned(data.sources, data.targets)
        regularizer._check(len(problem.a))
    smoothing = Unregularized() if regularizer is None else regularizer
    source = source._aligned(data.sources, len(problem.a))
    target = target._aligned(data.targets, len(problem.b))
    model = Model(
        data, in_floats(smoothing), in_floats(source), in_floats(target), problem.mass, side_terms
    )
    vars(problem).update(
        regularizer=regularizer, source=source, target=target, _model=model,
        _instance=model.instance,
    )  # fmt: skip


def require_terms(regularizer: Any, source: Any, target: Any) -> None:
    if regularizer is not None:
        _require("regularizer", regularizer, Regularizer, "SquaredL2(gamma=1), or None")
    for name, term in (("source", source), ("target", target)):
        _require(name, term, MarginalTerm, "Equal() or KLPenalty(weight=1)")


def _require(name: str, term: Any, kind: type, example: str) -> None:
    if not isinstance(term, kind):
        raise InputError(f"{name} must be a term such as {example}, not {shown(term)}.")


def relaxed(a: Any, b: Any, cost: Any, gamma: float, divergence: str = "euclidean") -> Problem:
    """The paper's relaxed primal: both marginals are penalized, with weight 1/(2γ).

    `divergence` is "euclidean" for ½‖x − a‖², or "kl".

    >>> import otmodel as om
    >>> om.relaxed(None, None, [[0, 1], [1, 0]], gamma=0.1).source
    SquaredPenalty(weight=5.0)
    """
    penalty = _penalty(divergence, penalty_weight(gamma, sides=2))
    return Problem(a, b, cost, source=penalty, target=penalty)


def semi_relaxed(a: Any, b: Any, cost: Any, gamma: float, divergence: str = "euclidean") -> Problem:
    """The paper's semi-relaxed primal: the source marginal is penalized, with weight 1/γ."""
    return Problem(a, b, cost, source=_penalty(divergence, penalty_weight(gamma, sides=1)))


def penalty_weight(gamma: Any, sides: int) -> Any:
    """1/(`sides`·γ): a `Fraction` if γ is of an exact type, and otherwise a float."""
    number = validation.number("gamma", gamma)
    exact = isinstance(gamma, Fraction | Decimal) or isinstance(number, Rounded)
    return 1 / (sides * (Fraction(unrounded(number)) if exact else number))


def _penalty(divergence: str, weight: float) -> MarginalTerm:
    if not isinstance(divergence, str) or divergence not in ("euclidean", "kl"):
        raise InputError(f'divergence must be "euclidean" or "kl", not {shown(divergence)}.')
    return KLPenalty(weight) if divergence == "kl" else SquaredPenalty(weight)
