"""cvxpy constraints and expressions as side terms, or an error that names what is in the way."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.constraints import Equality, Inequality, NonNeg

from otmodel.model.errors import InputError, UnsupportedError
from otmodel.model.inputs.given import shown
from otmodel.model.side import functions as h
from otmodel.model.side.maps import blocks_of, coefficients, constant_of, rewritten
from otmodel.model.side.terms import NO_SIDE_TERMS, SideTerm, SideTerms
from otmodel.numerics.arrays import Array

PENALTIES = (
    "A penalty is a sum of linear terms and of non-negative multiples of sum_squares, square, abs, "
    "norm1, norm(·, 2), norm_inf, max, pos, maximum and kl_div(·, constant), each of an affine "
    "expression in the plan."
)
CONSTRAINTS = "A constraint compares two affine expressions in the plan with ==, <= or >=."
ELSEWHERE = "For anything else, extend problem.primal().to_cvxpy(), which gives no certificate."
#: Characters of an expression that a message shows.
SHOWN = 70

#: A function, its argument as a vector or a constraint's own array, and its name.
Part = tuple[h.Function, Any, str]


def constraints_of(constraints: Any, plan: Any) -> SideTerms:
    return _assembled([_constraint(item, plan) for item in _flat(constraints)], plan)


def _flat(items: Any) -> Iterator[Any]:
    for item in items:
        yield from _flat(item) if isinstance(item, list | tuple | Iterator) else [item]


def _constraint(constraint: Any, plan: Any) -> Part:
    if not isinstance(constraint, cp.Constraint):
        hint = " For a penalty, use plus()." * isinstance(constraint, cp.Expression)
        raise InputError(
            f"subject_to takes constraints on problem.variable, not {shown(constraint)}.{hint}"
        )
    name = _name(constraint)
    _require_plan(constraint, plan, name)
    if not isinstance(constraint, Equality | Inequality | cp.Zero | NonNeg):
        kind = type(constraint).__name__
        raise UnsupportedError(f"{name} is a {kind} constraint. {CONSTRAINTS} {ELSEWHERE}")
    expression = -constraint.expr if isinstance(constraint, NonNeg) else constraint.expr
    if atoms := _atoms(expression, name):
        atom = _atom_name(atoms[0])
        if not constraint.is_dcp():
            raise InputError(f"{name} is not convex, because of {atom}. {CONSTRAINTS}")
        raise UnsupportedError(
            f"{name} has {atom} in it. {CONSTRAINTS} Write a bound on abs, max or norm_inf as "
            f"bounds on the entries. {ELSEWHERE}"
        )
    function = h.Zero if isinstance(constraint, Equality | cp.Zero) else h.NonPositive
    return function(np.zeros(0)), expression, name


def penalties_of(expression: Any, plan: Any) -> SideTerms:
    if isinstance(expression, int | float | np.number) and not isinstance(expression, bool):
        expression = cp.Constant(expression)
    if not isinstance(expression, cp.Expression):
        hint = " For a constraint, use subject_to()." * isinstance(expression, cp.Constraint)
        raise InputError(
            f"plus takes a cvxpy expression in problem.variable, not {shown(expression)}.{hint}"
        )
    name = _name(expression)
    _require_plan(expression, plan, name)
    if expression.size != 1:
        raise InputError(
            f"{name} has shape {expression.shape}, but a penalty is one number. Sum it."
        )
    atoms = list({id(atom): atom for atom in _atoms(expression, name)}.values())
    starts = dict(zip(map(id, atoms), np.cumsum([0, *(a.size for a in atoms)]), strict=False))
    values = cp.Variable(sum(atom.size for atom in atoms) or 1)

    def without_plan(node: Any) -> Any:
        if (start := starts.get(id(node))) is not None:
            return values[start : start + node.size].reshape(node.shape, order="C")
        return None if not node.variables() or _atoms(node, name) else _zeros(node)

    # The expression is affine in its atoms, so cvxpy finds the weight of each of their entries.
    weights = coefficients([rewritten(expression, without_plan)], values)[0].toarray().ravel()
    if not np.isfinite(weights).all():
        raise InputError(f"{name} has a weight that is NaN or infinite.")
    rest = rewritten(expression, lambda node: _zeros(node) if id(node) in starts else None)
    parts: list[Part] = []
    for atom in atoms:
        own = weights[starts[id(atom)] :][: atom.size]
        parts += _penalty(atom, own, name)
        if isinstance(atom, cp.maximum | cp.minimum):
            # max(x, y) is y + [x − y]₊.
            rest = cp.sum(rest) + own @ _entries(atom.args[1], atom.shape)
    found = _assembled(parts, plan)
    linear = _assembled([(h.Linear(np.ones(1)), cp.vec(rest, order="C"), name)], plan)
    return found.joined(linear) if linear.widest.any() or linear.offsets.any() else found


def _penalty(atom: Any, weights: Array, whole: str) -> list[Part]:
    """The function that an atom stands for, on those of its entries that have a weight."""
    name, argument = _atom_name(atom), atom.args[0]
    concave = atom.is_atom_concave() and not atom.is_atom_convex()
    weights = -weights if concave else weights
    if np.any(weights < 0) or not (concave or atom.is_atom_convex()):
        raise InputError(f"{whole} is not convex, because of {name} and its sign. {PENALTIES}")
    if inner := [found for arg in atom.args for found in _atoms(arg, whole)]:
        raise UnsupportedError(
            f"{whole} has {_atom_name(inner[0])} inside {name}. {PENALTIES} {ELSEWHERE}"
        )
    if not len(used := np.flatnonzero(weights)):
        return []
    weights, order = (
        weights[used],
        float(getattr(getattr(atom, "p", 0), "value", getattr(atom, "p", 0))),
    )
    function: h.Function

    def groups() -> Any:
        """The argument with a row for each entry of the atom."""
        axis, index = getattr(atom, "axis", None), np.arange(argument.size).reshape(argument.shape)
        if atom.size == argument.size or axis is None:
            return cp.vec(argument, order="C")[index.reshape(atom.size, -1)[used].ravel()]
        index = np.moveaxis(index, axis, np.arange(-np.size(axis), 0))
        return cp.vec(argument, order="C")[index.reshape(atom.size, -1)[used].ravel()]

    width = argument.size // atom.size
    if isinstance(atom, cp.abs | cp.norm1):
        function, z = h.Absolute(np.repeat(weights, width)), groups()
    elif isinstance(atom, cp.atoms.elementwise.power.Power) and order == 2:
        function, z = h.Squares(weights), groups()
    elif isinstance(atom, cp.quad_over_lin) and not atom.args[1].variables():
        if not (divisor := float(constant_of(atom.args[1]))) > 0:
            raise InputError(f"{whole} divides its squares by {divisor:g}, which is not positive.")
        function, z = h.Squares(np.repeat(weights / divisor, width)), groups()
    elif isinstance(atom, cp.Pnorm) and order == 2:
        function, z = h.Norm(weights), groups()
    elif isinstance(atom, cp.max | cp.min):
        function, z = h.Maximum(weights), -groups() if concave else groups()
    elif isinstance(atom, cp.norm_inf):
        rows = groups().reshape((len(used), width), order="C")
        function, z = h.Maximum(weights), cp.vec(cp.hstack([rows, -rows]), order="C")
    elif isinstance(atom, cp.maximum | cp.minimum) and len(atom.args) == 2:
        z = _entries(argument - atom.args[1], atom.shape)[used]
        function, z = h.Positive(weights), -z if concave else z
    elif isinstance(atom, cp.kl_div) and not atom.args[1].variables():
        reference = (
            np.broadcast_to(constant_of(atom.args[1]), atom.shape).astype(float).ravel()[used]
        )
        if not np.all((reference > 0) & (reference < np.inf)):
            raise InputError(
                f"The second argument of kl_div in {whole} must be finite and > 0. Where it is 0, "
                "constrain the first to 0 instead."
            )
        function, z = h.Divergence(weights, reference), _entries(argument, atom.shape)[used]
    else:
        raise UnsupportedError(
            f"{whole} has {name}, which cannot be certified. {PENALTIES} {ELSEWHERE}"
        )
    return [(function, z, _name(atom))]


def _entries(expression: Any, shape: tuple[int, ...]) -> Any:
    return cp.vec(
        expression if expression.shape == shape else cp.multiply(np.ones(shape), expression),
        order="C",
    )


def _zeros(node: Any) -> Any:
    return cp.Constant(np.zeros(node.shape))


def _atoms(node: Any, whole: str) -> list[Any]:
    """The outermost atoms that are not affine in the plan."""
    if not node.args or not node.variables():
        return []
    if not isinstance(node, AffAtom):
        return [node]
    if not (node.is_atom_convex() and node.is_atom_concave()):
        raise InputError(
            f"{whole} multiplies or divides two expressions in the plan, which is not convex by "
            "cvxpy's rules. For a square, use sum_squares."
        )
    return [atom for arg in node.args for atom in _atoms(arg, whole)]


def _require_plan(item: Any, plan: Any, name: str) -> None:
    for parameter in item.parameters():
        constant_of(parameter)
    for variable in item.variables():
        if variable.id != plan.id:
            other = "another problem's plan" if variable.name() == plan.name() else "a variable"
            raise InputError(
                f"{name} uses {variable.name()}, {other} that is not this problem's. A side term "
                f"may use only problem.variable. {ELSEWHERE}"
            )


def _assembled(parts: list[Part], plan: Any) -> SideTerms:
    if not parts:
        return NO_SIDE_TERMS
    terms = tuple(SideTerm(function, z.shape, name) for function, z, name in parts)
    blocks = (SideTerms((), (block,), r) for block, r in blocks_of([z for _, z, _ in parts], plan))
    return reduce(SideTerms.joined, blocks, SideTerms(terms))


def _atom_name(atom: Any) -> str:
    kind = type(atom).__name__
    if kind.startswith(("Pnorm", "Power")):
        order = float(getattr(atom.p, "value", atom.p))
        return f"{'norm' if kind.startswith('Pnorm') else 'power'}(·, {order:g})"
    return kind


def _name(item: Any) -> str:
    """The expression in short, with a placeholder for each array."""

    def short(node: Any) -> Any:
        if isinstance(node, cp.Constant) and node.size > 1:
            return cp.Parameter(node.shape, name=f"[{'×'.join(map(str, node.shape))}]")
        return None

    try:
        text = str(rewritten(item, short))
    except (ValueError, TypeError):  # Some atoms insist on a true constant.
        text = str(item)
    text = " ".join(text.replace(", None, False", "").split())
    return text if len(text) <= SHOWN else f"{text[: SHOWN // 2]} … {text[-SHOWN // 2 :]}"
