"""From the interior of a linear program's optimal face to one of its vertices, by HiGHS."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.deadline import seconds_left
from otmodel.solvers.auto.constrained.position import SidePosition
from otmodel.solvers.protocol import Iterate

#: The face is read off once the guessed gap is this share of the objective, or of its unit.
NEAR = 1e-9
#: Vertices that are tried before the interior point is offered in their place.
TRIES = 3
#: A variable is left to HiGHS unless its reduced cost is this many times its value over its weight.
SURELY = 1e3


def with_vertices(position: SidePosition, steps: Iterator[Iterate]) -> Iterator[Iterate]:
    """The steps. Those of a linear program are not offered for a certificate until a vertex was."""
    instance = position.instance
    curved = instance.regularized or any(side.term.smooth for side in instance.sides)
    if curved or not all(function.polyhedral for function, _ in instance.side_terms):
        yield from steps
        return
    tries, near = TRIES, NEAR
    for step in steps:
        if tries and (step.gap or 0) <= near * max(abs(step.objective), 1e-3):
            tries, near = tries - 1, near / 100
            for found in _vertex(position):
                candidate: Any = partial(tuple, found[:3])
                yield replace(
                    step, candidate=candidate, gap=0.0, multipliers=found[3], method="simplex"
                )
                step = replace(step, steps=0)
        yield replace(step, gap=max(step.gap or 0, 1e-3)) if tries and step.gap else step


def _vertex(position: SidePosition) -> list[tuple[Plan, Array, Array, Array]]:
    """The optimal vertex on the pairs that may be in use, with its potentials and multipliers."""
    from scipy.optimize import linprog

    plan, instance, first = position.plan, position.instance, position.slacks.first
    (m, n), p = instance.shape, position.p
    used = np.flatnonzero(plan.z * plan.s < SURELY * plan.x * position.price)
    others: list[Any] = position.blocks[1:]
    matrix = sparse.hstack([plan.columns()[used].T, *(b.matrix for b in others)], format="csc")
    costs = np.concatenate([plan.costs[used], *(block.derivatives()[1] for block in others)])
    most = [np.full(len(b.x), np.inf) if b.limits is None else b.limits for b in position.blocks]
    limits = np.concatenate([most[0][used], *most[1:]])
    least = [np.full(len(b.x), -np.inf if b in position.levels else 0) for b in others]
    # HiGHS has absolute tolerances. So masses are near 1, and costs are magnified reduced costs.
    mass, unit = 2.0 ** np.round(np.log2(m + n)) * 2**10, 2.0**-20
    result = linprog(
        np.clip((costs - p @ matrix) / unit, -1e9, 1e9),
        A_eq=matrix,
        b_eq=position.slacks.right * mass,
        bounds=np.column_stack([np.concatenate([np.zeros(len(used)), *least]), limits * mass]),
        method="highs-ds",
        options={"time_limit": min(seconds_left(), 1e6), "primal_feasibility_tolerance": 1e-9},
    )
    if result.status:
        return []
    t, pairs = result.x[: len(used)] / mass, position.pairs[used]
    vertex = pairs[t > 0].matrix(t[t > 0])
    # The vertex's own potentials are exact on its pairs, but know nothing of those left out.
    both = p + unit * result.eqlin.marginals, p
    return [(vertex, p[:m], p[first:], position.multipliers(p)) for p in both]
