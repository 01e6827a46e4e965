"""What a suite is made from. Instance k is a function of the recipe and of k alone."""

from __future__ import annotations

import itertools
import numbers
import zlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem
from otmodel.solvers.registry import SOLVERS
from otmodel.suites import hard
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

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> Kind:
        """The kind that a line of the manifest states."""
        return cls(*(entry[key] for key in cls._fields))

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
    preset: str | None = None
    proofs: bool = False

    @staticmethod
    def of(
        *,
        seed: Any = 0,
        families: Any = None,
        regularizers: Any = None,
        constraints: Any = None,
        gammas: Any = None,
        size: Any = None,
        solver: Any = "auto",
        tol: Any = None,
        prove: Any = False,
        format: Any = "npz",
        preset: Any = None,
        proofs: Any = False,
    ) -> Recipe:
        """The recipe for the options as a user gives them."""
        kind = Recipe if preset is None else PRESETS[_chosen("preset", [preset], PRESETS)[0]]
        if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
            raise InputError(f"seed must be a whole number ≥ 0, not {seed!r}.")
        size = _listed("size", kind.SIZE if size is None else size)
        size = [validation.count("size", points) for points in size]
        if len(size) > 2 or size[0] > size[-1]:
            raise InputError(f"size must be a number of points, or (least, most), not {size}.")
        gammas = _listed("gammas", kind.GAMMAS if gammas is None else gammas)
        recipe = kind(
            seed=int(seed),
            families=_chosen("families", families, kind.FAMILIES),
            regularizers=_chosen("regularizers", regularizers, REGULARIZERS),
            constraints=_chosen("constraints", constraints, CONSTRAINTS),
            gammas=sorted({validation.number("gamma", gamma) for gamma in gammas}, reverse=True),
            size=[size[0], size[-1]],
            solver=_chosen("solver", [solver], SOLVERS)[0],
            tol=None if tol is None else validation.number("tol", tol),
            prove=bool(prove),
            format=_chosen("format", [format], FORMATS)[0],
            preset=preset,
            proofs=bool(proofs),
        )
        if not recipe.period:
            raise InputError(
                f"The {preset} preset has no instance of those families, regularizers, "
                "constraints, gammas and sizes. With a preset they only select, so leave some out."
            )
        return recipe

    #: What is drawn from, unless the user chooses.
    FAMILIES: ClassVar[Collection[str]] = FAMILIES
    GAMMAS: ClassVar[Collection[float]] = GAMMAS
    SIZE: ClassVar[tuple[int, int]] = SIZE
    #: If set, instances of up to so many pairs are proved unasked, and others only with `prove`.
    PROVED: ClassVar[int] = 0

    @property
    def options(self) -> dict[str, Any]:
        """As the manifest has them: without those that release 0.1.0 lacks, if they are unused."""
        return {k: v for k, v in asdict(self).items() if v or k not in ("preset", "proofs")}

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

    def name(self, kind: Kind, index: int) -> str:
        """What a report calls the instance."""
        return f"{kind.name}/{index}"

    def problem(self, index: int) -> Problem:
        kind, random = self.kind(index), self._random(DATA, index)
        m, n = random.integers(self.size[0], self.size[1] + 1, 2).tolist()
        data = FAMILIES[kind.family](random, m, n)
        stiffness = float(random.choice(STIFFNESS))
        return formulate(data, kind.regularizer, kind.constraints, kind.gamma, stiffness)

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))


class HardRecipe(Recipe):
    """The instances of the hard preset that the options select, over and over with new data."""

    FAMILIES = hard.FAMILIES
    GAMMAS = frozenset(gamma for _, (_, _, gamma), _ in hard.cells() if gamma)
    SIZE = hard.cells()[0][-1], hard.cells()[-1][-1]
    #: Beyond that, a proof takes minutes.
    PROVED = 500**2

    @cached_property
    def _cells(self) -> list[tuple[Kind, int]]:
        return [
            (Kind(family, *formulation), size)
            for family, formulation, size in hard.cells()
            if family in self.families
            and formulation in self.formulations
            and self.size[0] <= size <= self.size[1]
        ]

    @property
    def period(self) -> int:
        return len(self._cells)

    def kind(self, index: int) -> Kind:
        return self._cells[index % self.period][0]

    def name(self, kind: Kind, index: int) -> str:
        return f"{kind.name}/size={self._cells[index % self.period][1]}/{index}"

    def problem(self, index: int) -> Problem:
        turn, cell = divmod(index, self.period)
        kind, size = self._cells[cell]
        family = hard.FAMILIES[kind.family]
        # Drawn from its name, an instance is the same whichever others are selected.
        random = self._random(DATA, zlib.crc32(kind.name.encode()), size, turn)
        return formulate(family.draw(random, size, size), *kind[1:], family.stiffness)


PRESETS: dict[str, type[Recipe]] = {"hard": HardRecipe}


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
