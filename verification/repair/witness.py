"""A proof that an exactly feasible plan lies in a small box around a plan of floats.

A tree can balance any flow whose imbalances sum to zero, and the change on an arc is at most the
sum of the imbalances beneath it. So: join nodes by arcs with room for that change, and make the
trees' totals exactly zero by routing integers between them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan, dot
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.trees import Forest, heaviest_forest
from otmodel.verification.repair.network import Network
from otmodel.verification.repair.routing import Routing, exact_excess

#: Covers the rounding in a radius, which is a sum of fewer than 2^31 non-negative floats.
SAFETY = 1 + 2.0**-20
#: No one arc's radius may loosen the upper bound by more than this share of ⟨T, |C|⟩.
DEAR = 2.0**-40


@dataclass(frozen=True)
class Witness:
    """Some feasible flow lies between `low` and `high` on the arcs, and is the plan elsewhere.

    It is feasible for weights that differ from the instance's by `unmet` in total.
    """

    network: Network
    low: Array
    high: Array
    unmet: float


def find_witness(instance: Instance, plan: Plan) -> Witness:
    """Enclose a feasible plan near `plan`, which must be admissible."""
    network = Network(instance, plan)
    excess, error, through = network.balance()
    doubt, room, tails, heads = np.abs(excess) + error, network.room(), network.tails, network.heads
    arcs = heaviest_forest(network.size, tails, heads, room)
    if network.dense is None:
        # A dear arc is left to the exact routing, which moves it no more than it must.
        price = np.abs(instance.cost.at(tails[network.first :], network.keys % instance.shape[1]))
        allowance = DEAR * dot(price, network.flow[network.first :]) / price
        np.fmin(room[network.first :], allowance, out=room[network.first :])
    while True:
        forest = Forest(tails[arcs], heads[arcs], through)
        change, unmet = np.zeros(len(network.flow)), 0.0
        radius = _radii(network, forest, arcs, doubt)
        # With one tree that carries flow, its total is zero because every arc's ends cancel.
        if np.all(radius <= room[arcs]) and np.count_nonzero(through[forest.roots]) > 1:
            # The exact totals count arcs alone, so no background may pass between two trees.
            carrying = forest.labels[: network.origin][through[: network.origin] > 0]
            if network.dense is not None and np.any(carrying != carrying[:1]):
                pairs, values = Pairs.of(plan)
                return find_witness(instance, pairs.matrix(values))
            routing = Routing(
                network, forest.labels, exact_excess(network, forest.labels, forest.count)
            )
            change, unmet = (
                _floats(routing.moved, network),
                float(_floats(np.array([routing.surplus], object), network)[0]),
            )
            ends = np.append(network.tails, network.heads)
            routed = np.bincount(ends, np.tile(np.abs(change), 2), network.size)
            radius = _radii(network, forest, arcs, doubt + routed)
        if np.all(fits := radius <= room[arcs]):
            break
        arcs = arcs[fits]
    spread = np.abs(change) / network.unit * SAFETY
    spread[arcs] = radius
    flow, moves = network.flow, spread > 0
    low = np.where(moves, np.nextafter(flow - spread, -np.inf), flow)
    high = np.where(moves, np.nextafter(flow + spread, np.inf), flow)
    return Witness(network, np.maximum(low, network.low), np.minimum(high, network.high), unmet)


def _radii(network: Network, forest: Forest, arcs: Array, doubt: Array) -> Array:
    return np.nextafter(forest.beneath(doubt) / network.unit[arcs] * SAFETY, np.inf)


def _floats(integers: Array, network: Network) -> Array:
    """Floats of at least the magnitude of these multiples of 1/denominator."""
    floats, used = np.zeros(len(integers)), np.flatnonzero(integers)
    floats[used] = np.nextafter(
        (np.abs(integers[used]) / network.denominator).astype(float), np.inf
    )
    return floats
