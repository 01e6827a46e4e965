"""What a suite is made from. Instance k is a function of the recipe and of k alone."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem
from otmodel.solvers.registry import SOLVERS
from otmodel.suites.families import FAMILIES
from otmodel.suites.formulations import CONSTRAINTS, REGULARIZERS, formulate

GAMMAS = (1.0, 0.1, 0.01)
SIZE = (4, 24)
FORMATS = ("npz", "json")
#: Each instance multiplies its penalties' weights by one of these.
STIFFNESS = (0.5, 1.0, 2.0, 8.0)
#: The independent random streams of one seed.
ORDER, DATA = 0, 1


class Kind(NamedTuple):
    """One cell of families × formulations × γ."""

    family: str
    regularizer: str
    constraints: str
    gamma: float | None

    @property
    def name(self) -> str:
        strength = "" if self.gamma is None else f"/gamma={self.gamma:g}"
        return f"{self.regularizer}/{self.constraints}/{self.family}{strength}"


@dataclass(frozen=True)
class Recipe:
    """The options of `generate` that decide what the files hold, checked and in one spelling."""

    seed: int
    families: list[str]
    regularizers: list[str]
    constraints: list[str]
    gammas: list[float]
    size: list[int]
    solver: str
    tol: float | None
    prove: bool
    format: str

    @classmethod
    def of(cls, **options: Any) -> Recipe:
        """The recipe for the options as a user gives them."""
        given = cls(**options)
        seed = options["seed"]
        if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
            raise InputError(f"seed must be a whole number ≥ 0, not {seed!r}.")
        size = [validation.count("size", points) for points in _listed("size", given.size)]
        if len(size) > 2 or size[0] > size[-1]:
            raise InputError(f"size must be a number of points, or (least, most), not {size}.")
        gammas = {validation.number("gamma", gamma) for gamma in _listed("gammas", given.gammas)}
        return cls(
            seed=int(seed),
            families=_chosen("families", given.families, FAMILIES),
            regularizers=_chosen("regularizers", given.regularizers, REGULARIZERS),
            constraints=_chosen("constraints", given.constraints, CONSTRAINTS),
            gammas=sorted(gammas, reverse=True),
            size=[size[0], size[-1]],
            solver=_chosen("solver", [given.solver], SOLVERS)[0],
            tol=None if given.tol is None else validation.number("tol", given.tol),
            prove=bool(given.prove),
            format=_chosen("format", [given.format], FORMATS)[0],
        )

    @property
    def formulations(self) -> list[tuple[str, str, float | None]]:
        return [
            (regularizer, constraints, gamma)
            for regularizer, constraints in itertools.product(self.regularizers, self.constraints)
            for gamma in ([None] if regularizer == "none" else self.gammas)
        ]

    @property
    def period(self) -> int:
        """Any run of so many instances holds each kind once."""
        return len(self.families) * len(self.formulations)

    def kind(self, index: int) -> Kind:
        """The families take turns, each with its own shuffle, so a short suite is varied too."""
        turn, family = divmod(index, len(self.families))
        formulations = self.formulations
        order = self._random(ORDER, family).permutation(len(formulations))
        return Kind(self.families[family], *formulations[order[turn % len(order)]])

    def problem(self, index: int) -> Problem:
        kind, random = self.kind(index), self._random(DATA, index)
        m, n = random.integers(self.size[0], self.size[1] + 1, 2).tolist()
        data = FAMILIES[kind.family](random, m, n)
        stiffness = float(random.choice(STIFFNESS))
        return formulate(data, kind.regularizer, kind.constraints, kind.gamma, stiffness)

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))


def _listed(name: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not values:
        raise InputError(f"{name} is empty. Give at least one, or leave it out.")
    return values


def _chosen(name: str, value: Any, known: Collection[str]) -> list[str]:
    """The names asked for, in the order of `known`; all of them for `None`."""
    names = list(known) if value is None else _listed(name, value)
    for unknown in (each for each in names if not isinstance(each, str) or each not in known):
        raise InputError(f"{name} must be among {', '.join(known)}, not {unknown!r}.")
    return [each for each in known if each in names]
