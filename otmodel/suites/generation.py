"""`generate`: make what a folder lacks of a suite."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from otmodel.api.processes import on_processes
from otmodel.files.atomic import PathLike
from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.numerics.resources import available_cores
from otmodel.suites.cluster import on_cluster
from otmodel.suites.folder import Suite, writing
from otmodel.suites.making import Order
from otmodel.suites.recipe import Recipe


def generate(
    folder: PathLike,
    count: int | None = None,
    *,
    seed: int = 0,
    preset: str | None = None,
    families: Iterable[str] | None = None,
    regularizers: Iterable[str] | None = None,
    constraints: Iterable[str] | None = None,
    gammas: Iterable[float] | float | None = None,
    size: tuple[int, int] | int | None = None,
    solver: str = "auto",
    tol: float | None = None,
    prove: bool = False,
    proofs: bool = False,
    format: str = "npz",
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float | None = None,
    retry: bool = False,
    progress: bool | None = None,
) -> Suite:
    """Write a reproducible suite of certified instances to `folder`, or resume the one there.

    An instance that cannot be certified is listed in the result's `failures`, and the rest go on.
    docs/ground-truth.md describes the families, the formulations and the manifest.

    Args:
        count: the number of instances. By default, one of each family × formulation × γ.
        preset: "hard" for the problems on which solvers fail. The options from `families` to
            `size` then select among its instances.
        families, regularizers, constraints: names to draw from. By default, all.
        gammas: the regularizers' strengths, for costs and mass near 1. By default 1, 0.1, 0.01.
        size: the number of points on each side, or its least and greatest. By default 4 to 24.
        solver, tol, time_limit: as for `solve`, for each instance.
        prove: also prove each instance's bounds in exact arithmetic.
        proofs: also write a portable proof of each instance whose size and terms allow one.
        format: "npz" or "json".
        workers: the number of local processes. By default, one a core.
        scheduler: the address of a Dask scheduler, to use its workers instead.
        retry: try the instances that failed in an earlier run again.
        progress: whether to show a bar. By default, it shows in a terminal.

    Raises:
        InputError: the folder holds something else, or another run is writing to it.

    >>> import otmodel as om, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     suite = om.generate(folder, 3, size=5, workers=1)
    ...     [solution.converged for solution in suite]
    [True, True, True]
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"folder must be a folder's name, not {type(folder).__name__}.")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler):
        raise InputError(f"scheduler must be an address, tcp://HOST:PORT, not {scheduler!r}.")
    if scheduler is not None and workers is not None:
        raise InputError("workers counts local processes, which a scheduler replaces. Give one.")
    recipe = Recipe.of(
        seed=seed, families=families, regularizers=regularizers, constraints=constraints,
        gammas=gammas, size=size, solver=solver, tol=tol, prove=prove, format=format,
        preset=preset, proofs=proofs,
    )  # fmt: skip
    count = recipe.period if count is None else validation.count("count", count)
    workers = available_cores() if workers is None else validation.count("workers", workers)
    if time_limit is not None:
        time_limit = validation.number("time_limit", time_limit, zero=True)
    order = Order(recipe, time_limit)
    with writing(Path(folder), recipe, count) as (entries, add):
        done = {index for index, entry in entries.items() if "file" in entry or not retry}
        if missing := [index for index in range(count) if index not in done]:
            results = (
                on_processes(order, missing, workers)
                if scheduler is None
                else on_cluster(order, missing, scheduler)
            )
            failed = sum("file" not in entries[index] for index in done)
            hidden = None if progress is None else not progress
            bar = tqdm(total=count, initial=len(done), unit=" instances", disable=hidden)
            with closing(results), bar:
                for made in results:
                    add(made)
                    failed += not made.contents
                    bar.set_postfix(failed=failed, refresh=False)
                    bar.update()
    return Suite.open(folder)
