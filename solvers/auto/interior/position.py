"""Where the interior-point method stands: its blocks of variables, and the potentials."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, weighted_median
from otmodel.numerics.resources import SLAB, map_slabs
from otmodel.solvers.auto.interior.slacks import Slacks
from otmodel.solvers.auto.interior.variables import Entries, Variables
from otmodel.solvers.auto.linear_system import Coupling, Edges, Effort, System

Result = TypeVar("Result")


class Position(ABC):
    entries: list[Entries]
    p: Array
    mu: float
    #: Steps without halving the merit function after which the method gives up.
    patience: int
    #: The greatest share of μ that a step aims to keep, unless the residuals lag behind.
    most_kept: float
    #: μ is kept above this share of what the dual residual costs.
    dual_lag: float
    #: About the price of moving a unit of mass that is out of place.
    price: float
    #: Curvature given to every variable, times its mass. It bounds the Newton system's weights.
    proximal = 0.0
    #: How far the potentials may have to move, however small they are now.
    least_range = 0.0
    #: The primal residual that new pairs have just brought. μ need not wait for it.
    upset = 0.0

    def __init__(self, instance: Instance):
        self.instance, self.slacks = instance, Slacks(instance)

    @property
    def blocks(self) -> list[Variables]:
        return [*self.entries, self.slacks] if self.slacks.count else [*self.entries]

    def map(self, function: Callable[[Variables], Result]) -> list[Result]:
        """Apply `function` to every block, on all cores if there are many."""
        blocks = self.blocks
        if len(self.entries) == 1:
            return [function(block) for block in blocks]
        return map_slabs(lambda k: function(blocks[k.start]), len(blocks), SLAB)

    @abstractmethod
    def edges(self) -> Edges:
        """The pairs' part of the Newton system."""

    def system(self, diagonal: Array, masses: Array, effort: Effort, links: Coupling | None) -> Any:
        """The Newton system, with what the slacks add to it."""
        return System(self.edges(), diagonal, masses, effort, links)

    def settle(self, dp: Array) -> Array | float:
        """What variables with no bounds add to a change of the potentials."""
        return 0.0

    def multipliers(self, p: Array) -> Array | None:
        """Those of the side terms."""
        return None

    @abstractmethod
    def accuracy(self, mu: float, gap: float, residual: Array, sums: Array) -> tuple[float, Array]:
        """How exactly to solve the Newton system: a share of each node's mass, and those masses."""

    def centred(self, p: Array) -> Array:
        """The potentials without a constant that α and β can trade: it would only cost digits."""
        if self.slacks.count:
            return p
        first, masses = self.slacks.first, self.slacks.right
        shift = p[weighted_median(p[:first], masses[:first])]
        return np.append(p[:first] - shift, p[first:] + shift)

    def balanced(self, right: Array) -> Array:
        """A Newton system's right side without the rounding that would only move that constant."""
        if self.slacks.count:
            return right
        m, first, masses = self.instance.shape[0], self.slacks.first, self.slacks.right
        share = (right[:m].sum() - right[first:].sum()) / masses[:m].sum()
        return np.append(right[:m] - share * masses[:m], right[m:])

    def residual_at(self, gap: float) -> float:
        """The primal residual, in the ℓ¹ norm, that the path has at that duality gap."""
        return 0.0

    def curved(self, mu: float) -> bool:
        """Whether primal and dual must step alike, lest curvature leave a dual residual."""
        return False

    def damping(self, mu: float, residual: Array) -> Array | float:
        """What is added to the Newton system's diagonal."""
        return 0.0

    def pull(self, mu: float) -> Array | float:
        """The share of its mass that a node may miss, for each unit of its potential."""
        return 0.0

    def revise(self, mu: float, stalling: bool) -> float:
        """Change the pairs or their weights. Returns what missing pairs cost the dual."""
        return 0.0
