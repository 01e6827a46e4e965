"""Arrays of any library and type, read as private floats or refused for what is wrong with them."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Set, ValuesView
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.errors import InputError
from otmodel.model.inputs import rounding
from otmodel.model.inputs.given import Given, shown
from otmodel.model.inputs.labels import Axis, Labels, is_pandas, labels_of
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import HUGE, ROUNDOFF, Array
from otmodel.numerics.resources import SLAB, map_slabs

SHAPES = {0: "a number", 1: "a vector", 2: "a matrix"}
BFLOAT16_ROUNDOFF = 2.0**-8
TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
TIME_REMEDY = (
    "Choose a unit and pass numbers, as in (times - start) / numpy.timedelta64(1, 's'). Only a "
    "PointCloud takes times as they are, as datetime64[ns] or timedelta64[ns]."
)
#: What to do with things that NumPy takes for one object.
CONTAINERS: dict[Any, str] = {
    Mapping: "Pass its values as a list, or pandas.Series(...) to have its keys matched as labels.",
    Set: "It has no order: pass a list.",
    Iterator | ValuesView: "Pass list(...) of it.",
    str | PathLike: "If it names a file, read that first, for example with numpy.loadtxt.",
}


def read(name: str, value: Any, wanted: str = "an array") -> Given:
    """A dense array of real numbers, of any shape. `wanted` is what a refusal asks for."""
    if isinstance(value, Given):
        return value
    if type(value) is np.ndarray and value.dtype == float and value.size <= 4 * SLAB:
        return Given(name, value.copy())
    refusal = f"{name} must be {wanted} of real numbers, but"
    if sparse.issparse(value):
        raise InputError(
            f"{name} must be dense, but is a sparse matrix. Call .toarray() on it, which fills "
            "the absent entries with 0."
        )
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them in, for example with .filled().")
    value, labels = _labelled(name, value)
    array, roundoff = _array(name, value, refusal)
    require_memory(
        array.size, f"A copy of {name}", "Pass a PointCloud or a sparse matrix as the cost."
    )
    if array.dtype.kind in "mM":
        raise InputError(f"{refusal} holds {array.dtype.name}. {TIME_REMEDY}")
    if array.dtype.kind in "OSU" and not array.ndim and rounding.real(array.item()) is None:
        remedies = [text for kind, text in CONTAINERS.items() if isinstance(value, kind)]
        raise InputError(" ".join([f"{refusal} is {shown(value)}.", *remedies]))
    if array.dtype.kind not in "fO" and not np.can_cast(array.dtype, float):
        held = "text" if array.dtype.kind in "SUT" else array.dtype.name
        raise InputError(f"{refusal} holds {held}. Convert it to floats.")
    return converted(Given(name, np.zeros(0), labels=labels, roundoff=roundoff), array)


def converted(blank: Given, array: Array) -> Given:
    """The numbers of `array`, under the name and the labels of `blank`."""
    if array.dtype.kind == "O":
        array = _reals(blank, array)
        with np.errstate(invalid="ignore"):
            floats = np.array(np.frompyfunc(rounding.nearest, 1, 1)(array), dtype=float, order="C")
    else:
        floats = _copy(array)
        wide = array.dtype.itemsize > 8 or (array.dtype.kind in "iu" and _large(floats))
        if not wide:
            return replace(blank, floats=floats)
    moved = rounding.changed(array, floats)
    for index in np.argwhere(moved & np.isinf(floats))[:1]:
        raise InputError(
            f"{blank.place(index)} is too large for a float, which ends at {HUGE:.2g}. Use a "
            "larger unit."
        )
    return replace(blank, floats=floats, exact=array.copy() if moved.any() else None)


def roundoff_of(dtype: np.dtype[Any]) -> float:
    """The unit roundoff of a type of float, JAX's bfloat16 included, and else that of float64."""
    narrow = dtype.kind in "fV" and np.can_cast(dtype, float)
    return float(np.spacing(np.ones((), dtype))) / 2 if narrow else ROUNDOFF


def require_rank(given: Given, *ranks: int) -> Given:
    if len(given.shape) not in ranks:
        found = f"has shape {given.shape}" if given.shape else "is a single number"
        raise InputError(f"{given.name} must be {described(ranks)}, but {found}.")
    return given


def described(ranks: tuple[int, ...]) -> str:
    return " or ".join(SHAPES[rank] for rank in ranks)


