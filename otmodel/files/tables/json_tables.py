"""Tables in JSON: nested lists, objects keyed by label, and the layouts that pandas writes."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from otmodel.files.saved import containers
from otmodel.files.tables import cells, numerals
from otmodel.files.tables.table import Choice, Labels, Request, Table
from otmodel.files.tables.text import Row, tidy
from otmodel.files.tables.variables import chosen, from_array, usual_names


def from_json(text: str, request: Request) -> list[Table]:
    with containers.naming(request.path):
        value = containers.parse_json(text)
    return _tables(value, request)


def _tables(value: Any, request: Request) -> list[Table]:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        return _records(value, request)
    if not isinstance(value, dict):
        return from_array(_array(value, request), request)
    if "data" in value and value.keys() & {"index", "columns"}:
        array = _array(value["data"], request)
        rows, columns = (_labels(value.get(key)) for key in ("index", "columns"))
        for labels, size in zip((rows, columns), (*array.shape, 1, 1), strict=False):
            if labels is not None and len(labels) != size:
                raise request.error(None, f"it has {len(labels)} labels for {size} entries.")
        return from_array(array, request, (rows, columns))
    ranks = {name: _rank(item) for name, item in value.items()}
    if request.selection or usual_names(ranks, request) or len(set(ranks.values())) != 1:
        name, request = chosen(ranks, request)
        return _tables(value[name], request)
    if not any(ranks.values()):
        return from_array(_array(list(value.values()), request), request, (_labels(value), None))
    if len(value) == 1 and (request.kind != "matrix" or max(ranks.values()) > 1):
        return _tables(next(iter(value.values())), request)
    if max(ranks.values()) > 1 or request.kind in ("vector", "groups"):
        name, request = chosen(ranks, request)
        return _tables(value[name], request)
    return _keyed(value, request)


def _keyed(value: dict[str, Any], request: Request) -> list[Table]:
    """An object of lines. pandas writes columns in this way, and most people would write rows."""
    lines, inner = list(value.values()), None
    if all(isinstance(line, dict) for line in lines):
        inner, lines = _labels(lines[0]), _uniform(lines, request)
    array, labels = _array(lines, request), (_labels(value), inner)

    def attempt(flipped: bool) -> list[Table]:
        claim = f"the outer names are {'columns' if flipped else 'rows'}"
        choice = Choice(None, claim, 'write {"index": [...], "columns": [...], "data": [...]}')
        arguments = (array.T, request, labels[::-1]) if flipped else (array, request, labels)
        return [replace(table, choices=(choice,)) for table in from_array(*arguments)]

    return cells.survivors(partial(attempt, flipped) for flipped in (False, True))


def _records(records: list[dict[str, Any]], request: Request) -> list[Table]:
    lines = [list(records[0]), *_uniform(records, request)]
    rows = [Row(k, [tidy(str(cell)) for cell in line]) for k, line in enumerate(lines)]
    # Line k is the k-th record. The names are a header even if they are numbers.
    return cells.from_rows(rows, ",", replace(request, hints=request.hints | {"header"}))


def _uniform(objects: list[dict[str, Any]], request: Request) -> list[list[Any]]:
    for k, item in enumerate(objects):
        if odd := item.keys() ^ objects[0].keys():
            raise request.error(None, f"only one of objects 1 and {k + 1} has {min(odd)!r}.")
    if not objects[0]:
        raise request.error(None, "it holds no data. Save it again.")
    return [[item[name] for name in objects[0]] for item in objects]


def _rank(value: Any) -> int:
    rank = 0
    while isinstance(value, dict | list):
        rank, value = rank + 1, next(iter(value.values() if isinstance(value, dict) else value), 0)
    return rank


def _labels(names: Any) -> Labels | None:
    return tuple(tidy(str(name)) for name in names) if isinstance(names, dict | list) else None


def _array(value: Any, request: Request) -> Any:
    if _rank(value) > 2:
        raise request.error(None, "its lists are nested more than two deep.")
    entries = np.array(value, dtype=object)
    if any(isinstance(entry, list | dict) for entry in entries.flat):
        raise request.error(None, "its rows differ in length or in kind. Make it rectangular.")
    if request.kind == "groups" and None not in entries:
        return entries.astype(str)
    values = np.array(
        [e if type(e) is float else numerals.number(_plain(e), ".") for e in entries.flat]
    ).reshape(entries.shape)
    for place in np.argwhere(np.isnan(values))[:1]:
        entry = entries[tuple(place)]
        raise request.error(
            None,
            f"the entry {place.tolist()} is {'null' if entry is None else repr(entry)[:40]}, not "
            'a number. For infinity, write "inf".',
        )
    return values


def _plain(entry: Any) -> str:
    """An entry as text. With a comma it could be two different numbers, and is taken as none."""
    return str(math.nan) if "," in str(entry) else str(entry).strip()
