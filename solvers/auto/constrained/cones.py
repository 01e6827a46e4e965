"""Norms as second-order cones, with Nesterov and Todd's scaling.

A cone holds (t, u) with ‖u‖ ≤ t, where u is a group of z and t is priced. It answers the same calls
as a block of `Variables`. Each row of an array is one cone.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from otmodel.numerics.arrays import Array
from otmodel.solvers.auto.constrained.blocks import Rows


class Cones:
    #: The affine step.
    forecast: tuple[Array, Array]

    def __init__(self, weights: Array, span: slice, rows: Rows):
        self.size, start = rows.size, rows.nodes.start
        self.nodes = slice(start + span.start, start + span.stop)
        self.prices = np.zeros((len(weights), 1 + (span.stop - span.start) // len(weights)))
        self.prices[:, 0] = weights * rows.units[span][:: self.prices.shape[1] - 1]

    def place(self, excess: Array, entry: float) -> None:
        """On the axes, and large enough to balance the rows."""
        self.x, self.z = np.zeros((2, *self.prices.shape))
        self.s = np.linalg.norm(self.adjoint(excess), axis=1) + entry * np.sqrt(self.x.shape[1])
        self.x[:, 0] = self.s

    def centre(self, mu: float) -> None:
        self.z[:, 0] = mu

    @property
    def weight(self) -> float:
        return float(self.s.sum())

    def reweigh(self, typical: float) -> None:
        """The weights stay as they are."""

    def times(self, x: Array) -> Array:
        sums = np.zeros(self.size)
        sums[self.nodes] = -x[:, 1:].ravel()
        return sums

    def adjoint(self, p: Array) -> Array:
        return np.column_stack(
            [np.zeros(len(self.prices)), -p[self.nodes].reshape(len(self.prices), -1)]
        )

    def linearize(self, p: Array, proximal: float, mu: float) -> tuple[Array, Array]:
        x, z, of_x, of_z = self.x, self.z, _length(self.x), _length(self.z)
        self.residual = self.prices - self.adjoint(p) - z
        mean = np.sqrt((1 + _inner(x, z) / of_x / of_z) / 2)
        self.w, self.eta = (x / of_x + _mirrored(z) / of_z) / (2 * mean), np.sqrt(of_x / of_z)
        self.point = self._scaled(z)
        gap, lowest = self._spread(x, z)
        stationarity = (np.linalg.norm(self.residual, axis=1) * x[:, 0]).sum()
        return np.array(
            [(self.prices * x).sum(), gap, stationarity, self.weight, lowest]
        ), self.times(x)

    def _scaled(self, v: Array, inverse: bool = False) -> Array:
        """W·v, for the W that takes z to where its inverse takes x."""
        w = _mirrored(self.w) if inverse else self.w
        along = _inner(w[:, 1:], v[:, 1:])
        rest = v[:, 1:] + (v[:, :1] + along / (1 + w[:, :1])) * w[:, 1:]
        return np.hstack([w[:, :1] * v[:, :1] + along, rest]) * self.eta ** (-1 if inverse else 1)

    def respond(self, force: Array) -> Array:
        return self.eta**2 * (2 * self.w * _inner(self.w, force) - _mirrored(force))

    def in_system(self) -> Any:
        count, width = self.x.shape[0], self.x.shape[1] - 1
        nodes, places = np.arange(self.size)[self.nodes], np.arange(count * width)
        values = np.append(np.repeat(self.eta, width), np.sqrt(2) * self.eta * self.w[:, 1:])
        ends = np.tile(nodes, 2), np.append(places, count * width + places // width)
        return sparse.csr_array((values, ends), (self.size, count * (width + 1)))

    def aim(self, mu: float, trust: float = 0.0) -> Array:
        self.affine, point, target = not mu, self.point, np.zeros(self.x.shape)
        target[:, 0] = mu * self.s
        if trust:
            dx, dz = self._scaled(self.forecast[0], inverse=True), self._scaled(self.forecast[1])
            target -= trust * _product(dx, dz)
        # The v with point ∘ v = target.
        lead = _inner(_mirrored(point), target) / _length(point) ** 2
        quotient = np.hstack([lead, (target[:, 1:] - lead * point[:, 1:]) / point[:, :1]])
        self.centring = self._scaled(quotient, inverse=True) - self.z
        return self._pushed()

    def correct(self, mu: float, primal: float, dual: float) -> Array:
        return self._pushed()

    def _pushed(self) -> Array:
        self.moved = np.zeros(self.x.shape)
        return self.times(self.respond(self.centring - self.residual))

    def absorb(self, dp: Array) -> Array:
        self.moved = self.moved + self.adjoint(dp)
        return self.times(self.respond(self.centring - self.residual + self.moved))

    def follow(self, dp: Array) -> Array:
        dz = self.residual - self.moved - self.adjoint(dp)
        self.step = self.respond(self.centring - dz), dz
        if self.affine:
            self.forecast = self.step
        return np.array([_fall(self.x, self.step[0]), _fall(self.z, dz)])

    def outlook(self, primal: float, dual: float) -> Array:
        return np.array(self._spread(self.x + primal * self.step[0], self.z + dual * self.step[1]))

    def _spread(self, x: Array, z: Array) -> tuple[float, float]:
        """The gap, and the least eigenvalue of x ∘ z in the scaled space, over s."""
        gaps, determinants = _inner(x, z)[:, 0], (_length(x) * _length(z))[:, 0] ** 2
        lowest = determinants / (gaps + np.sqrt(np.maximum(gaps**2 - determinants, 0)))
        return float(gaps.sum()), float(np.nan_to_num(lowest / self.s).min())

    def advance(self, primal: float, dual: float) -> None:
        self.x, self.z = self.x + primal * self.step[0], self.z + dual * self.step[1]


def _inner(u: Array, v: Array) -> Array:
    return np.einsum("ij,ij->i", u, v)[:, None]


def _mirrored(v: Array) -> Array:
    return np.hstack([v[:, :1], -v[:, 1:]])


def _length(v: Array) -> Array:
    """√(t² − ‖u‖²)."""
    norm = np.linalg.norm(v[:, 1:], axis=1, keepdims=True)
    return np.sqrt((v[:, :1] - norm) * (v[:, :1] + norm))


def _product(u: Array, v: Array) -> Array:
    return np.hstack([_inner(u, v), u[:, :1] * v[:, 1:] + v[:, :1] * u[:, 1:]])


def _fall(v: Array, step: Array) -> float:
    """The least eigenvalue of the step relative to v. At −1 it reaches the boundary."""
    unit, step = v / _length(v), step / _length(v)
    lead = _inner(_mirrored(unit), step)
    rest = step[:, 1:] - (lead + step[:, :1]) / (unit[:, :1] + 1) * unit[:, 1:]
    return float((lead[:, 0] - np.linalg.norm(rest, axis=1)).min())
