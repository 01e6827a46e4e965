"""What a gap is measured against when there are side terms: the same, for the tilted cost."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.objective import evaluate
from otmodel.model.side.terms import NO_SIDE_TERMS
from otmodel.numerics.arrays import Array, Plan, dot
from otmodel.verification.bounds.intervals import DOWN
from otmodel.verification.bounds.tilt import Tilt, tilted
from otmodel.verification.yardstick import ASTRAY, RESOLUTION, Yardstick

#: Where side terms decide the value alone, this share of the scale without them remains.
UNTILTED = 1e-3
#: The share of its terms by which a row of z may be off in a plan of floats.
BLUR = 2.0**-48
#: Multipliers may raise the resolution by at most this factor. They need not be unique.
MOST_RAISED = 2**16
#: Penalties under this share of their stand-in are taken to be on their way to zero.
VANISHING = 1e-6


def yardstick_at(
    instance: Instance,
    plan: Plan,
    potentials: tuple[Array, Array] | None,
    multipliers: Array | Tilt | None = None,
) -> Yardstick:
    """Like potentials, multipliers must not come from an answer on trial."""
    if not instance.side_terms:
        return Yardstick.at(instance, plan, potentials)
    if not isinstance(multipliers, Tilt):
        none = np.zeros(len(instance.side_terms))
        multipliers = tilted(instance, none if multipliers is None else multipliers)
    return SideYardstick(instance, plan, potentials, multipliers)


class SideYardstick(Yardstick):
    def __init__(
        self, instance: Instance, plan: Plan, potentials: tuple[Array, Array] | None, tilt: Tilt
    ):
        super().__init__(instance, plan, evaluate(instance, plan), potentials)
        terms = instance.side_terms
        self._y, self._z = np.abs(tilt.multipliers.end(DOWN)), terms.image(plan)
        self._magnitudes = terms.scales(plan, self.mass)
        self._tilted = Yardstick.at(tilt.instance, plan, potentials)
        self._plain = Yardstick.at(replace(instance, side_terms=NO_SIDE_TERMS), plan, potentials)

    def _rise(self, share: float) -> Array:
        """How much each penalty can rise if its argument moves by this share of its terms."""
        terms, z, step = self.instance.side_terms, self._z, share * self._magnitudes
        ends = terms.values(z + step), terms.values(z - step)
        return np.nan_to_num(np.maximum(*ends) - terms.values(z))

    @cached_property
    def scale(self) -> float:
        plain, size = self._plain.scale, self.objective.magnitude + self._regularizer_scale
        scale = max(min(self._tilted.scale, max(size, plain)), UNTILTED * plain)
        if not plain and (rises := self._rise(ASTRAY)).any():
            # Nothing but the penalties has a scale, and their optimum may be zero.
            stand_in, values = rises[rises > 0].min(), self.instance.side_terms.values(self._z)
            return max(scale, stand_in if np.abs(values).sum() < VANISHING * stand_in else 0.0)
        return scale

    @cached_property
    def resolution(self) -> float:
        own = (
            self._plain.resolution + RESOLUTION * self.objective.magnitude + self._rise(BLUR).sum()
        )
        priced = self._tilted.resolution + RESOLUTION * dot(self._y, self._magnitudes)
        return float(own + min(priced, MOST_RAISED * own) if priced >= 0 else own)
