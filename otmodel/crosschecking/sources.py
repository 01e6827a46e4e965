"""The problems to check on, from any of the forms in which they may be given."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from otmodel.crosschecking.builtin import builtin_problems
from otmodel.files.saved.archive import load
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem
from otmodel.solvers.solution import Solution
from otmodel.suites.folder import MANIFEST, Suite
from otmodel.suites.making import FILES, PROOF_SUFFIX
from otmodel.suites.recipe import Kind, Recipe

#: The family of a problem that is from no suite.
OTHER = "other"


class Source(NamedTuple):
    name: str
    family: str
    #: A problem is read or drawn only when its turn comes.
    get: Callable[[], Problem | Solution]


@dataclass
class Sources:
    chosen: list[Source] = field(default_factory=list)
    #: What each incomplete suite lacks, whether or not `only` would have kept it.
    gaps: dict[str, str] = field(default_factory=dict)
    #: The files that they come from, which no output may replace.
    files: list[Path] = field(default_factory=list)

    @classmethod
    def of(cls, problems: Any, only: Any, preset: str | None, seed: int | None) -> Sources:
        if preset is not None and problems is not None:
            raise InputError("A preset stands for the problems. Give one of the two.")
        if preset is None and seed is not None:
            raise InputError("seed draws the problems of a preset. Give a preset, or leave it out.")
        found = cls()
        if preset is not None:
            found._add_preset(Recipe.of(preset=preset, seed=0 if seed is None else seed))
        elif problems is None:
            for kind, problem in builtin_problems().items():
                found._add_problem(problem, kind.name, kind.family)
        else:
            found._add(problems, "")
        if not found.chosen:
            lacks = " ".join(f"{name}: {gap}" for name, gap in found.gaps.items())
            raise InputError(
                lacks or "problems holds no problem. Leave it out to use the built-in suite."
            )
        if only is not None:
            found.chosen = _matching(found.chosen, only)
        return found

    def _add(self, problems: Any, name: str) -> None:
        if isinstance(problems, Problem | Solution):
            self._add_problem(problems, name or "0", OTHER)
        elif isinstance(problems, str | os.PathLike):
            self._add_path(Path(problems))
        elif isinstance(problems, Iterable) and not hasattr(problems, "shape"):
            items = problems.items() if isinstance(problems, Mapping) else enumerate(problems)
            for key, item in items:
                self._add(item, f"{name}/{key}" if name else str(key))
        else:
            raise InputError(
                "problems must be problems, solutions, saved files or a suite's folder, but holds "
                f"a {type(problems).__name__}."
            )

    def _add_problem(self, problem: Problem | Solution, name: str, family: str) -> None:
        self.chosen.append(Source(name, family, lambda: problem))

    def _add_preset(self, recipe: Recipe) -> None:
        for index in range(recipe.period):
            kind = recipe.kind(index)
            draw = partial(recipe.problem, index)
            self.chosen.append(Source(recipe.name(kind, index), kind.family, draw))

    def _add_path(self, path: Path) -> None:
        if not path.exists():
            raise InputError(f"{path} does not exist. Give a suite's folder or a saved problem.")
        if path.name == MANIFEST:
            path = path.parent
        saved = _saved_files(path) if path.is_dir() else {str(path): path}
        if MANIFEST in saved or not saved:
            self._add_suite(Suite.open(path))
            return
        self.files += saved.values()
        self.chosen += [Source(name, OTHER, partial(load, file)) for name, file in saved.items()]

    def _add_suite(self, suite: Suite) -> None:
        if gap := suite._gap():
            self.gaps[str(suite.folder)] = gap
        self.files.append(suite.folder / MANIFEST)
        for name, entry in suite._named().items():
            self.files += [suite.folder / entry[key] for key in FILES if key in entry]
            self.chosen.append(Source(name, Kind.of(entry).family, partial(suite._load, entry)))


def _saved_files(folder: Path) -> dict[str, Path]:
    return {
        path.name: path
        for path in sorted(folder.iterdir())
        if path.suffix in (".npz", ".json") and not path.name.endswith(f".{PROOF_SUFFIX}")
    }


def _matching(sources: list[Source], only: Any) -> list[Source]:
    patterns = list(only) if isinstance(only, Iterable) and not isinstance(only, str) else [only]
    if not patterns:
        raise InputError("only is empty. Give at least one pattern, or leave it out.")
    names: set[str] = set()
    for pattern in patterns:
        matched = {source.name for source in sources if fnmatchcase(source.name, f"{pattern}*")}
        if not matched:
            raise InputError(
                f"No case's name starts with {pattern}. The names are like {sources[0].name}, and "
                "* stands for any text."
            )
        names |= matched
    return [source for source in sources if source.name in names]
