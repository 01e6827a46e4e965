"""Making a plan meet its hard constraints to rounding, or proving that none can.

Nothing here is trusted: the certificate judges the mended plan like any other.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from otmodel.model.errors import InfeasibleError
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.trees import Forest, heaviest_forest
from otmodel.verification.repair.network import Network, admissible, tractable_mass
from otmodel.verification.repair.routing import Routing, exact_excess

#: A node is balanced when it is off by this share of the flow through it.
BALANCED = 2.0**-48
#: Weights that are infeasible by this share of the mass are taken to be so through rounding.
ROUNDING = 2.0**-44
#: What a correction leaves of an entry, if under this share of it, is a zero lost to rounding.
CRUMB = 2.0**-40
#: Tree corrections tried before the slower maximum flow.
ROUNDS = 8
#: Points named in a message.
NAMED = 8


def mend(instance: Instance, plan: Plan, overwrite: bool = False) -> Plan:
    """A plan near `plan` that meets the hard constraints, with new entries only where it must.

    With `overwrite`, a dense plan may be changed in place.
    """
    with np.errstate(all="ignore"):
        given, plan = plan, admissible(instance, plan)
        if not plan.sum() <= 2 * float(min(instance.most_mass, tractable_mass(instance))):
            # Corrections are accurate only relative to the plan, so it must have the right size.
            plan = _shrunk(instance, plan)
        elif plan is given and not (overwrite or sparse.issparse(plan)):
            plan = plan.copy()
        if not _correct(network := Network(instance, plan)):
            plan = _shrunk(instance, plan)
            network = Network(instance, plan)
            if not _reroute(network) and network.dense is not None:
                pairs, values = Pairs.of(plan)
                _reroute(network := Network(instance, pairs.matrix(values)))
        return network.plan()


def feasible_plan(instance: Instance) -> Plan:
    """Some plan that meets the hard constraints, or else an `InfeasibleError` with its proof."""
    network = Network(instance, sparse.csr_array(instance.shape))
    nodes = np.arange(network.size)
    routing = Routing(network, nodes, exact_excess(network, nodes, network.size))
    unmet, m = routing.surplus / network.denominator, instance.shape[0]
    if unmet > ROUNDING * instance.typical_mass:
        raise _infeasible(instance, routing.stuck[:m], routing.stuck[m:-2], unmet)
    _apply(network, routing)
    return network.plan()


def _correct(network: Network) -> bool:
    """Balance the flow along its widest arcs, which costs only to second order near the optimum."""
    for _ in range(ROUNDS):
        excess, error, through = network.balance()
        if np.all(np.abs(excess) <= np.minimum(error, BALANCED * through)):
            return True
        arcs = heaviest_forest(network.size, network.tails, network.heads, network.room())
        forest = Forest(network.tails[arcs], network.heads[arcs], through)
        totals, sizes = (np.bincount(forest.labels, v) for v in (excess, through))
        if np.any(off := np.abs(totals) > BALANCED * sizes):
            _route(network, forest.labels, np.where(off, totals, 0), sizes)
            excess, _, through = network.balance()
            totals, sizes = (np.bincount(forest.labels, v) for v in (excess, through))
        # What a tree cannot get rid of is shared out, so that no light node is left with it.
        excess -= through * np.where(sizes > 0, totals / sizes, 0)[forest.labels]
        change = np.where(forest.rising, 1, -1) * forest.beneath(excess) / network.unit[arcs]
        old = network.flow[arcs]
        new = np.clip(old + change, network.low[arcs], network.high[arcs])
        network.flow[arcs] = np.where(new < CRUMB * old, network.low[arcs], new)
        if np.array_equal(network.flow[arcs], old + change):
            return bool(np.all(np.abs(totals) <= ROUNDING * sizes))
    return False


def _reroute(network: Network) -> bool:
    excess, _, through = network.balance()
    placed = _route(network, np.arange(network.size), excess, through)
    _correct(network)
    return placed


def _route(network: Network, labels: Array, totals: Array, sizes: Array) -> bool:
    excess = network.integers(totals)
    excess[np.argmax(sizes)] -= excess.sum()
    tolerance = network.integers(BALANCED * sizes.sum(keepdims=True))[0]
    routing = Routing(network, labels, excess, tolerance)
    _apply(network, routing)
    return routing.surplus / network.denominator <= ROUNDING * sizes.sum()


def _apply(network: Network, routing: Routing) -> None:
    arcs = np.flatnonzero(routing.moved)
    change = (routing.moved[arcs] / network.denominator).astype(float) / network.unit[arcs]
    network.flow[arcs] = np.clip(network.flow[arcs] + change, network.low[arcs], network.high[arcs])


def _shrunk(instance: Instance, plan: Plan) -> Plan:
    """The plan scaled down, line by line, until no marginal and no mass is too large."""
    for axis, side in enumerate(instance.sides):
        sums, most = plan.sum(axis=1 - axis), side.bounds[1] * float(side.stretch)
        most = np.minimum(most, tractable_mass(instance) / len(side))
        plan = plan * np.expand_dims(np.where(sums > most, most / sums, 1), 1 - axis)
    if instance.mass is not None and plan.sum() > instance.mass:
        plan = plan * (float(instance.mass) / plan.sum())
    return admissible(instance, plan)


def _infeasible(instance: Instance, rows: Array, cols: Array, unmet: float) -> InfeasibleError:
    """Hall's condition fails: `rows` reach no target outside `cols`, but through full pairs."""
    source, target = instance.sides
    limits = "allowed pairs" if instance.capacity is None else "allowed pairs and capacities"
    if instance.mass is not None:
        most = instance.typical_mass - unmet
        reason = f"mass is {instance.typical_mass:.10g}, but the {limits} carry at most {most:.10g}"
    else:
        if not source.fixed:
            rows, cols = ~rows, ~cols
        side, points, names = (
            (source, rows, ("source", "target"))
            if source.fixed
            else (target, cols, ("target", "source"))
        )
        others = cols if source.fixed else rows
        mass = float(side.rounded[points].sum())
        partners = f" ({_named(names[1], others)})" if others.any() else ""
        reason = (
            f"{_named(names[0], points & side.open)} must move {mass:.10g}, but the {limits} let "
            f"the {names[1]}s{partners} carry only {max(mass - unmet, 0):.10g} of it, "
            f"{unmet:.3g} too little"
        )
    return InfeasibleError(
        f"No plan exists: {reason}. Allow more pairs, change the weights, or relax a marginal.",
        np.flatnonzero(rows & source.open).tolist(),
        np.flatnonzero(cols & target.open).tolist(),
    )


def _named(kind: str, marked: Array) -> str:
    points = np.flatnonzero(marked)
    rest = f" and {len(points) - NAMED} more" if len(points) > NAMED else ""
    return f"{kind}{'s' * (len(points) > 1)} {', '.join(map(str, points[:NAMED]))}{rest}"
