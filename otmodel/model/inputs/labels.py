"""Matching the labels of pandas objects. docs/inputs.md has the rules."""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np

from otmodel.model.errors import InputError
from otmodel.numerics.arrays import Array

#: The labels along one axis. A `range` is pandas's default index, and `None` is no index at all.
Labels: TypeAlias = tuple[Hashable, ...] | range | None

#: Labels named in a message.
NAMED = 5
BY_POSITION = "If position is meant, pass .to_numpy()."


def is_pandas(value: Any, *kinds: str) -> bool:
    """Whether `value` is of one of these classes of pandas, which is never imported here."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def labels_of(value: Any) -> tuple[Labels, ...]:
    """The labels along each axis of a Series or a DataFrame. Other things have no axes."""
    return tuple(map(_labels, value.axes)) if is_pandas(value, "Series", "DataFrame") else ()


def _labels(index: Any) -> Labels:
    default = range(len(index))
    numbered = is_pandas(index, "RangeIndex") and index.name is None
    if numbered and range(index.start, index.stop, index.step) == default:
        return default
    gaps = index.nlevels > 1 or index.hasnans
    return tuple(map(_comparable, index.tolist()) if gaps else index.tolist())


def _comparable(label: Any) -> Hashable:
    """A missing label, of whatever kind, becomes `None`: NaN would not equal itself."""
    if isinstance(label, tuple):
        return tuple(map(_comparable, label))
    return None if sys.modules["pandas"].isna(label) is True else label


class Axis:
    """The sources, the targets or the like, in the order of the first argument that labels them."""

    def __init__(self, name: str = "", labels: Labels = None):
        #: Each argument that was placed by position, with its labels.
        self.placed = [] if labels is None else [(name, labels)]

    @property
    def labels(self) -> Labels:
        return next((labels for _, labels in self.placed if isinstance(labels, tuple)), None)

    def order(self, name: str, labels: Labels) -> Array | None:
        """The indices that put an argument in the axis's order, or `None` if position decides."""
        if labels is None:
            return None
        for other, known in self.placed:
            if labels == known:
                return None
            if share(labels, known):
                return _matched(name, labels, other, known)
        for other, known in self.placed:
            if doubt := _doubt(labels, known):
                _warn(
                    f"{name} and {other} are matched by position, since {doubt}: "
                    f"{_named(labels)} against {_named(known)}. {BY_POSITION}"
                )
                break
        self.placed.append((name, labels))
        return None


def share(labels: Labels, others: Labels) -> bool:
    """Whether two axes have a label in common. A default index has none."""
    if isinstance(labels, tuple) and isinstance(others, tuple):
        return not set(labels).isdisjoint(others)
    return False


def permutation(labels: Labels, wanted: Labels) -> Array | None:
    """Where each of `wanted` stands in `labels`, if they are the same distinct labels."""
    if not (isinstance(labels, tuple) and isinstance(wanted, tuple)):
        return None
    places = {label: k for k, label in enumerate(labels)}
    if not (len(places) == len(labels) == len(wanted) and places.keys() == set(wanted)):
        return None
    return np.array([places[label] for label in wanted], dtype=int)


def require_upright(name: str, table: tuple[Labels, ...], rows: Labels, cols: Labels) -> None:
    """Refuse a table whose labels fit only once it is transposed."""
    down, across = table
    crossed = share(down, cols) or share(across, rows)
    if crossed and not (share(down, rows) or share(across, cols)):
        raise InputError(
            f"The labels of {name} fit only with its rows and columns exchanged. Transpose it. "
            f"{BY_POSITION}"
        )


def _matched(name: str, labels: Any, other: str, known: Any) -> Array:
    if (order := permutation(labels, known)) is not None:
        return order
    faults = []
    for owner, own, rest in ((name, labels, set(known)), (other, known, set(labels))):
        counts = Counter(own)
        if alone := [label for label in counts if label not in rest]:
            faults.append(f"only in {owner}: {_named(alone)}")
        if repeated := [label for label, count in counts.items() if count > 1]:
            faults.append(f"repeated in {owner}: {_named(repeated)}")
    raise InputError(
        f"The labels of {name} and of {other} do not match one to one ({'; '.join(faults)}). "
        f"Give both the same distinct labels, for example with .reindex(). {BY_POSITION}"
    )


def _doubt(labels: Any, known: Any) -> str:
    """Why position may not be what the user meant, if there is a reason."""
    if len(labels) != len(known):
        return ""  # The caller refuses that.
    if isinstance(labels, tuple) and isinstance(known, tuple):
        return "they have no label in common"
    if set(labels) == set(known) and tuple(labels) != tuple(known):
        return "one has the default index, though the other has the same numbers in another order"
    return ""


def _named(labels: Iterable[Hashable]) -> str:
    labels = list(labels)
    rest = f" and {len(labels) - NAMED:,} more" if len(labels) > NAMED else ""
    return ", ".join(map(repr, labels[:NAMED])) + rest


def _warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the labels were compared."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("otmodel."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
