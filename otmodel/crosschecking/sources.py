"""The problems to check on, from any of the forms in which they may be given."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeAlias

from otmodel.crosschecking.builtin import builtin_problems
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem
from otmodel.solvers.solution import Solution
from otmodel.suites.folder import MANIFEST, Suite

#: A file is loaded only when its turn comes.
Source: TypeAlias = Problem | Solution | Path


def named_sources(problems: Any, only: str | Iterable[str] | None) -> list[tuple[str, Source]]:
    named = list(_named(builtin_problems() if problems is None else problems, ""))
    if not named:
        raise InputError("problems holds no problem. Leave it out to use the built-in suite.")
    if only is None:
        return named
    patterns = list(only) if isinstance(only, list | tuple | set) else [only]
    chosen = [item for item in named if any(fnmatchcase(item[0], f"{p}*") for p in patterns)]
    if not chosen:
        raise InputError(
            f"No case's name starts with {' or '.join(map(str, patterns))}. The names are like "
            f"{named[0][0]}, and * stands for any text."
        )
    return chosen


def _named(problems: Any, name: str) -> Iterator[tuple[str, Source]]:
    if isinstance(problems, Problem | Solution):
        yield name or "0", problems
    elif isinstance(problems, str | os.PathLike):
        path = Path(problems)
        if path.is_dir() or (path.name == MANIFEST and path.exists()):
            yield from _folder(path if path.is_dir() else path.parent).items()
        elif path.exists():
            yield str(path), path
        else:
            raise InputError(f"{path} does not exist. Give a suite's folder or a saved problem.")
    elif isinstance(problems, Iterable) and not hasattr(problems, "shape"):
        for key, item in problems.items() if isinstance(problems, Mapping) else enumerate(problems):
            yield from _named(item, f"{name}/{key}" if name else str(key))
    else:
        raise InputError(
            "problems must be problems, solutions, saved files or a suite's folder, but holds a "
            f"{type(problems).__name__}."
        )


def _folder(folder: Path) -> dict[str, Path]:
    """A suite's instances, or else the saved files of a plain folder."""
    saved = {
        path.name: path for path in sorted(folder.iterdir()) if path.suffix in (".npz", ".json")
    }
    return saved if saved and MANIFEST not in saved else Suite.open(folder).files
