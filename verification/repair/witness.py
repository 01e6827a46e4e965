"""Proposing a witness: an exact change that makes a plan of floats feasible."""

from __future__ import annotations

from otmodel.verification.bounds.plans import ExactPlan
from otmodel.verification.bounds.witness import Witness
from otmodel.verification.repair.balancing import balance
from otmodel.verification.repair.network import Network


def find_witness(base: ExactPlan) -> Witness:
    """A small and cheap change. If time runs out it is incomplete, and its check fails."""
    network = Network(base)
    cut = balance(network)
    arcs, keys = network.changes()
    return Witness(keys, network.moved[arcs], cut)
