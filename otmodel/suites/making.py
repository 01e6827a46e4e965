"""Making one instance, on whichever machine. The file travels back as bytes."""

from __future__ import annotations

import hashlib
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from otmodel.api.prove import prove
from otmodel.api.solve import solve
from otmodel.files.saved.archive import save
from otmodel.solvers.solution import history_of
from otmodel.suites.recipe import Recipe

#: One instance's line of the manifest. docs/ground-truth.md lists the fields.
Entry: TypeAlias = dict[str, Any]


class Made(NamedTuple):
    entry: Entry
    #: The instance's file; `None` if it failed.
    content: bytes | None


class Order(NamedTuple):
    """What every worker is told."""

    recipe: Recipe
    time_limit: float | None

    def make(self, index: int) -> Made:
        """Instance `index`, certified, or else the reason why not."""
        try:
            return self._certified(index)
        except Exception as error:
            return self.failed(index, f"{type(error).__name__}: {error}")

    def failed(self, index: int, reason: str) -> Made:
        return Made(self._entry(index, "failed", error=reason), None)

    def _certified(self, index: int) -> Made:
        recipe = self.recipe
        problem = recipe.problem(index)
        solution = solve(
            problem, recipe.solver, tol=recipe.tol, time_limit=self.time_limit, progress=False
        )
        name = f"{index:06}.{recipe.format}"
        with tempfile.TemporaryDirectory() as scratch:
            # Without the history's timings, the same instance is the same bytes.
            save(replace(solution, history=history_of([])), Path(scratch, name))
            content = Path(scratch, name).read_bytes()
        entry = self._entry(
            index,
            "proved" if recipe.prove else "certified",
            shape=list(problem.shape),
            file=name,
            sha256=hashlib.sha256(content).hexdigest(),
            value=solution.value,
            lower=float(solution.certificate.lower),
            upper=float(solution.certificate.upper),
        )
        if recipe.prove:
            proof = prove(solution)
            entry["proof"] = {"lower": str(proof.lower), "upper": str(proof.upper)}
        return Made(entry, content)

    def _entry(self, index: int, status: str, **fields: Any) -> Entry:
        return {"index": index, "status": status, **self.recipe.kind(index)._asdict(), **fields}
