"""Files of named parts: the arrays of an archive, the sheets of a workbook, the keys of JSON."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.files.tables import vocabulary as words
from otmodel.files.tables.layouts import shaped
from otmodel.files.tables.rows import from_rows
from otmodel.files.tables.table import ROLES, SIDES, Labels, Request, Table
from otmodel.files.tables.text import Row, written

#: What a part may be called, if none has one of its role's usual names.
SYNONYMS = {
    "cost": f"{words.COST} data route edge arc link lane pair",
    "source": words.SUPPLY,
    "target": words.DEMAND,
}


def usual_names(ranks: Mapping[str, int], role: str) -> list[str]:
    """The names under which people keep what is asked for. Vectors x and y may be coordinates."""
    fitting = [name for name in ranks if ranks[name] > (ROLES[role].kind in ("matrix", "points"))]
    usual = [name for name in fitting if name.lower() in ROLES[role].names.split()]
    return usual or [name for name in fitting if words.means(name, SYNONYMS.get(role, ""))]


def from_parts(
    ranks: Mapping[str, int], read: Callable[[str, Request], list[Table]], request: Request
) -> list[Table]:
    """The part that is asked for, given the rank of each that holds numbers, with its weights."""
    if not ranks:
        raise request.error(None, "it holds no numbers. Save it again.")
    path, listing = request.path, f"It holds {', '.join(list(ranks)[:20])}"
    left = {name: rank for name, rank in ranks.items() if name not in request.skip}
    found = [*request.selection[:1]] or (
        list(left) if len(left) == 1 else usual_names(left, request.role)
    )
    if len(found) != 1:
        example = f"{path}:{(found or list(ranks))[0]}"
        raise request.error(None, f"it is unclear what to read. {listing}; name one: {example}.")
    if (name := found[0]) not in ranks:
        raise request.error(None, f"nothing in it is named {name!r}. {listing}.")
    claims = tuple(
        (role, selection[selection[:1] == (name,) :])
        for role, selection in request.claims
        if not selection or selection[0] == name or selection[0] not in ranks
    )
    tables = read(name, replace(request, selection=request.selection[1:], claims=claims))
    taken = {name}.union(*(s[:1] or usual_names(left, role) for role, s in request.claims))
    left = {name: rank for name, rank in left.items() if name not in taken}
    parts, doubts = {}, []
    # Whoever names a part, or the weights of both sides, is picking from a store of arrays.
    for side in SIDES if not request.selection else ():
        names = usual_names(left, side)
        if side in request.wanted and side not in tables[0].parts and len(names) == 1:
            del left[names[0]]
            found_there = read(names[0], replace(request, role=side, claims=(), wanted=()))
            # "sources": [1, 2, 3] are more likely names than weights.
            values = found_there[0].values.ravel()
            if words.means(names[0], words.PLACE) and (np.diff(values) == 1).all():
                left[names[0]] = 1
            parts[side] = [table.noting(f"from {names[0]!r}") for table in found_there]
    for other in left if not request.selection else ():
        limits = (
            "capacities" in request.wanted and other.lower() in ROLES["capacities"].names.split()
        )
        if limits or set(SIDES) & set(request.wanted):
            option = "capacities" if limits else min(words.sides(other))
            cause = (
                f"{other!r} holds numbers that would not be used. Give it to an option, as in "
                f"--{option} {path}:{other}, or pass --skip {other!r}."
            )
            doubts.append((None, request.error(None, cause)))
    notes = [f"from {name!r}"] + [f"not read: {', '.join(map(repr, left))}"] * bool(left)
    return [
        replace(t, parts={**t.parts, **parts}, doubts=(*t.doubts, *doubts)).noting(*notes)
        for t in tables
    ]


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
    if sparse.issparse(array) and request.kind == "matrix":
        absent = "forbidden" if request.role == "cost" else "0"
        table = Table(request, sparse.csr_array(array, dtype=float))
        return [table.noting(f"sparse: {array.nnz} pairs, any other is {absent}")]
    values = array.toarray() if sparse.issparse(array) else array
    if "pairs" in request.hints and request.kind == "matrix":
        rows = [Row(k, list(map(written, line))) for k, line in enumerate(values.tolist(), 1)]
        return from_rows(rows, ",", replace(request, hints=request.hints | {"no-header"}))
    values = values.astype(str if values.dtype.kind in "US" else float, copy=False)
    table = Table(request, values.reshape(-1, 1) if values.ndim < 2 else values, labels)
    if values.dtype.kind == "f":
        table.reject(np.isnan(table.values), "Replace it by a number.")
    return shaped(table)
