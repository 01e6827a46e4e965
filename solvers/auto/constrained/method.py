"""The exact penalty method: a constraint is priced, ever higher, until it holds or is refuted.

A price above the largest multiplier leaves the optimum as it is. It also bounds the multipliers, so
constraints that are redundant, or leave no interior, do no harm.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.side.functions import Linear, Maximum
from otmodel.numerics.arrays import dot
from otmodel.solvers.auto.constrained.penalized import first_pairs, hardened, relaxed, runs
from otmodel.solvers.auto.constrained.position import SidePosition
from otmodel.solvers.auto.constrained.refutation import refutation
from otmodel.solvers.auto.constrained.vertex import with_vertices
from otmodel.solvers.auto.progress import offered
from otmodel.solvers.protocol import Iterate, Task
from otmodel.verification.bounds.side_terms import REDUNDANT
from otmodel.verification.bounds.tilt import tilted

#: The prices that are tried are `FIRST` times these powers of the step, times the costs' range.
FIRST, STEP, POWERS = 8, 1e3, range(-3, 6)
#: A violation is no artefact of the barrier once its price is this many times the gap.
CLEAR = 100


def iterates(
    task: Task, plain: Callable[[Task], Iterator[Iterate | None]]
) -> Iterator[Iterate | None]:
    """`plain` solves a problem without side terms."""
    whole = task.instance
    linear = [isinstance(function, Linear) for function, _ in whole.side_terms]
    rest = whole.side_terms.chosen([not mark for mark in linear])
    instance, constant = whole, 0.0
    if any(linear):
        # Linear terms are part of the cost.
        only = whole.side_terms.chosen(linear)
        tilt = tilted(replace(whole, side_terms=only), np.zeros(len(only)))
        instance, constant = replace(tilt.instance, side_terms=rest), -tilt.paid.ceiling
    rows = ~whole.side_terms.rows_where(lambda function: isinstance(function, Linear))
    for step in _priced(instance) if rest else plain(replace(task, instance=instance)):
        if step is not None:
            y = np.zeros(len(rows))
            y[rows] = step.multipliers if rest else 0
            step = replace(step, objective=step.objective + constant, multipliers=y)
        yield step


def _priced(instance: Instance) -> Iterator[Iterate | None]:
    pairs, power, tried, doubted = (yield from first_pairs(instance)), 0, set[int](), True
    terms = instance.side_terms
    # A maximum can reward a plan for breaking a constraint, as a cost can.
    slopes = [f.weights.max() * terms.widest[r].max() for f, r in terms if isinstance(f, Maximum)]
    unit = float(max(1.0, np.abs(instance.cost.sample).max(), *slopes))
    while power in POWERS and power not in tried:
        price, broken = FIRST * STEP**power * unit, list[bool]()
        hard = hardened(instance, STEP * price)
        for position, steps in runs(relaxed(hard, price), pairs):
            yield None
            steps = _until_broken(hard, position, steps, broken)
            yield from with_vertices(position, offered(instance, steps))
            if broken:
                break
        if not hard.side_terms.hard.any():
            return
        if doubted:
            yield from refutation(instance)
        tried.add(power)
        # A price that is not needed costs digits, since multipliers may drift up to it.
        pairs, power, doubted = position.pairs, power + (1 if broken else -1), False


def _until_broken(
    instance: Instance, position: SidePosition, steps: Iterator[Iterate], broken: list[bool]
) -> Iterator[Iterate]:
    """The steps, until it is clear that they end on a plan that pays to break a constraint."""
    terms, relaxed_terms = instance.side_terms, position.instance.side_terms
    for step in steps:
        z, scales = position.image()
        misses = np.where(terms.hard, terms.violations(z, z) - REDUNDANT * scales, 0)
        paid = sum(
            dot(f.weights, misses[r].clip(0)) for f, r in relaxed_terms if terms.hard[r.start]
        )
        yield step
        residual = step.marginal_error * max(np.abs(position.p).max(), 1)
        if paid > CLEAR * ((step.gap or 0) + residual) and np.any(
            misses > CLEAR * step.marginal_error * position.rows.units
        ):
            broken.append(True)
            return
