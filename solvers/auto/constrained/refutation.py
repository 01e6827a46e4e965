"""Proving that no plan meets the side constraints: a positive lower bound for the zero cost."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otmodel.model.errors import InfeasibleError, UnsupportedError
from otmodel.model.instance import Instance, Side
from otmodel.model.terms.marginals import TVPenalty
from otmodel.model.terms.regularizers import Unregularized
from otmodel.numerics.arrays import Array, dot
from otmodel.solvers.auto.constrained.penalized import first_pairs, relaxed, runs
from otmodel.solvers.auto.simplex.feasibility import without_costs
from otmodel.solvers.driver.scaling import Units
from otmodel.verification.bounds.intervals import lift
from otmodel.verification.bounds.lower import lower_bound
from otmodel.verification.bounds.side_terms import REDUNDANT
from otmodel.verification.bounds.tilt import tilted

#: The search for fewer constraints at fault makes at most this many solves.
FILTERED = 12
#: A constraint whose multipliers are under this share of the largest is taken to play no part.
BYSTANDER = 1e-6
#: Constraints that a message names.
NAMED = 6
#: A violation of this share of the mass is rounding.
NONE = 1e-14


@dataclass(frozen=True)
class Free(TVPenalty):
    """Any marginal, at no price."""

    def __post_init__(self) -> None:
        pass

    def rescaled(self, cost: float, mass: float) -> Any:
        return self


def refutation(instance: Instance) -> Iterator[None]:
    """Raise an `InfeasibleError` if the side constraints can be proved to admit no plan."""
    terms = instance.side_terms
    guilty = hard = [k for k, (function, _) in enumerate(terms) if function.hard]
    if not hard or (proof := (yield from _proof(instance, hard))) is None:
        return
    sizes = [
        np.abs(proof[rows] * terms.widest[rows]).max() or abs(proof[rows]).max()
        for rows in terms.spans
    ]
    active = [k for k in hard if sizes[k] > BYSTANDER * max(sizes)]
    if active != hard and (yield from _proof(instance, active)) is not None:
        guilty = active
    for k in guilty if len(guilty) <= FILTERED else ():
        if (fewer := [j for j in guilty if j != k]) and (
            yield from _proof(instance, fewer)
        ) is not None:
            guilty = fewer
    names = [f"{hard.index(k)} ({terms.terms[k].name})" for k in guilty[:NAMED]]
    names += [f"{len(guilty) - NAMED} more"] * (len(guilty) > NAMED)
    listed = f"constraint {names[0]}"
    if len(names) > 1:
        listed = f"constraints {', '.join(names[:-1])} and {names[-1]} together"
    if instance.stated_most:
        raise UnsupportedError(
            f'mass="max" is the most that can move without side terms, and {listed} cannot hold at '
            f"that mass, {instance.typical_mass:.10g}. Give the mass as a number."
        )
    raise InfeasibleError(
        f"No plan exists: {listed} cannot hold on any plan that the weights, the allowed pairs and "
        "the capacities leave. Loosen one, or move it into the objective with plus().",
        constraints=[hard.index(k) for k in guilty],
    )


def _proof(instance: Instance, chosen: list[int]) -> Generator[None, None, Array | None]:
    """Multipliers that prove these constraints infeasible, from the plan that misses them least."""
    keep = [k in chosen for k in range(len(instance.side_terms.terms))]
    source, target = map(_unpriced, instance.sides)
    bare = replace(
        instance,
        source=source,
        target=target,
        cost=without_costs(instance.cost),
        regularizer=Unregularized(),
        side_terms=instance.side_terms.chosen(keep),
    )
    units, terms = Units(bare, np.inf), bare.side_terms
    penalized = relaxed(units.instance, 1.0)
    for _, steps in runs(penalized, (yield from first_pairs(penalized))):
        for step in steps:
            yield None
            if max(step.objective, step.marginal_error) < NONE:
                return None
            if not step.objective > (step.gap or 0):
                continue
            assert step.multipliers is not None
            plan, alpha, beta = units.outward(*step.candidate())
            tilt = tilted(bare, y := step.multipliers * units.cost)
            # What is within rounding of a plan is no proof against one.
            margin = REDUNDANT / 4 * dot(np.abs(y), terms.magnitudes(plan))
            if (lift(lower_bound(tilt.instance, alpha, beta)) - tilt.paid).floor > margin:
                rows = np.repeat(keep, [term.size for term in instance.side_terms.terms])
                np.place(proof := np.zeros(len(rows)), rows, y)
                return proof
            if step.objective * units.mass < margin:
                return None
    return None


def _unpriced(side: Side) -> Side:
    """The side with the same feasible marginals, and no penalty."""
    if side.term.smooth or side.term.potential_bounds()[0] > -np.inf:
        return replace(side, term=Free(0.0) if side.open.all() else Reaching(0.0))
    return side


@dataclass(frozen=True)
class Reaching(Free):
    """The same, but a point of no weight stays empty."""

    def bounds(self, a: Array) -> tuple[Array, Array]:
        return np.zeros(len(a)), np.where(a > 0, np.inf, 0.0)
