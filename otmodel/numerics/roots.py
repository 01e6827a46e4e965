"""Many monotone scalar equations, solved at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otmodel.numerics.arrays import ROUNDOFF, Array

#: Enough to double a step across any sensible range and then bisect to the last bit.
MAX_STEPS = 200
#: The bit pattern of the largest float.
LAST_PATTERN = 0x7FEF_FFFF_FFFF_FFFF
#: NumPy takes hardly longer for this many entries than for one.
BATCH = 2**11


def increasing_root(
    equation: Callable[[Array], tuple[Array, Array]],
    start: Array,
    stride: Array | float,
    tolerance: Array | float = 0.0,
    steps: int = MAX_STEPS,
) -> Array:
    """Where each entry of a non-decreasing function crosses zero, or comes within `tolerance`.

    `equation` returns the values and the derivatives. Newton's step is taken when it stays in the
    bracket found so far; otherwise the bracket is halved, or sought in strides that double.
    """
    x = np.array(start, dtype=float)
    low, high = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    stride = np.array(np.broadcast_to(stride, x.shape), dtype=float)
    previous = np.full(x.shape, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            value, derivative = equation(x)
            low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
            step = -value / derivative
            resolution = 4 * ROUNDOFF * np.abs(x)
            done = (np.abs(value) <= tolerance) | (high - low <= resolution)
            done |= (np.abs(step) <= resolution) & np.isfinite(derivative)
            if done.all():
                break
            bracketed = np.isfinite(high - low)
            reach = np.where(bracketed, previous * 0.9, stride)
            trusted = (low < x + step) & (x + step < high) & (np.abs(step) <= reach)
            fallback = np.where(
                bracketed, (low + high) / 2 - x, np.where(value < 0, stride, -stride)
            )
            step = np.where(done, 0, np.where(trusted, step, fallback))
            x, previous, stride = x + step, np.abs(step), stride * 2
    return x


def last_positive(function: Callable[[Array], Array], work: int) -> float:
    """The float from which on a non-increasing function is no longer positive.

    It searches the floats' bit patterns, so it ends at any scale. `function` takes a vector, and
    gets the more points at once the less `work` each is.
    """
    low, high, count = -LAST_PATTERN, LAST_PATTERN, min(max(BATCH // work, 1), 63)
    while high - low > 1:
        patterns = [low + (high - low) * k // (count + 1) for k in range(count + 2)]
        positive = np.count_nonzero(function(_floats(patterns[1:-1])) > 0)
        low, high = patterns[positive], patterns[positive + 1]
    return float(_floats([high])[0])


def _floats(patterns: list[int]) -> Array:
    signed = np.array(patterns, np.int64)
    return np.copysign(np.abs(signed).view(float), signed)


def wright_omega(z: Array) -> Array:
    """The ω with ω + log ω = z, or about 1e-300 if less. SciPy's takes five times as long."""
    z = np.clip(z, -690, 1e150)
    # Winitzki's guess is within 2%, and Fritsch's steps are of the fourth order.
    soft = np.maximum(z, 0) + np.log1p(np.exp(-np.minimum(np.abs(z), 690)))
    omega = soft * (1 - np.log1p(soft) / (2 + soft))
    for _ in range(2):
        residual, next_to = z - omega - np.log(omega), 1 + omega
        q = 2 * next_to * (next_to + 2 / 3 * residual) - residual
        omega *= 1 + residual / next_to * q / (q - residual)
    return omega
