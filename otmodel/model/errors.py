"""The errors that otmodel raises."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any


class OTModelError(Exception):
    """Base of every error that otmodel raises."""


class InputError(OTModelError, ValueError):
    """An argument is malformed, or the arguments contradict each other."""


class InfeasibleError(OTModelError):
    """No plan meets the hard constraints.

    `sources` and `targets` are the proof: indices of points on one side that must move more
    mass than their partners on the other side can take. The message gives the amounts. If side
    constraints are at fault, `constraints` has their indices, in the order of their addition.
    """

    def __init__(
        self,
        message: str,
        sources: Sequence[int] = (),
        targets: Sequence[int] = (),
        constraints: Sequence[int] = (),
    ):
        super().__init__(message)
        self.constraints = tuple(int(k) for k in constraints)
        self.sources = tuple(int(i) for i in sources)
        self.targets = tuple(int(j) for j in targets)


class UnsupportedError(OTModelError):
    """The request is well formed, but this solver or this machine cannot carry it out."""


class NotConvergedError(OTModelError):
    """The tolerance was missed. `solution` is the best answer found; its bounds are valid."""

    def __init__(self, message: str, solution: Any = None):
        super().__init__(message)
        self.solution = solution
