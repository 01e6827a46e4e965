"""Finding every number that a term holds, so that none escapes the arithmetic of a bound."""

from __future__ import annotations

import copy
import dataclasses
import inspect
from collections.abc import Callable
from enum import Enum
from fractions import Fraction
from functools import cached_property, lru_cache
from types import MemberDescriptorType, SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from otmodel.model.errors import InputError
from otmodel.model.inputs.arrays import read
from otmodel.model.inputs.rounding import WHOLE, Rounded, nearest, real, unrounded
from otmodel.numerics.arrays import Numbers

Holder = TypeVar("Holder")
#: Given a parameter's name and its value, returns what takes its place.
Change = Callable[[str, Any], Any]

#: What holds no number that a formula could round.
INERT = (str, bytes, bool, np.bool_, Enum, type(None), type, np.ufunc)


def is_plain(term: Any) -> bool:
    """Whether it is one of our own terms, which never change, and holds nothing but floats."""
    ours = type(term).__module__.startswith("otmodel.")
    return ours and all(type(value) is float for value in vars(term).values())


def in_floats(term: Holder) -> Holder:
    """A copy whose numbers are Python's or float64 arrays, whatever library they came from."""
    if is_plain(term):
        return term

    def change(name: str, value: Any) -> Any:
        if (number := real(value)) is not None:
            if isinstance(number, int) and abs(number) <= WHOLE:
                return number
            if np.isinf(nearest(number)) and not isinstance(number, float):
                raise InputError(f"{name} is too large for a float. Use other units.")
            return Rounded.of(number)
        if not (_is_array(value) and np.asarray(value).dtype.kind not in "bSUT"):
            return value
        if (given := read(name, value)).exact is not None:
            raise InputError(
                f"{name} is an array of numbers that floats would round. Keep them in a tuple."
            )
        whole = np.asarray(value).dtype.kind in "iu"
        return given.floats.astype(int) if whole else given.floats

    return _mapped(type(term).__name__, term, change)


def with_arrays(term: Holder, change: Change) -> Holder:
    """A copy with `change` applied to each array that it holds."""

    def arrays(name: str, value: Any) -> Any:
        return change(name, value) if isinstance(value, np.ndarray) else value

    return _mapped(type(term).__name__, term, arrays)


def with_values(term: Holder, **values: Any) -> Holder:
    """A copy with these attributes, which are not checked again."""
    twin = copy.copy(term)
    vars(twin).update(values)
    return twin


def lifted(term: Holder, lift: Callable[[Any], Numbers]) -> Holder:
    """A copy with every number in the arithmetic of `lift`. The term must be `in_floats`."""

    def change(name: str, value: Any) -> Any:
        if isinstance(value, float):
            return lift(unrounded(value) if isinstance(value, Rounded) else np.float64(value))
        if isinstance(value, int):
            # It may also serve as a count or an index, but not as a float for `math`.
            refuse = Unreadable(name, "is used as a float").__float__
            return _extended(lift(np.float64(value)), __index__=lambda _: value, __float__=refuse)
        if isinstance(value, np.ndarray) and value.dtype == object and value.size:
            return lift(value) if isinstance(value.flat[0], Fraction | int) else value
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
            # Lifted numbers are indexed lazily, so a loop over them would never end.
            return _extended(
                lift(value.astype(float)),
                __len__=lambda _: len(value),
                __iter__=lambda numbers: (numbers[k] for k in range(len(value))),
            )
        fault = f"is of the type {type(value).__name__}"
        return value if isinstance(value, np.ndarray) else Unreadable(name, fault)

    return _mapped(type(term).__name__, term, change)


def numbers_of(term: Any, name: str) -> dict[str, Any]:
    """The term's single numbers, by names such as `name.gamma`."""
    found: dict[str, Any] = {}
    _mapped(name, term, found.setdefault)
    return {name: value for name, value in found.items() if isinstance(value, int | float)}


def _mapped(name: str, value: Any, change: Change) -> Any:
    """A copy of a term, or of a container in one, with `change` applied to all that it holds."""
    if type(value) is float:
        return change(name, value)
    if isinstance(value, INERT) or inspect.isroutine(value) or inspect.ismodule(value):
        return value
    if isinstance(value, list | tuple):
        items = [_mapped(f"{name}[{k}]", item, change) for k, item in enumerate(value)]
        return getattr(value, "_make", list if isinstance(value, list) else tuple)(items)
    if isinstance(value, dict):
        return {key: _mapped(f"{name}[{key!r}]", item, change) for key, item in value.items()}
    record = dataclasses.is_dataclass(value) or isinstance(value, SimpleNamespace)
    if not (record or hasattr(value, "_not_parameters")):
        return change(name, value)
    names = _attributes(value)
    twin = copy.copy(value) if names else value
    for key in names:
        if isinstance(getattr(type(value), key, None), cached_property):
            # It was computed in floats, and must be computed again from the new numbers.
            vars(twin).pop(key, None)
        elif (new := _mapped(f"{name}.{key}", old := getattr(value, key), change)) is not old:
            object.__setattr__(twin, key, new)
    return twin


def _attributes(holder: Any) -> list[str]:
    """The names of what an object holds: in its dictionary, in slots, or on its class."""
    kind: Any = type(holder)
    slots, constants = _declared(kind)
    # Only an object with a dictionary can be given its own copy of a constant of its class.
    names = [*slots, *vars(holder), *constants] if hasattr(holder, "__dict__") else slots
    skipped = getattr(holder, "_not_parameters", ())
    return [name for name in dict.fromkeys(names) if name not in skipped and hasattr(holder, name)]


@lru_cache
def _declared(kind: Any) -> tuple[list[str], list[str]]:
    """The slots of a class, and its constants other than text and flags."""
    members: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        members.update(vars(base))
    slots, constants = [], []
    for name, member in members.items():
        if name.startswith(("__", "_abc_", "_not_parameters")) or isinstance(member, str | bool):
            continue
        if isinstance(member, MemberDescriptorType):
            slots.append(name)
        elif not hasattr(member, "__get__"):
            constants.append(name)
    return slots, constants


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array__") and getattr(value, "ndim", 0) > 0


def _extended(numbers: Numbers, **methods: Any) -> Numbers:
    """Lifted numbers with more methods, which Python looks up on the class."""
    kind = type(numbers)
    numbers.__class__ = type(kind.__name__, (kind,), {"__slots__": (), **methods})
    return numbers


class Unreadable(NDArrayOperatorsMixin):
    """Stands for an object whose numbers cannot be lifted. It is refused only if it is used."""

    def __init__(self, name: str, fault: str):
        self._message = (
            f"{name} {fault}, so the certificate cannot follow it in its own arithmetic. Keep the "
            "term's parameters as numbers or arrays, alone or in tuples, lists, dicts and "
            "dataclasses, and compute with NumPy's functions."
        )

    def _refuse(self, *arguments: Any, **options: Any) -> Any:
        raise InputError(self._message)

    __getattr__ = __getitem__ = __call__ = __array__ = __array_ufunc__ = __float__ = _refuse
