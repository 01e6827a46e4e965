"""Choosing among the named arrays of a file, and making a table of one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.files.tables.cells import shaped
from otmodel.files.tables.table import Labels, Request, Table


def usual_names(ranks: Mapping[str, int], request: Request) -> list[str]:
    """The names under which people keep what is asked for. Vectors x and y may be coordinates."""
    least = 2 if request.kind in ("matrix", "points") else 1
    return [name for name in ranks if name.lower() in request.names and ranks[name] >= least]


def chosen(ranks: Mapping[str, int], request: Request) -> tuple[str, Request]:
    """The array or sheet to read, given the rank of each, and what is left of the request."""
    if not ranks:
        raise request.error(None, "it holds no data. Save it again.")
    listing = f"It holds {', '.join(list(ranks)[:20])}"
    if request.selection:
        if (name := request.selection[0]) not in ranks:
            raise request.error(None, f"nothing in it is named {name!r}. {listing}.")
        return name, replace(request, selection=request.selection[1:])
    found = list(ranks) if len(ranks) == 1 else usual_names(ranks, request)
    if len(found) != 1:
        example = f"{request.path}:{(found or list(ranks))[0]}"
        raise request.error(None, f"it is unclear what to read. {listing}; name one: {example}.")
    return found[0], request


def from_array(
    array: Any, request: Request, labels: tuple[Labels | None, Labels | None] = (None, None)
) -> list[Table]:
    if request.selection:
        raise request.error(None, f"it has no part named {request.selection[0]!r}.")
    if array.dtype.kind not in ("biufUS" if request.kind == "groups" else "biuf"):
        raise request.error(
            None, f"it holds {array.dtype.name}, not real numbers. Save a plain numeric array."
        )
    if array.ndim not in ((2,) if request.kind == "matrix" else (0, 1, 2)) or 0 in array.shape:
        wanted = "a matrix" if request.kind in ("matrix", "points") else "a vector"
        raise request.error(None, f"its array has shape {array.shape}, but {wanted} is needed.")
    if hasattr(array, "check_format"):
        # SciPy's conversions trust the indices, and write out of bounds if one is wrong.
        try:
            array.check_format()
        except ValueError as error:
            raise request.error(None, f"its sparse matrix is damaged ({error}).") from None
    notes: tuple[str, ...] = ()
    if sparse.issparse(array) and request.kind == "matrix":
        values = sparse.csr_array(array, dtype=float)
        if "cost" in request.names:
            notes = (f"{request.path}: it is sparse, so the pairs it leaves out are forbidden.",)
    else:
        values = array.toarray() if sparse.issparse(array) else array
        values = values.astype(str if values.dtype.kind in "US" else float, copy=False)
        values = values.reshape(-1, 1) if values.ndim < 2 else values
    table = Table(request, values, labels, notes=notes)
    if not sparse.issparse(values) and values.dtype.kind == "f":
        table.reject(np.isnan(values), "Replace it by a number.")
    return shaped(table)
