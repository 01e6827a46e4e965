"""An array as the user gave it: its floats, with what floats alone would lose."""

from __future__ import annotations

import reprlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otmodel.model.errors import InputError
from otmodel.model.inputs import rounding
from otmodel.model.inputs.labels import Axis, Labels
from otmodel.numerics.arrays import ROUNDOFF, Array, frozen


@dataclass(frozen=True, eq=False)
class Given:
    """One argument. Its arrays are private, and `floats` is read-only."""

    name: str
    floats: Array
    #: The numbers themselves, in any type, if some of them are not floats.
    exact: Array | None = None
    #: One entry for each axis, or none.
    labels: tuple[Labels, ...] = ()
    #: The unit roundoff of the type that the numbers came in.
    roundoff: float = ROUNDOFF
    #: For the stored entries of a sparse matrix, their indices along each of its axes.
    coords: tuple[Array, ...] = ()

    def __post_init__(self) -> None:
        frozen(self.floats)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.floats.shape

    @property
    def values(self) -> Array:
        """The numbers with no rounding, in their own type."""
        return self.floats if self.exact is None else self.exact

    def along(self, axis: int) -> Labels:
        return self.labels[axis] if self.labels else None

    def place(self, index: Any) -> str:
        """An entry, or a row, as the user would index it."""
        index = [int(along[index[0]]) for along in self.coords] or list(map(int, index))
        keys = [(self.along(axis) or range(k + 1))[k] for axis, k in enumerate(index)]
        return f"{self.name}[{', '.join(map(repr, keys))}]" if keys else self.name

    def reject(self, bad: Any, remedy: str) -> None:
        """Raise an error that names the first entry marked `bad`, if there is one."""
        if np.any(bad):
            index = tuple(np.argwhere(bad)[0])
            raise InputError(f"{self.place(index)} is {self.floats[index]}. {remedy}")

    def reject_negative(self, remedy: str) -> None:
        """Refuse NaN and negative numbers, also those so small that they round to zero."""
        self.reject(~(self.floats >= 0), remedy)
        if self.exact is not None:
            self.reject(self.exact < 0, remedy)

    def rearranged(self, change: Any, **fields: Any) -> Given:
        """The same numbers after `change`, which moves or selects entries of an array."""
        exact = None if self.exact is None else change(self.exact)
        floats = np.array(change(self.floats), order="C", copy=None)
        if exact is not None and not rounding.changed(exact, floats).any():
            exact = None
        return replace(self, floats=floats, exact=exact, **fields)

    def aligned(self, *axes: Axis | None) -> Given:
        """In the order of one `Axis` for each of its own. `None` leaves an axis as it is."""
        given = self
        for k, (axis, labels) in enumerate(zip(axes, self.labels, strict=False)):
            name = self.name if len(self.shape) == 1 else f"{self.name}'s {('rows', 'columns')[k]}"
            if axis is not None and (order := axis.order(name, labels)) is not None:
                given = given.taken(order, k)
        return given

    def taken(self, order: Array, axis: int) -> Given:
        """The entries at these indices along one axis, with their labels."""
        labels = list(self.labels)
        if labels:
            own = labels[axis]
            labels[axis] = tuple(own[k] for k in order) if isinstance(own, tuple) else None
        return self.rearranged(lambda array: array.take(order, axis), labels=tuple(labels))

    def roundings(self) -> tuple[str, ...]:
        """The adjustment that reading it as floats makes, if any."""
        if self.exact is None:
            return ()
        moved = rounding.changed(self.exact, self.floats)
        index = np.unravel_index(np.where(moved, np.abs(self.floats), -1).argmax(), self.shape)
        exact = rounding.real(self.exact[index])
        return (rounding.statement(self.place(index), exact, int(moved.sum())),)


def shown(value: Any) -> str:
    """A value for a message, cut short if it is long."""
    if isinstance(value, type):
        return f"the class {value.__name__} itself"
    if shape := getattr(value, "shape", None):
        return f"a {type(value).__name__} of shape {tuple(shape)}".replace("a ndarray", "an array")
    short = reprlib.Repr()
    short.maxother = short.maxstring = 60
    return short.repr(value)
