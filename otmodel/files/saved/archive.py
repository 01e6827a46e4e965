"""`save` and `load`: a problem, its answer and its certificate in one file."""

from __future__ import annotations

import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.api.empty import padded, padded_answer, trimmed
from otmodel.files.atomic import PathLike, replacing
from otmodel.files.saved import containers, layout
from otmodel.files.saved.layout import Answer
from otmodel.model.errors import InputError
from otmodel.model.implicit import Gibbs
from otmodel.model.problem import Problem, instance_of
from otmodel.numerics.arrays import Plan
from otmodel.solvers.recognition import recertified
from otmodel.solvers.solution import Solution
from otmodel.verification.bounds.entropic import gibbs_of, has_gibbs_plan
from otmodel.verification.repair.network import admissible

WRITERS = {".npz": containers.write_npz, ".json": containers.write_json}
#: Another release or machine may round a value differently, by far less than this share of it.
VALUE_SLACK = 1e-9


def save(solution: Solution | Problem, path: PathLike) -> None:
    """Write a solution with its problem, or a problem alone, to an `.npz` or a `.json` file.

    Every number is kept to the bit, and exact ones exactly. The file is replaced only once the new
    one is complete. docs/files.md gives the layout, for readers in other languages.

    >>> import otmodel as om, pathlib, tempfile
    >>> solution = om.solve(om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     om.save(solution, pathlib.Path(folder, "solution.npz"))
    ...     om.load(pathlib.Path(folder, "solution.npz")).value == solution.value
    True
    """
    if not isinstance(solution, Solution | Problem):
        raise InputError(
            f"save takes a Solution or a Problem and then a path, not {type(solution).__name__}."
        )
    if (write := WRITERS.get(_path(path).suffix.lower())) is None:
        raise InputError(f"{path}: the name must end in .npz, or in .json for a small problem.")
    if isinstance(solution, Problem):
        fields = layout.problem_fields(solution)
    else:
        fields = layout.solution_fields(solution)
    with replacing(path) as file:
        write(file, fields)


def load(path: PathLike) -> Any:
    """The `Solution`, or the bare `Problem`, that `save` wrote.

    The certificate is computed again from the file's plan and potentials. If they fall short of
    the tolerance that the file claims, `converged` is `False` and a warning says so.

    Raises:
        InputError: the file is foreign, truncated or newer than this release, or its value or
            bounds are proved wrong.
        UnsupportedError: it does not fit in memory.
    """
    problem, answer = read(path)
    if answer is None:
        return problem
    with containers.naming(path):
        whole, (plan, alpha, beta) = padded(problem), padded_answer(answer.plan, *answer.potentials)
        if not isinstance(plan, Gibbs):
            _require_admissible(whole, plan)
        with np.errstate(all="ignore"):
            solution = recertified(
                whole, plan, alpha, beta, answer.solver, answer.tol, answer.multipliers
            )
        certificate = solution.certificate
        bounds = float(certificate.lower), float(certificate.upper)
        if claim := refuted_bounds(answer, *bounds) or _refuted_value(answer, *bounds):
            raise InputError(
                f"{claim} The file was altered or damaged. `otmodel verify` reports on what it "
                "holds; solve the problem again to replace it."
            )
    if answer.converged and not solution.converged:
        warnings.warn(
            f"{path} claims a relative gap within {answer.tol:g}, but its plan and potentials "
            f"prove only {certificate.relative_gap:.2g}. It is loaded as not converged.",
            stacklevel=2,
        )
    # A looser `tol` written into the file must not overrule its own `converged`.
    converged = answer.converged and solution.converged
    return replace(trimmed(solution, problem), history=answer.history, converged=converged)


def read(path: PathLike) -> tuple[Problem, Answer | None]:
    """The problem in a saved file and the answer that it claims, which is not checked."""
    if (place := _path(path)).is_dir() and (place / "manifest.json").is_file():
        raise InputError(
            f"{path} is a suite's folder. Name one of its files, or check them all with "
            f"`otmodel crosscheck otmodel --problems {path}`."
        )
    with containers.naming(place), containers.opened(path) as fields:
        reader = layout.Reader(fields)
        problem, answer = reader.problem(), reader.answer()
        if answer is not None and answer.plan is None:
            if not has_gibbs_plan(instance := instance_of(problem)):
                raise InputError(
                    "it calls its plan implicit, which no plan of this problem can be."
                )
            answer = answer._replace(plan=gibbs_of(instance, *answer.potentials))
        return problem, answer


def refuted_bounds(answer: Answer, lower: float, upper: float) -> str | None:
    """Why the stored bounds cannot hold for an optimum proved to be in [lower, upper], if so.

    They need not be the same bounds: another release may prove tighter or looser ones.
    """
    if answer.lower <= answer.upper and answer.lower <= upper and lower <= answer.upper:
        return None
    return f"it claims the bounds [{answer.lower!r}, {answer.upper!r}], {_proved(lower, upper)}"


def _refuted_value(answer: Answer, lower: float, upper: float) -> str | None:
    slack = VALUE_SLACK * max((abs(x) for x in (lower, upper) if math.isfinite(x)), default=0)
    # Without a feasible plan there is no upper bound, and the value claims nothing.
    if answer.upper == upper == math.inf or lower - slack <= answer.value <= upper + slack:
        return None
    return f"it claims the value {answer.value!r}, {_proved(lower, upper)}"


def _proved(lower: float, upper: float) -> str:
    return f"but its data puts the optimum in [{lower!r}, {upper!r}]."


def _require_admissible(problem: Problem, plan: Plan) -> None:
    """The certificate speaks of the plan without its impossible entries, so none may be there."""
    entries = plan.data if sparse.issparse(plan) else plan
    if not np.isfinite(entries).all() or (admissible(instance_of(problem), plan) != plan).sum():
        raise InputError(
            "its plan has entries that are negative, not finite, forbidden or over capacity, so "
            "the file was altered or damaged. `otmodel verify` reports on what it holds."
        )


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}.")
    return Path(path)
