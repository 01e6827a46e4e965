"""Making one instance, on whichever machine. Its files travel back as bytes."""

from __future__ import annotations

import hashlib
import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from otmodel.api.prove import prove
from otmodel.api.solve import solve
from otmodel.files.saved.archive import save
from otmodel.model.errors import UnsupportedError
from otmodel.solvers.solution import Solution, history_of
from otmodel.suites.recipe import Recipe
from otmodel.verification.certificate import Certificate

#: One instance's line of the manifest. docs/ground-truth.md lists the fields.
Entry: TypeAlias = dict[str, Any]
#: The fields that name a file, each with the field that holds its hash.
FILES = {"file": "sha256", "proof_file": "proof_sha256"}
PROOF_SUFFIX = "proof.json"


def file_name(index: int, suffix: str) -> str:
    return f"{index:06}.{suffix}"


class Made(NamedTuple):
    entry: Entry
    #: The instance's files by name; none if it failed.
    contents: dict[str, bytes]


class Order(NamedTuple):
    """What every worker is told."""

    recipe: Recipe
    time_limit: float | None

    def make(self, index: int) -> Made:
        """Instance `index`, certified, or else the reason why not."""
        try:
            with tempfile.TemporaryDirectory() as scratch:
                entry = self._certified(index, Path(scratch))
                return Made(entry, {p.name: p.read_bytes() for p in Path(scratch).iterdir()})
        except Exception as error:
            return self.failed(index, f"{type(error).__name__}: {error}")

    def failed(self, index: int, reason: str) -> Made:
        return Made(self._entry(index, "failed", error=reason), {})

    def _certified(self, index: int, scratch: Path) -> Entry:
        recipe = self.recipe
        problem = recipe.problem(index)
        solution = solve(
            problem, recipe.solver, tol=recipe.tol, time_limit=self.time_limit, progress=False
        )
        path = scratch / file_name(index, recipe.format)
        # Without the history's timings, the same instance is the same bytes.
        save(replace(solution, history=history_of([])), path)
        proved = self._proved(solution, scratch / file_name(index, PROOF_SUFFIX))
        return self._entry(
            index,
            "proved" if "proof" in proved else "certified",
            shape=list(problem.shape),
            **_listed("file", path),
            value=solution.value,
            lower=float(solution.certificate.lower),
            upper=float(solution.certificate.upper),
            **proved,
        )

    def _proved(self, solution: Solution, path: Path) -> Entry:
        """The entry's fields about proofs. A portable one is written to `path`."""
        recipe, fields = self.recipe, {}
        if not (recipe.prove or recipe.proofs or recipe.PROVED):
            return {}
        if not recipe.prove and math.prod(solution.problem.shape) > (recipe.PROVED or math.inf):
            return {"no_proof": f"It has over {recipe.PROVED:,} pairs. Ask with --prove."}
        if recipe.proofs:
            try:
                return _bounds(prove(solution, output=path)) | _listed("proof_file", path)
            except UnsupportedError as error:
                fields["no_proof"] = str(error)
        return _bounds(prove(solution)) | fields if recipe.prove or recipe.PROVED else fields

    def _entry(self, index: int, status: str, **fields: Any) -> Entry:
        return {"index": index, "status": status, **self.recipe.kind(index)._asdict(), **fields}


def _listed(field: str, path: Path) -> Entry:
    return {field: path.name, FILES[field]: hashlib.sha256(path.read_bytes()).hexdigest()}


def _bounds(proof: Certificate) -> Entry:
    return {"proof": {"lower": str(proof.lower), "upper": str(proof.upper)}}
