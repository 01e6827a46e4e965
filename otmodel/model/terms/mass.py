"""The term on the plan's total mass. Its multiplier λ raises every slack, so α includes it."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from otmodel.model.terms.base import MarginalTerm
from otmodel.numerics.arrays import HUGE, Array

#: Weights that add up to the mass to within this share are enough: the next point may be costly.
TIE = 2.0**-46
#: The bit pattern of the largest float.
LAST_PATTERN = 0x7FEF_FFFF_FFFF_FFFF


@dataclass(frozen=True)
class AnyMass:
    """No constraint, and so λ = 0."""

    #: The multipliers that it has: the nodes that it adds to a network or a Newton system.
    count: ClassVar[int] = 0
    #: In LaTeX: the constraint, the multiplier, what it adds to the dual, and to each slack.
    latex: ClassVar[tuple[str, str, str, str]] = ("", "", "", "")

    def wanted(self, moved: Any) -> Any:
        """The mass that it calls for from a plan that moves this much."""
        return moved

    def multiplier(self, term: MarginalTerm, a: Array, alpha: Array) -> float:
        """About the best λ within α, for open sources with this term and these weights."""
        return 0.0

    def potential_bounds(self, term: MarginalTerm) -> tuple[float, float]:
        """The range of α, λ included, for sources with this term."""
        return term.potential_bounds()

    def parameters(self) -> dict[str, float]:
        return {}

    def cvxpy_value(self, t: Any) -> list[Any]:
        """The constraints on a cvxpy vector of entries."""
        return []

    def cvxpy_dual(self) -> tuple[Any, Any]:
        """λ, and what it adds to the dual."""
        return 0.0, 0.0


@dataclass(frozen=True)
class TotalMass(AnyMass):
    """ΣT = `mass`."""

    mass: Fraction

    count = 1
    latex = (r"\mathbf{1}^\top T \mathbf{1} = s", r"\lambda", r" + \lambda s", r" + \lambda")

    def wanted(self, moved: Any) -> Any:
        return float(self.mass)

    def multiplier(self, term: MarginalTerm, a: Array, alpha: Array) -> float:
        """It about maximizes λ·mass − F*(λ − α), and keeps α − λ above the term's floor."""
        floor, ceiling = term.potential_bounds()
        mass = float(self.mass) * (1 if term.smooth else 1 - TIE)
        # Bisecting the bit patterns of the floats ends in 64 steps, at any scale.
        low, high = -LAST_PATTERN, LAST_PATTERN
        with np.errstate(all="ignore"):
            while high - low > 1:
                middle = (low + high) // 2
                own = alpha - _float(middle)
                moved = np.maximum(term.marginal(own, a), 0)[own <= ceiling].sum()
                low, high = (middle, high) if moved < mass else (low, middle)
            most = np.nextafter(alpha.min() - floor, -np.inf) if floor > -np.inf else HUGE
        return float(np.minimum(_float(high), most))

    def potential_bounds(self, term: MarginalTerm) -> tuple[float, float]:
        return -np.inf, np.inf

    def parameters(self) -> dict[str, float]:
        return {"s": float(self.mass)}

    def cvxpy_value(self, t: Any) -> list[Any]:
        return [t.sum() == float(self.mass)]

    def cvxpy_dual(self) -> tuple[Any, Any]:
        import cvxpy as cp

        level = cp.Variable(name="lambda")
        return level, float(self.mass) * level


def _float(pattern: int) -> float:
    return math.copysign(struct.unpack("d", struct.pack("q", abs(pattern)))[0], pattern)
