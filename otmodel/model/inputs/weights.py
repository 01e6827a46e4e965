"""Vectors as people hold them, and the weights of one side."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.errors import InputError
from otmodel.model.inputs.arrays import read, require_rank
from otmodel.model.inputs.given import Given
from otmodel.model.inputs.sparse import densified
from otmodel.numerics.arrays import HUGE, ROUNDOFF

#: Adding n numbers one by one errs by up to n roundoffs. A sum that is off by more than this
#: share is not put down to that, however many there are.
WORST_SUM = 1e-3


def dense(name: str, value: Any, wanted: str) -> Given:
    """An array in which an absent entry, if it is sparse, can only mean zero."""
    return densified(name, value) if sparse.issparse(value) else read(name, value, wanted)


def vector(name: str, value: Any) -> Given:
    """A vector, or a matrix of one row or one column."""
    return require_rank(_flattened(dense(name, value, "a vector")), 1)


def _flattened(given: Given) -> Given:
    if len(given.shape) != 2 or 1 not in given.shape:
        return given
    return given.rearranged(np.ravel, labels=(given.along(0 if given.shape[1] == 1 else 1),))


def weights(name: str, value: Any, size: int, image: tuple[int, ...] = ()) -> Given:
    """Weights ≥ 0, which may be infinite or have the shape of an `image`.

    `None` and `[]` give `size` uniform ones.
    """
    given = dense(name, np.zeros(0) if value is None else value, "a vector")
    if len(image) > 1 and given.shape == image:
        require_weights(given)
        given = given.rearranged(np.ravel, labels=())
    elif len(image) > 1 and len(given.shape) > 1 and sorted(given.shape)[-2] > 1:
        remedy = "Transpose it." if given.shape == image[::-1] else "Make them agree."
        raise InputError(
            f"{name} has shape {given.shape}, but the grid has shape {image}. {remedy}"
        )
    given = _flattened(given)
    # An empty Series is more likely a filter that matched nothing than a wish for uniform weights.
    if given.shape == (0,) and given.along(0) is None:
        return Given(name, np.full(size, 1 / max(size, 1)))
    if len(given.shape) > 1:
        remedy = (
            "If it is one histogram, flatten it with .ravel(), or use a Grid as the cost."
            if given.floats.size == size
            else "If it holds several histograms, use solve_batch."
        )
        raise InputError(f"{name} must be a vector, but has shape {given.shape}. {remedy}")
    require_weights(require_rank(given, 1))
    return given


def require_weights(given: Given) -> None:
    """Refuse negative and missing weights, and finite ones whose sum is not."""
    floats = given.floats
    if (
        given.exact is None
        and floats.size
        and floats.min() >= 0
        and floats.max() < HUGE / floats.size
    ):
        return
    given.reject_negative("Weights must be numbers ≥ 0.")
    with np.errstate(over="ignore"):
        if not np.isfinite(given.floats.sum(axis=-1, where=given.floats < np.inf)).all():
            raise InputError(f"The sum of {given.name} overflows. Use a larger unit of mass.")


def require_finite(given: Given, remedy: str = "") -> None:
    if given.floats.max(initial=0) == np.inf:
        given.reject(given.floats == np.inf, f"Weights must be finite. {remedy}".strip())


def sum_error(given: Given) -> float:
    """By what share the mass of a row may be off, if it was normalized in its own type."""
    if given.roundoff > ROUNDOFF and np.array_equal(given.floats, np.rint(given.floats)):
        return 0.0  # Counts were not divided by anything.
    return 2 * given.roundoff + min(given.shape[-1] * given.roundoff, WORST_SUM)
