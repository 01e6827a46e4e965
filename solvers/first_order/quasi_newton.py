"""L-BFGS-B for a smooth convex function on a box (Byrd, Lu, Nocedal and Zhu, 1995).

SciPy's cannot pause between iterations, keeps one scaling of the variables throughout, and stops
once rounding hides the decrease in value. This one yields, takes the Hessian's diagonal afresh at
each iterate, and searches by slopes, which keep their digits for much longer.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from otmodel.numerics.arrays import Array, dot

State = TypeVar("State")

#: Past steps that the model of the Hessian is built from.
MEMORY = 10
#: Wolfe's conditions: a step gains this share of what the slope promised, and flattens it to this.
DECREASE, FLATTENING = 1e-4, 0.9
#: Values that differ by this much, relatively, may differ through rounding alone.
NOISE = 1e-11
#: Trials in one search. Each divides the interval by 2 to 10, or multiplies the step by 4.
TRIALS = 40


class Sample(NamedTuple, Generic[State]):
    """The function at `x`. `curvature` estimates the Hessian's diagonal, and is positive."""

    x: Array
    value: float
    gradient: Array
    curvature: Array
    state: State


def minimize(
    function: Callable[[Array], Sample[State]], start: Array, low: Array, high: Array
) -> Iterator[Sample[State]]:
    """Yield one sample for each iteration, the start included, until no step helps."""
    here = function(np.clip(start, low, high))
    memory: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
    yield here
    while True:
        try:
            direction = _direction(here, memory, low - here.x, high - here.x)
            there = _search(function, here, direction, low, high)
        except np.linalg.LinAlgError:
            there = None
        if there is None:
            if not memory:
                return
            memory.clear()
            continue
        s, y = there.x - here.x, there.gradient - here.gradient
        if (bend := dot(s, y)) > 0:
            memory.append((s / np.sqrt(bend), y / np.sqrt(bend)))
        yield (here := there)


def _direction(here: Sample, memory: deque[tuple[Array, Array]], low: Array, high: Array) -> Array:
    """A step within [low, high] that about minimizes the model g·d + ½ d·B·d."""
    g, diagonal = here.gradient, here.curvature
    if not memory:
        return np.clip(-g / diagonal, low, high)
    # The compact form B = diag − Wᵀ K⁻¹ W, with the diagonal fitted to the last step's moves.
    s, y = map(np.array, zip(*memory, strict=True))
    diagonal = diagonal * dot(y[-1] * (s[-1] != 0), y[-1] / diagonal)
    w, sy, k = np.vstack([y, s * diagonal]), s @ y.T, len(s)
    middle = np.zeros((2 * k, 2 * k))
    middle[k:, :k] = np.tril(sy, -1)
    middle += middle.T
    middle[:k, :k], middle[k:, k:] = -np.diag(sy.diagonal()), w[k:] @ s.T

    # The Cauchy point, on the projected path of steepest descent, decides which bounds hold.
    for trial in range(TRIALS):
        cauchy = np.clip(-g / diagonal / 2**trial, low, high)
        product = diagonal * cauchy - np.linalg.solve(middle, w @ cauchy) @ w
        if dot(cauchy, product) <= -dot(g, cauchy):
            break
    # Newton's step on the other variables, by Woodbury's identity.
    inverse = np.where((low < cauchy) & (cauchy < high), 1 / diagonal, 0)
    scaled = w * inverse
    newton = -inverse * (g + product)
    newton += np.linalg.solve(middle - scaled @ w.T, w @ newton) @ scaled
    # Projecting it lets many variables reach their bounds at once (Morales and Nocedal, 2011).
    step = np.clip(cauchy + newton, low, high)
    if dot(g, step) < 0:
        return step
    return cauchy + min(1, _room(newton, low - cauchy, high - cauchy)) * newton


def _room(direction: Array, low: Array, high: Array) -> float:
    """The greatest multiple of `direction` within [low, high]."""
    limits = np.where(direction > 0, high, low) / direction
    return float(limits.min(where=direction != 0, initial=np.inf))


def _search(
    function: Callable[[Array], Sample[State]],
    here: Sample[State],
    direction: Array,
    low: Array,
    high: Array,
) -> Sample[State] | None:
    """A point along `direction` that meets Wolfe's conditions, or else any better one found."""
    initial = dot(here.gradient, direction)
    if not initial < 0:
        return None
    longest = max(_room(direction, low - here.x, high - here.x), 1)
    short, short_slope, long, long_slope, step, found = 0.0, initial, np.inf, np.nan, 1.0, None
    for _ in range(TRIALS):
        x = np.clip(here.x + step * direction, low, high)
        if np.array_equal(x, here.x):
            break
        there = function(x)
        slope, rise = dot(there.gradient, direction), there.value - here.value
        if abs(rise) <= NOISE * abs(here.value):
            # The trapezoid rule gives the change that rounding hides (Hager and Zhang, 2005).
            rise = step * (initial + slope) / 2
        # By convexity, a slope that is still steep enough proves the decrease too.
        if rise <= DECREASE * step * initial or slope <= DECREASE * initial:
            if slope >= FLATTENING * initial or step >= longest:
                return there
            short, short_slope, found = step, slope, there
        else:
            long, long_slope = step, slope
        if long == np.inf:
            step = min(4 * step, longest)
        else:
            secant = short_slope / (short_slope - long_slope) if long_slope > 0 else 0
            step = short + (long - short) * min(max(secant, 0.1), 0.5)
    return found
