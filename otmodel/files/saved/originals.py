"""What a file holds beside floats: the numbers that they round, and the points' labels."""

from __future__ import annotations

import math
import re
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from otmodel.model.inputs import rounding
from otmodel.model.inputs.labels import Labels
from otmodel.numerics.arrays import Array

FRACTION = re.compile(r"(-?[0-9]+)(?:/(0*[1-9][0-9]*))?")
#: Labels that are written as text, and restored. A `datetime` is a `date` too, so it comes first.
TIMES: dict[str, Any] = {"datetime": datetime, "date": date}


def as_text(values: Array, floats: Array) -> list[str | None]:
    """Each entry in row-major order as "p/q" or "p", or `None` where its float is exact."""
    moved = rounding.changed(values, floats)
    return [
        _text(Fraction(value)) if differs else None
        for value, differs in zip(rounding.rationals(values).flat, moved.flat, strict=True)
    ]


def from_text(texts: Any, floats: Array) -> Array:
    """The inverse of `as_text`. Raises a `ValueError` unless the entries round to `floats`."""
    if not isinstance(texts, list) or len(texts) != floats.size:
        raise ValueError
    values = floats.astype(object)
    for k, text in enumerate(texts):
        if text is None:
            continue
        if not (isinstance(text, str) and (match := FRACTION.fullmatch(text))):
            raise ValueError
        value = Fraction(*(int(Decimal(digits)) for digits in match.groups("1")))
        if rounding.nearest(value) != floats.flat[k]:
            raise ValueError
        values.flat[k] = value
    return values


def _text(value: Fraction) -> str:
    # Python prints and reads only 4,300 digits of an `int`, but any number of a `Decimal`.
    return "/".join(f"{Decimal(part):f}" for part in value.as_integer_ratio()).removesuffix("/1")


def plain_label(label: Any) -> Any:
    """A label as JSON has it: one of another kind, such as a date, becomes its text."""
    if isinstance(label, tuple):
        return [plain_label(part) for part in label]
    label = label.item() if isinstance(label, np.number) else label
    finite = isinstance(label, float) and math.isfinite(label)
    return label if finite or isinstance(label, str | int | None) else str(label)


def labels_from(value: Any, count: int) -> Labels:
    """The inverse of `plain_label` on a list. Raises a `ValueError` if it is not one that fits."""

    def label(item: Any) -> Any:
        if isinstance(item, dict):
            raise ValueError
        return tuple(map(label, item)) if isinstance(item, list) else item

    if not isinstance(value, list) or len(value) != count:
        raise ValueError
    return label(value)


def time_kind(label: Any) -> Any:
    """The key of `TIMES` that restores a label from its text, or `None`. A tuple gives a list."""
    if isinstance(label, tuple):
        return kinds if any(kinds := [time_kind(part) for part in label]) else None
    name = next((name for name, kind in TIMES.items() if isinstance(label, kind)), None)
    # Python's own times have no nanoseconds.
    return name if name and TIMES[name].fromisoformat(str(label)) == label else None


def with_times(label: Any, kind: Any) -> Any:
    """The inverse of `time_kind`. Raises a `ValueError` if the two do not fit."""
    if isinstance(label, tuple) and isinstance(kind, list):
        return tuple(with_times(*pair) for pair in zip(label, kind, strict=True))
    if isinstance(label, str) and isinstance(kind, str) and kind in TIMES:
        return TIMES[kind].fromisoformat(label)
    if kind is not None:
        raise ValueError
    return label
