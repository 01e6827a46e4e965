"""Recognizing a list of pairs: an origin, a destination and a number in each row."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from otmodel.files.tables import vocabulary as words
from otmodel.files.tables.ledger import COLUMN, ROW, Ledger, selected
from otmodel.files.tables.numerals import (
    BIG_M,
    are_identifiers,
    counts_from,
    is_number,
    is_text,
    mostly_text,
    number,
)
from otmodel.files.tables.table import SIDES, Labels, Table
from otmodel.files.tables.text import labels_in
from otmodel.files.tables.vocabulary import CORNER, means, mentions

#: The names of the column that holds each role's numbers.
ENTRIES = {
    "cost": f"{words.COST} weight",
    "capacities": words.LIMIT,
    "plan": f"{words.AMOUNT} plan value",
}
#: So many rows of whole numbers are seldom in order, or each other's recombinations, by chance.
TELLING_ROWS = 6
#: A table of plain numbers with more columns is no list of pairs.
WIDEST = 5
#: So many cells tell whether a column holds text.
SAMPLE = 20


def recognized(ledger: Ledger) -> tuple[list[int], int]:
    """The columns of origins and of destinations, and how many signs there are: 2 are enough."""
    request, cells, name = ledger.request, ledger.columns, partial(ledger.name, COLUMN)
    columns = [
        j for j in range(len(cells)) if ledger.roles[COLUMN].get(j) not in ("skipped", "empty")
    ]
    if ":".join(request.selection).count(",") == 2:
        columns = selected(ledger.frame.header, request)
    said = "pairs" in request.hints
    if len(columns) < 3 and said:
        raise request.error(None, "a list of pairs needs three columns: from, to and a number.")
    if len(columns) < 3 or "matrix" in request.hints:
        return [], 0
    numbering = ledger.frame.header and CORNER.fullmatch(name(0)) and are_identifiers(cells[0])
    if len(columns) > 3 and columns[0] == 0 and numbering and not means(name(0), words.ORIGIN):
        columns = columns[1:]
    targets = [j for j in columns if means(name(j), words.DESTINATION)]
    origins = sorted((j for j in columns if means(name(j), words.ORIGIN)), key=targets.count)
    targets = [j for j in targets if j not in origins[:1]]
    texts = [j for j in columns if mostly_text(cells[j][:SAMPLE])]
    priced = [j for j in columns if means(name(j), ENTRIES[request.role]) and j not in texts]
    named = bool(origins and targets and (priced or columns[0] in origins + targets))
    named &= len(origins + targets) < len(columns)
    ends = [origins[0], targets[0]] if named else [j for j in columns if j not in priced][:2]
    ends = texts if len(texts) == 2 and not named else ends
    if said:
        return ends if len(ends) == 2 else columns[:2], 2
    rows = [i for i in range(len(cells[0])) if not mentions(cells[columns[0]][i], words.SUMMARY)]
    keys = [_keys(cells[j], rows) for j in ends]
    if len(ends) < 2 or any(is_number(c) and not c.isdecimal() for key in keys for c in set(key)):
        return ends, 2 * (named and bool(priced))
    worded = sum(j in texts for j in ends)
    repeats = [len(set(key)) < len(key) for key in keys]
    distinct = len(set(zip(*keys, strict=True))) == len(rows)
    if worded == 2:
        # A matrix's column of "closed" or "2 km" is text too, but there no source comes twice.
        sure = repeats[0] or all(j in ledger.roles[COLUMN] for j in ends)
        shape = (1 + sure) * (len(columns) == 3 or (all(repeats) and distinct) or named)
    elif worded:
        shape = distinct and repeats[ends[0] not in texts] and (len(columns) == 3 or all(repeats))
    else:
        shape = (
            distinct
            and all(repeats)
            and len(columns) <= min(len(rows), WIDEST)
            and _regular(keys, ledger)
        )
    named &= bool(priced or shape) or len(columns) == 3
    return ends, named + bool(priced and (named or shape or priced == columns[2:])) + shape


def _regular(keys: list[Labels], ledger: Ledger) -> bool:
    """Whether two columns of whole numbers recur as names do, and not as a matrix's might."""
    if not all(cell.isdecimal() for key in keys for cell in key):
        return False
    pairs = list(zip(*(map(int, key) for key in keys), strict=True))
    sizes, ordered = [len(set(key)) for key in keys], pairs == sorted(pairs)
    ordered |= pairs == sorted(pairs, key=lambda pair: pair[::-1])
    if len(pairs) >= TELLING_ROWS:
        return ordered or 2 * max(sizes) <= len(pairs)
    counted = all(counts_from(sorted(set(key)), 0, 1) for key in keys)
    # Entries of three digits seldom repeat, and a matrix seldom has fractions in one column alone.
    telling = min(map(min, pairs)) > 100 or not all(map(str.isdecimal, ledger.columns[-1]))
    headed = ledger.frame.header is not None
    return telling or sizes[0] * sizes[1] == len(pairs) or (ordered and (counted or headed))


