"""Proving that no plan meets the side constraints: a positive lower bound for the zero cost."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from otmodel.model.errors import InfeasibleError, UnsupportedError
from otmodel.model.instance import Instance, Side
from otmodel.model.terms.marginals import AtMost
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
#: Where nothing bounds the mass, a proof covers this many times what the data suggest. Rounding
#: leaves no multipliers that cancel exactly, as a proof for every mass would need.
AMPLE = 2**10
#: A violation of this share of the mass is rounding.
NONE = 1e-14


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
    scope = "" if instance.most_mass < np.inf else f" of mass up to {_most_mass(instance):.3g}"
    raise InfeasibleError(
        f"No plan exists: {listed} cannot hold on any plan{scope} that the weights, the allowed "
        "pairs and the capacities leave. Loosen one, or move it into the objective with plus().",
        constraints=[hard.index(k) for k in guilty],
    )


def _proof(instance: Instance, chosen: list[int]) -> Generator[None, None, Array | None]:
    """Multipliers that prove these constraints infeasible.

    A heavy plan meets them to within its own rounding, so the light ones are searched first.
    """
    keep, most = [k in chosen for k in range(len(instance.side_terms.terms))], _most_mass(instance)
    widest = _bare(instance, keep, most)
    for mass in [most] if instance.most_mass < np.inf else [most / AMPLE, most]:
        if (y := (yield from _search(_bare(instance, keep, mass), widest))) is not None:
            rows = np.repeat(keep, [term.size for term in instance.side_terms.terms])
            np.place(proof := np.zeros(len(rows)), rows, y)
            return proof
    return None


def _bare(instance: Instance, keep: list[bool], most: float) -> Instance:
    """The problem with no objective, and only the side terms to `keep`."""
    source, target = (_unpriced(side, most) for side in instance.sides)
    return replace(
        instance,
        source=source,
        target=target,
        cost=without_costs(instance.cost),
        regularizer=Unregularized(),
        side_terms=instance.side_terms.chosen(keep),
    )


def _search(bare: Instance, widest: Instance) -> Generator[None, None, Array | None]:
    """The multipliers of the plan of `bare` that misses least, if they refute `widest` too."""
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
            tilt = tilted(widest, y := step.multipliers * units.cost)
            # What is within rounding of a plan is no proof against one.
            margin = REDUNDANT / 4 * dot(np.abs(y), terms.scales(plan, float(plan.sum())))
            if (lift(lower_bound(tilt.instance, alpha, beta)) - tilt.paid).floor > margin:
                return y
            if step.objective * units.mass < margin:
                return None
    return None


def _most_mass(instance: Instance) -> float:
    """At least the mass of any plan; or if nothing bounds that, far more than the data suggest."""
    if instance.most_mass < np.inf:
        return 2 * float(instance.most_mass)
    terms = instance.side_terms
    asked = np.abs(terms.offsets[terms.widest > 0]) / terms.widest[terms.widest > 0]
    return AMPLE * max(instance.typical_mass, asked.max(initial=0))


def _unpriced(side: Side, most: float) -> Side:
    """The side with no penalty."""
    if side.mass_range[1] < np.inf:
        return side
    return Side(np.where(side.open, most, 0), AtMost())
