"""Whether an instance's files are what its line of the manifest says."""

from __future__ import annotations

import hashlib
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from otmodel.files.saved.archive import read
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem
from otmodel.suites.families import Data
from otmodel.suites.formulations import formulate
from otmodel.suites.making import FILES, Entry, file_name
from otmodel.suites.recipe import Kind, Recipe

#: Their files have γ in units that the manifest does not state.
OWN_UNITS = ("extreme-units", "lopsided-units")


def damage(folder: Path, entry: Entry) -> str | None:
    """Which of the entry's files is not there, or is not the one that was written."""
    for name, digest in FILES.items():
        if name in entry:
            if not (path := folder / entry[name]).is_file():
                return f"{path} is missing"
            if hashlib.sha256(path.read_bytes()).hexdigest() != entry.get(digest):
                return f"{path} does not have the {digest} in the manifest"
    return None


def mismatch(folder: Path, recipe: Recipe, entry: Entry) -> str | None:
    """The first thing that the entry says of its files and that is not so."""
    if found := damage(folder, entry):
        return found
    path, index = folder / entry["file"], entry["index"]
    try:
        problem, answer = read(path)
    except InputError as error:
        return str(error).rstrip(".")
    if answer is None:
        return f"{path} holds no solution"
    facts = {
        "file": file_name(index, recipe.format),
        "family": recipe.kind(index).family,
        "shape": list(problem.shape),
        **{name: getattr(answer, name) for name in ("value", "lower", "upper")},
        "status": "proved" if "proof" in entry else "certified",
    }
    for name, fact in facts.items():
        if entry.get(name) != fact:
            return f"{path} has the {name} {fact!r}, but the manifest says {entry.get(name)!r}"
    kind = Kind.of(entry)
    if not _is_of_kind(problem, kind, recipe):
        return f"{path} holds another kind of problem than the manifest's {kind.name}"
    if "proof" in entry and not _compatible(entry["proof"], answer.lower, answer.upper):
        return f"the certificate of {path} refutes the proof in the manifest"
    return None


def _is_of_kind(problem: Problem, kind: Kind, recipe: Recipe) -> bool:
    """The problem is not drawn again, since another release of NumPy may draw it differently."""

    def traits(problem: Problem) -> tuple[Any, ...]:
        terms = problem.regularizer, problem.source, problem.target
        gamma = None if kind.family in OWN_UNITS else getattr(problem.regularizer, "gamma", None)
        return *map(type, terms), gamma, problem.mass is None, problem.capacity is None

    point = Data(np.ones(1), np.ones(1), np.ones((1, 1)))
    return kind[1:] in recipe.formulations and traits(problem) == traits(
        formulate(point, *kind[1:])
    )


def _compatible(proof: Any, lower: float, upper: float) -> bool:
    try:
        least, most = (
            float(text) if "inf" in text else Fraction(*map(int, text.split("/")))
            for text in (proof["lower"], proof["upper"])
        )
    except (AttributeError, KeyError, TypeError, ValueError, ZeroDivisionError):
        return False
    return max(least, lower) <= min(most, upper)