def table(ledger: Ledger, ends: list[int]) -> list[Table]:
    """The sparse matrix, and the capacities and weights in further columns."""
    request, name = ledger.request, partial(ledger.name, COLUMN)
    ledger.assign(
        COLUMN, [j for j, role in ledger.roles[COLUMN].items() if role == "labels"], "text"
    )
    for j, side in zip(ends, SIDES, strict=True):
        ledger.assign(COLUMN, [j], f"{side}s")
    ledger.names[ROW] = tuple(map(" ".join, zip(*(ledger.columns[j] for j in ends), strict=True)))
    free = ledger.data(COLUMN)
    ledger.assign(COLUMN, [j for j in free if means(name(j), words.IDENTIFIER)], "text")
    free = ledger.data(COLUMN)
    entries = [j for j in free if mentions(name(j), ENTRIES[request.role])] or free
    if request.selection:
        entries = [j for j in selected(ledger.frame.header, request) if j not in ends]
    if len(entries) != 1:
        known = ", ".join(ledger.title(COLUMN, j) for j in entries) or "no column"
        remedy = f"Name one, as in {request.path}:{name(entries[0]) or 'NAME'}." if entries else ""
        raise request.error(
            None, f"it is a list of pairs with numbers in {known}. {remedy}".strip()
        )
    skipped = [i for j in ends for i, cell in enumerate(ledger.columns[j]) if cell in request.skip]
    ledger.assign(
        ROW,
        skipped + [i for i in ledger.open(ROW) if ledger.name(ROW, i) in request.skip],
        "skipped",
    )
    if any(means(cell, words.SUMMARY) for j in ends for cell in set(ledger.columns[j])):
        ledger.set_summaries_aside(ROW)
    others = _further_roles(ledger, [j for j in free if j not in entries], ends[0])
    rows, seen = ledger.data(ROW), dict[tuple[str, ...], int]()
    keys = [_keys(ledger.columns[j], rows) for j in ends]
    for i, pair in zip(rows, zip(*keys, strict=True), strict=True):
        if seen.setdefault(pair, i) != i or not all(pair):
            fault = "is given twice. Keep one" if all(pair) else "lacks a name. Fill it in"
            raise request.error(ledger.frame.body[i].line, f"the pair {pair} {fault}.")
    labels = _names(keys[0]), _names(keys[1])
    numbering = [{label: k for k, label in enumerate(names)} for names in labels]
    places = [[numbering[axis][label] for label in keys[axis]] for axis in (0, 1)]
    shape = len(labels[0]), len(labels[1])
    complete = len(rows) == shape[0] * shape[1] and any(p == sorted(p) for p in places)
    listed = tuple(complete or names == _sorted(names) for names in labels)

    def part(role: str, j: int) -> Table:
        column = ledger.take(rows, [j])
        if role not in SIDES:
            matrix = sparse.csr_array((column.values[:, 0], places), shape)
            return Table(request, matrix, labels, listed=listed)
        axis, weights = SIDES.index(role), np.zeros((shape[SIDES.index(role)], 1))
        weights[places[axis]] = column.values
        column.reject(weights[places[axis]] != column.values, f"Give each {role} one {name(j)!r}.")
        return Table(request, weights, (labels[axis], None))

    absent = "forbidden" if request.role == "cost" else "0"
    return [
        replace(
            part(request.role, entries[0]),
            account=(*ledger.account(request.role), f"{len(rows)} pairs, any other is {absent}"),
            doubts=tuple((None, error) for _, error in ledger.doubts),
            parts={role: [part(role, j)] for role, j in others.items()},
        )
    ]


def _further_roles(ledger: Ledger, columns: list[int], origin: int) -> dict[str, int]:
    """The columns of capacities and of weights. A cost that has any other is refused."""
    request, found = ledger.request, dict[str, int]()
    for j in columns:
        name, cells = ledger.name(COLUMN, j), ledger.columns[j]
        roles = words.sides(name) if means(name, words.WEIGHTS) else set()
        if means(name, words.LIMIT):
            # The same capacity on all pairs of an origin may be the origin's own.
            own = len(set(zip(ledger.columns[origin], cells, strict=True)))
            roles = (
                {"capacities"}
                if own > len(set(ledger.columns[origin])) or len(set(cells)) in (1, len(cells))
                else set()
            )
        role = roles.pop() if len(roles) == 1 else ""
        if role in request.wanted and role not in found:
            found[role] = j
        elif request.role == "cost" and not request.selection and (not role or role in found):
            raise request.error(
                None,
                f"the role of column {ledger.title(COLUMN, j)} in this list of pairs is unclear. "
                f"Head it supply or demand, or pass --capacities {request.path}:{name} or "
                f"--skip {name!r}.",
            )
        ledger.assign(COLUMN, [j], role if found.get(role) == j else "not used")
    return found


def _keys(cells: Sequence[str], rows: list[int]) -> Labels:
    """The names in these rows. Among numbers, 7.0 is 7, and NaN is no name."""
    keys = labels_in(cells[i] for i in rows)
    if mostly_text(keys[:SAMPLE]):
        return keys
    spelled = {}
    for key in set(keys):
        if key.isascii() and key.isdecimal():
            continue
        if number(key, ".").is_integer() and not re.search(r"\.\d{3}$", key):
            spelled[key] = f"{number(key, '.'):.0f}"
        elif not (is_text(key) or key == BIG_M or re.search("[1-9]", key)):
            spelled[key] = ""
    return tuple(spelled.get(key, key) for key in keys)


def _sorted(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(sorted(names, key=lambda name: (len(name), name)))


def _names(key: Sequence[str]) -> tuple[str, ...]:
    """The names in the order of their first mention, unless they are a numbering."""
    names = tuple(dict.fromkeys(key))
    return _sorted(names) if counts_from(_sorted(names), 0, 1) else names
