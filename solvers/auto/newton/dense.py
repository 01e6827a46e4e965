"""The plan that potentials call for, when it is too full to list."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from otmodel.model.instance import Instance
from otmodel.model.response import Response
from otmodel.numerics.arrays import Array, dot
from otmodel.numerics.pairs import Rectangle
from otmodel.numerics.resources import map_slabs

#: The least entry of a plan, and of its derivative: smaller floats are slow to compute with.
LEAST_ENTRY, LEAST_RATE = 1e-280, 1e-25
#: From this many entries on, the derivative is kept in single precision, which halves the time of
#: a product. It only steers the step.
LARGE = 2**18
#: A kernel is built anew when a scaling's logarithm passes this.
DRIFT = 12


def respond(response: Response, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """The slacks, and the plan."""
    regularizer, x = response.regularizer, response.slack(alpha, beta)
    # A forbidden pair's slack is −∞, and long before that exp underflows.
    lowest = float(regularizer.slope(np.array(LEAST_ENTRY)))
    np.maximum(x, lowest if lowest < 0 else -1, out=x)
    return x, response.omega.plan(x, response.limits)


def free(t: Array, limits: Array | None) -> Array:
    """Which entries respond to their slack."""
    return t > 0 if limits is None else (t > 0) & (t < limits)


class Dense:
    """For any separable regularizer. The plan is rebuilt slab by slab; its derivative is kept."""

    def __init__(self, instance: Instance):
        self.instance, (m, n) = instance, instance.shape
        self._rates = np.empty((m, n), np.float32 if m * n > LARGE else float)
        self._at = np.zeros(m), np.full(n, np.nan)

    def sums(self, alpha: Array, beta: Array) -> tuple[Array, Array, float]:
        """The plan's row and column sums, and −Σ δ(x) = Ω(t) − x·t."""
        regularizer, self._at = self.instance.regularizer, (alpha, beta)

        def slab(down: slice, response: Response) -> tuple[Array, Array, float]:
            x, t = respond(response, alpha, beta)
            self._rates[down] = np.maximum(
                free(t, response.limits) / regularizer.curvature(t), LEAST_RATE
            )
            return t.sum(axis=1), t.sum(axis=0), response.omega.total(t) - dot(x, t)

        rows, cols, values = zip(*self._map(slab), strict=True)
        return np.concatenate(rows), np.sum(cols, axis=0), float(np.sum(values))

    def rates(self, alpha: Array, beta: Array) -> Any:
        if not all(map(np.array_equal, self._at, (alpha, beta))):
            self.sums(alpha, beta)
        return self._rates

    def plan(self, alpha: Array, beta: Array) -> Array:
        plan = np.empty(self.instance.shape)
        self._map(lambda down, response: np.copyto(plan[down], respond(response, alpha, beta)[1]))
        return plan

    def _map(self, function: Callable[[slice, Response], Any]) -> list[Any]:
        instance = self.instance
        return map_slabs(
            lambda down: function(down, Response(instance, Rectangle(instance.shape, down))),
            *instance.shape,
        )


class Absorbed(Dense):
    """For a plan that is exponential in the slack, with the given `rate`.

    Potentials are absorbed into one kernel K. Near them the plan is diag(u)·K·diag(v), so that
    everything is a product with K.
    """

    def __init__(self, instance: Instance, rate: float):
        super().__init__(instance)
        self.rate, self._kernel = rate, np.zeros(0)

    def sums(self, alpha: Array, beta: Array) -> tuple[Array, Array, float]:
        u, v = self._scalings(alpha, beta)
        rows = u * (self._kernel @ v)
        return rows, v * (u @ self._kernel), -float(rows.sum()) / self.rate

    def rates(self, alpha: Array, beta: Array) -> Any:
        u, v = (scaling.astype(self._rates.dtype) for scaling in self._scalings(alpha, beta))
        u, kernel = u * self.rate, self._rates
        return LinearOperator(
            kernel.shape,
            matvec=lambda x: u * (kernel @ (v * x.ravel())),
            rmatvec=lambda x: v * ((u * x.ravel()) @ kernel),
            dtype=kernel.dtype,
        )

    def plan(self, alpha: Array, beta: Array) -> Array:
        # The kernel's memory is handed over, since the solve is most likely at its end.
        u, v = self._scalings(alpha, beta)
        plan, self._kernel = self._kernel, np.zeros(0)

        def slab(down: slice) -> None:
            plan[down] *= v
            plan[down] *= u[down, None]

        map_slabs(slab, len(u), len(v))
        return plan

    def _scalings(self, alpha: Array, beta: Array) -> tuple[Array, Array]:
        u, v = (self.rate * (now - then) for now, then in zip((alpha, beta), self._at, strict=True))
        if self._kernel.size and max(np.abs(u).max(), np.abs(v).max()) <= DRIFT:
            return np.exp(u), np.exp(v)
        if not self._kernel.size:
            self._kernel = np.empty(self.instance.shape)

        def slab(down: slice, response: Response) -> None:
            self._kernel[down] = t = respond(response, alpha, beta)[1]
            np.maximum(t, LEAST_RATE, out=self._rates[down], casting="same_kind")

        self._map(slab)
        self._at = alpha, beta
        return np.ones(len(alpha)), np.ones(len(beta))


def dense_plan(instance: Instance) -> Dense:
    """Absorbing potentials pays on a large plan, and fails on a capacity."""
    rate, (m, n) = instance.exponential_rate, instance.shape
    return (
        Absorbed(instance, rate)
        if rate and m * n > LARGE and instance.capacity is None
        else Dense(instance)
    )
