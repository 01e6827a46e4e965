"""Tables in JSON: nested lists, objects keyed by label, and the layouts that pandas writes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from otmodel.files.saved import containers
from otmodel.files.tables import vocabulary as words
from otmodel.files.tables.frames import Frame
from otmodel.files.tables.numerals import is_number
from otmodel.files.tables.pairs import WIDEST
from otmodel.files.tables.parts import from_array, from_parts
from otmodel.files.tables.rows import from_frame, from_rows
from otmodel.files.tables.table import Choice, Request, Table, survivors
from otmodel.files.tables.text import Row, written
from otmodel.files.tables.vocabulary import coordinate, means

#: A string, or a number that may overflow. As a string, that cannot pass for infinity.
STRING_OR_HUGE = re.compile(
    r'("(?:\\.|[^"\\])*")|(?<![\d.])(-?[\d.]+[eE]\+?\d{3,}|-?\d{309}[\d.]*)'
)


def from_json(text: str, request: Request) -> list[Table]:
    if re.search(r"[eE]\+?\d{3}|(?<!\d)\d{309}", text):
        text = STRING_OR_HUGE.sub(lambda found: found[1] or f'"{found[2]}"', text)
    with containers.naming(request.path):
        value = containers.parse_json(text)
    return _tables(value, replace(request, unit="entry"))


def _tables(value: Any, request: Request) -> list[Table]:
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        names, *lines = _aligned(value, request)
        return _headed(names, lines, request)
    if not isinstance(value, dict):
        return _listed(value, request)
    ranks = {name: _rank(item) for name, item in value.items()}
    if set(ranks.values()) == {0} and not request.selection:
        return _listed(list(value.values()), request, list(value))
    if set(ranks.values()) == {1} and request.kind in ("matrix", "points"):
        # Points on a line may be one list among others.
        line = len(value) == 1 or value.keys() & set(request.selection[:1])
        if request.kind == "matrix" or not line:
            return _keyed(value, request)
    names = [key for key, item in value.items() if ranks[key] == 1 and not _counts(item)]
    columns = set(ranks.values()) == {1} and len({len(item) for item in value.values()}) == 1
    if request.kind == "vector" and columns and len(names) == 1 < len(value) and names != ["index"]:
        return _keyed(value, replace(request, hints=request.hints | {"header"}))
    # Lists of names label the parts that have no labels of their own.
    labels: dict[str, Any] = {}
    for key, item in value.items():
        plain = key in ("index", "columns") or not (request.kind == "groups" or _counts(item))
        plain |= not ranks[key] and means(key, f"{words.IDENTIFIER} {words.REMARK} title version")
        for side, kinds in (("source", words.ORIGIN), ("target", words.DESTINATION)):
            if plain and isinstance(item, list) and _rank(item) == 1 and means(key, kinds):
                labels.setdefault(side, item)
        if plain:
            del ranks[key]

    def read(name: str, request: Request) -> list[Table]:
        if name == "data" and value.keys() & {"index", "columns"}:
            return _listed(value[name], request, value.get("index"), value.get("columns"))
        if not isinstance(value[name], list) or any(isinstance(x, dict) for x in value[name]):
            return _tables(value[name], request)
        across = labels.get("target") if request.kind == "matrix" else None
        return _listed(value[name], request, labels.get(request.side), across)

    if "data" in ranks and request.selection[:1] not in [(), *zip(ranks)]:
        request = replace(request, selection=("data", *request.selection))
    return from_parts(ranks, read, request)


def _listed(value: Any, request: Request, down: Any = None, across: Any = None) -> list[Table]:
    """Nested lists, with the names of their rows and of their columns if those are known."""
    entries = np.array(value, dtype=object)
    if entries.ndim > 2 or any(isinstance(entry, list | dict) for entry in entries.flat):
        raise request.error(None, "its rows differ in length or in kind. Make it rectangular.")
    for names, size in zip((down, across), (*entries.shape, 1, 1), strict=False):
        if names is not None and not (isinstance(names, list) and len(names) == size):
            raise request.error(None, f"its labels {names!r:.60} do not fit its {size} entries.")
    if request.kind == "groups" and None not in entries:
        return from_array(entries.astype(str), request, (down and tuple(_cells(down)), None))
    if not entries.size or (request.kind == "matrix" and entries.ndim < 2):
        return from_array(np.zeros(entries.shape), request)
    narrow = request.kind == "matrix" and entries.shape[1] <= WIDEST
    if not (narrow or down or across or set(map(type, entries.flat)) - {int, float}):
        return from_array(entries.astype(float), request)
    lines = entries.reshape(len(entries) if entries.ndim else 1, -1).tolist()
    if down is not None:
        lines = [[name, *line] for name, line in zip(down, lines, strict=True)]
    if across is not None and down is None:
        return _headed(across, lines, request)
    rows = [Row(k, _cells(line)) for k, line in enumerate(lines, 1)]
    if down is None and entries.ndim == 2 and any(isinstance(entry, str) for entry in entries.flat):
        return from_rows(rows, ",", request)
    return from_frame(
        Frame(across and Row(0, ["", *_cells(across)]), rows, down is not None), ",", request
    )


def _headed(names: list[Any], lines: list[list[Any]], request: Request) -> list[Table]:
    rows = [Row(k, _cells(line)) for k, line in enumerate([names, *lines])]
    return from_rows(rows, ",", replace(request, hints=request.hints | {"header"}))


def _keyed(value: dict[str, Any], request: Request) -> list[Table]:
    """An object of lines. pandas writes columns in this way, and most people would write rows."""
    outer, lines, inner, gaps = list(value), list(value.values()), None, False
    if all(isinstance(line, dict) for line in lines):
        gaps = any(line.keys() != lines[0].keys() for line in lines) and request.kind == "matrix"
        inner, *lines = _aligned(
            lines, request, ("inf" if request.role == "cost" else 0) if gaps else None
        )

    def attempt(columns: bool) -> list[Table]:
        if not columns:
            return _listed(lines, request, outer, inner)
        flipped = np.array(lines, dtype=object).T.tolist()
        return _listed(flipped, request, inner, outer)

    fields = (
        sum(means(name, f"{words.ORIGIN} {words.DESTINATION} {words.COST}") for name in outer) > 2
    )
    fields |= sum(coordinate(name) in ("lat", "lon") for name in outer) == 2
    if "index" in request.hints or gaps:
        absent = f"a pair that is left out is {'forbidden' if request.role == 'cost' else 0}"
        return [table.noting(*[absent] * gaps) for table in attempt(False)]
    if "header" in request.hints or fields or request.selection:
        return attempt(True)

    def assumed(columns: bool) -> list[Table]:
        claim = f"the outer names are {'columns' if columns else 'rows'}"
        choice = Choice(None, claim, "header" if columns else "index")
        return [table.assuming(choice) for table in attempt(columns)]

    return survivors(partial(assumed, columns) for columns in (False, True))


def _aligned(objects: list[dict[str, Any]], request: Request, gap: Any = None) -> list[list[Any]]:
    """All the objects' keys, and then each one's values in that order."""
    names = list(dict.fromkeys(name for item in objects for name in item))
    if not names:
        raise request.error(None, "it holds no numbers. Save it again.")
    return [names, *([item.get(name, gap) for name in names] for item in objects)]


def _cells(line: Iterable[Any]) -> list[str]:
    return ["null" if entry is None else written(entry) for entry in line]


def _inside(value: Any) -> Iterable[Any]:
    return value.values() if isinstance(value, dict) else value


def _counts(value: Any) -> bool:
    """Whether there is a number in it."""
    if isinstance(value, dict | list):
        return any(map(_counts, _inside(value)))
    return is_number(str(value))


def _rank(value: Any) -> int:
    return 1 + _rank(next(iter(_inside(value)), 0)) if isinstance(value, dict | list) else 0
