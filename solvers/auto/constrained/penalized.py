"""Solving a problem whose side terms are all penalties, on working sets that grow."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.memory import require_memory
from otmodel.model.side.functions import Function
from otmodel.model.side.terms import NO_SIDE_TERMS
from otmodel.numerics.arrays import Array, distinct
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.constrained.position import SidePosition
from otmodel.solvers.auto.interior.complete import FLOATS, starting_prices
from otmodel.solvers.auto.interior.method import Interior
from otmodel.solvers.auto.nonlinear import coarse_start
from otmodel.solvers.auto.scales import FEW
from otmodel.solvers.auto.simplex.feasibility import in_doubt, north_west, search
from otmodel.solvers.protocol import Iterate

#: Up to this many pairs, all are used from the start.
SMALL = 10_000
#: Pairs of each source that are drawn at random, so that the first set can move mass anywhere.
RANDOM = 3
#: Up to this many points, there is no time to be won by a rough first run.
FEW_POINTS = 300
#: After a stall the working set grows by this factor.
GROWTH = 3
#: A penalty's stiffness is judged at this share of the mass.
AT_ONCE = 1e-6


def hardened(instance: Instance, price: float) -> Instance:
    """Each penalty as a constraint if it charges over `price` for a unit of mass, at once.

    The method starts with multipliers of a penalty's own size, and those that the problem leaves
    undecided stay there, which costs as many digits.
    """
    terms = instance.side_terms

    def change(function: Function, rows: slice) -> Function:
        z = AT_ONCE * terms.widest[rows]
        stiff = function.value(z, len(z)) > price * AT_ONCE * len(z)
        return function.limit(np.ones(len(z))) if function.limit and stiff else function

    return replace(instance, side_terms=terms.with_functions(change))


def relaxed(instance: Instance, price: float) -> Instance:
    """Each constraint as a penalty: `price` for each unit of mass by which it is missed."""
    terms = instance.side_terms
    units = np.where(terms.widest > 0, terms.widest, np.where(terms.offsets, abs(terms.offsets), 1))
    penalties = terms.with_functions(lambda function, rows: function.relaxed(price / units[rows]))
    return replace(instance, side_terms=penalties)


def first_pairs(instance: Instance) -> Generator[None, None, Pairs]:
    """Pairs that hold a plan, with those that the problem without side terms would try first.

    Raises:
        InfeasibleError: if there is no plan even without side terms.
    """
    plain, (m, n) = replace(instance, side_terms=NO_SIDE_TERMS), instance.shape
    plan = north_west(plain).plan
    for step in search(plain) if in_doubt(plain) else ():
        yield None
        plan = plan if step is None else step.candidate()[0]
    if plain.cost.count > max(SMALL, FEW * (m + n)) and len(instance.side_terms) <= 2 * (m + n):
        start, scales = yield from coarse_start(plain)
        if not scales.crowded:
            quota = np.minimum(np.maximum(scales.quota, int(2 * scales.spread)), n)
            reach = start.alpha + 2 * (scales.spacing + scales.reach)
            near, random = (
                plain.cost.below(reach, start.beta, quota, scales.blur),
                np.random.default_rng(0),
            )
            drawn: Array = np.arange(RANDOM * max(m, n))
            drawn = drawn % m * n + random.permutation(drawn) % n
            keys = distinct(np.concatenate([near.keys, Pairs.of(plan)[0].keys, drawn]))
            return plain.usable(Pairs.from_keys((m, n), keys))
    return every_pair(plain)


def every_pair(instance: Instance) -> Pairs:
    floats = FLOATS + 3 * sum(block.size / block.shape[0] for block in instance.side_terms.maps)
    count = instance.cost.count
    require_memory(floats * count, f"Solving on all {count:,} pairs", "Use fewer points.")
    return instance.usable(instance.cost.allowed())


def runs(instance: Instance, pairs: Pairs) -> Iterator[tuple[SidePosition, Iterator[Iterate]]]:
    """Each starts afresh on more pairs, once the last has stalled. On all pairs it converges."""
    quick = sum(instance.shape) > FEW_POINTS
    while True:
        complete = len(pairs) == instance.cost.count
        for price in starting_prices(instance)[: 1 if quick else None]:
            position = SidePosition(instance, pairs, complete, quick, price)
            yield position, Interior(position).iterates()
        more = position.pairs[np.arange(0)] if complete else position.wanted(np.inf, GROWTH)
        if not (quick or len(more)):
            break
        quick = False
        pairs = Pairs.from_keys(instance.shape, distinct(np.append(position.pairs.keys, more.keys)))
    # Undecided potentials keep the size of the start, and their rounding can hide the answer. And
    # weights that follow the entries can swell a plan whose mass is free.
    position = SidePosition(instance, position.pairs, complete, False, 0.0)
    position.cautious = True
    yield position, Interior(position).iterates()