def _labelled(name: str, value: Any) -> tuple[Any, tuple[Labels, ...]]:
    """The value and its labels. Rows that are Series are first put in one order."""
    if not (isinstance(value, list | tuple) and value and is_pandas(value[0], "Series")):
        return value, labels_of(value)
    axis, rows = Axis(), []
    for k, row in enumerate(value):
        order = axis.order(f"{name}[{k}]", labels_of(row)[0]) if is_pandas(row, "Series") else None
        rows.append(row if order is None else row.iloc[order])
    return rows, (None, axis.labels)


def _array(name: str, value: Any, refusal: str) -> tuple[Array, float]:
    """`value` as a NumPy array that loses nothing of it, and the unit roundoff of its type."""
    roundoff = ROUNDOFF
    if hasattr(value, "detach"):
        # A PyTorch tensor may track gradients, be on another device, or be of a type NumPy lacks.
        value = value.detach().cpu()
        if str(value.dtype).endswith("bfloat16"):
            value, roundoff = value.float(), BFLOAT16_ROUNDOFF
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        cause = _ragged(name, value) or f"it cannot be read as an array: {error}"
        raise InputError(f"{refusal} {cause.rstrip('.')}.") from None
    roundoff = max(roundoff, roundoff_of(array.dtype))
    # To give mixed entries one type, NumPy and pandas round large integers and turn NA into NaN.
    if array.dtype == float and isinstance(value, list | tuple) and _large(array):
        array = np.array(value, dtype=object)
    elif array.dtype == float and _mixed(value) and (_large(array) or np.isnan(array).any()):
        array = value.astype(object).to_numpy()
    return array, roundoff


def _mixed(table: Any) -> bool:
    """Whether this is a pandas object with a column of another type than float64."""
    if not is_pandas(table, "Series", "DataFrame"):
        return False
    kinds = table.dtypes if table.ndim == 2 else [table.dtype]
    return any(kind != np.dtype(float) for kind in kinds)


def _large(floats: Array) -> bool:
    """Whether a finite entry is so large that it may be a rounded integer."""
    if floats.min(initial=0) > -rounding.WHOLE and floats.max(initial=0) < rounding.WHOLE:
        return False
    return bool(np.any((np.abs(floats) >= rounding.WHOLE) & np.isfinite(floats)))


def _ragged(name: str, value: Any) -> str:
    """Where nested lists first differ in length, or nothing if they do not."""

    def length(item: Any) -> str:
        listed = isinstance(item, list | tuple) or getattr(item, "ndim", 0) > 0
        return f"has length {len(item)}" if listed else "is a single value"

    if not isinstance(value, list | tuple):
        return ""
    for k, item in enumerate(value):
        if length(item) != length(value[0]):
            return (
                f"its rows differ in length: {name}[0] {length(value[0])} and {name}[{k}] "
                f"{length(item)}"
            )
    return next(filter(None, (_ragged(f"{name}[{k}]", item) for k, item in enumerate(value))), "")


def _reals(blank: Given, array: Array) -> Array:
    """An array of objects as Python's own numbers."""
    numbers = [rounding.real(entry) for entry in array.flat]
    for k in [k for k, number in enumerate(numbers) if number is None]:
        entry = array.flat[k]
        try:
            # A table that was read from a file may hold its numbers as text.
            numbers[k] = _parsed(entry)
        except ValueError:
            place = blank.place(np.unravel_index(k, array.shape))
            raise InputError(f"{place} is {_fault(entry)}") from None
    return np.array(numbers, dtype=object).reshape(array.shape)


def _parsed(entry: Any) -> rounding.Real:
    if not isinstance(entry, str):
        raise ValueError
    return int(entry) if entry.strip().lstrip("+-").isdigit() else float(entry)


def _fault(entry: Any) -> str:
    if entry is None or type(entry).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return f"missing ({entry}). Fill it in, for example with .fillna(), or remove that point."
    if isinstance(entry, TIMES):
        return f"a time, {entry}. {TIME_REMEDY}"
    return f"{shown(entry)}, which is not a real number."


def _copy(array: Array) -> Array:
    """A float copy in row-major order. Fresh memory is slow to touch, so all cores help."""
    if array.ndim != 2 or not array.size or array.dtype.itemsize > 8:
        with np.errstate(over="ignore"):
            return np.array(array, dtype=float, order="C")
    copy = np.empty(array.shape)
    map_slabs(lambda rows: np.copyto(copy[rows], array[rows]), len(array), array.shape[1], 4 * SLAB)
    return copy
