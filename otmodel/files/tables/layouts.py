"""Recognizing a matrix with its margins, a table of places, and a vector in a wider table."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np

from otmodel.files.tables import pairs
from otmodel.files.tables import vocabulary as words
from otmodel.files.tables.frames import Frame
from otmodel.files.tables.ledger import COLUMN, ROW, Ledger, selected
from otmodel.files.tables.table import SIDES, Choice, Request, Table
from otmodel.files.tables.vocabulary import alike, coordinate, means, mentions
from otmodel.model.errors import InputError

#: Words that name weights and nothing else.
PLAINLY_WEIGHTS = "supply demand"
#: What a table may say of its places beside their costs.
ATTRIBUTES = f"""{words.WEIGHTS} {words.IDENTIFIER} {words.COST} {words.COORDINATES["lat"]} lon lng
    longitude fixed penalty rank year limit"""
#: LON is London, and NO is Norway.
PLACE_CODE = re.compile(r"(?!ID|ZIP|QTY)[A-Z]{2,3}")


def tables(frame: Frame, mark: str, request: Request) -> list[Table]:
    """Every table that the frame could be, with an account of all its rows and columns."""
    ledger = Ledger(frame, mark, request)
    if request.kind != "matrix":
        return (_points if request.kind == "points" else _vector)(ledger)
    ends, signs = pairs.recognized(ledger)
    if signs != 1:
        return pairs.table(ledger, ends) if signs else _matrix(ledger)
    matrix = Choice(frame.body[0].line, "it is a matrix", "matrix", usual=True)
    listed = Choice(matrix.line, "it is a list of pairs", "pairs", usual=True)
    try:
        found = [table.assuming(matrix) for table in _matrix(ledger)]
    except InputError as error:
        raise InputError(f"{error} If {listed.claim}, pass --pairs {request.path}.") from None
    try:
        return found + [t.assuming(listed) for t in pairs.table(Ledger(frame, mark, request), ends)]
    except InputError as error:
        doubt = InputError(f"{error} If {matrix.claim}, pass --matrix {request.path}.")
        return [replace(table, doubts=(*table.doubts, (ROW, doubt))) for table in found]


def shaped(table: Table) -> list[Table]:
    """The table as the kind that was asked for: a row of weights becomes a column."""
    request, (m, n), line = table.request, table.values.shape, table.line(0)
    if request.kind == "points" and m == 1 < n and table.labels[1] is None:
        one = Choice(line, "it is one point", "matrix", usual=True)
        many = Choice(line, f"it is {n} points on a line", "", 1)
        both = [table.assuming(one), table.transposed().assuming(many)]
        return [table] if "matrix" in request.hints else both
    if request.kind in ("matrix", "points") or n == 1:
        return [table]
    if m == 1:
        return [table.transposed()]
    names = table.labels[1]
    remedy = f" Name the column to read, as in {request.path}:{names[-1]}." if names else ""
    raise request.error(
        line, f"it holds {m} × {n} numbers where one row or one column is needed.{remedy}"
    )


def _columns(ledger: Ledger) -> list[int]:
    """The columns of data: those that the user named, or else all that are left."""
    if not ledger.request.selection:
        return ledger.data(COLUMN)
    chosen = selected(ledger.frame.header, ledger.request)
    ledger.assign(COLUMN, [j for j in ledger.data(COLUMN) if j not in chosen], "not asked for")
    return [j for j in chosen if j not in ledger.roles[COLUMN]]


def _sides(ledger: Ledger, axis: int, k: int) -> set[str]:
    """Whose weights a row or a column may hold, by an option or by its name."""
    name = ledger.name(axis, k)
    if claimed := ledger.request.claimants(name) & set(SIDES):
        return claimed
    return words.sides(name) if means(name, words.WEIGHTS) else set()


def _margins(ledger: Ledger) -> dict[str, tuple[int, int]]:
    """The axis and the place of each side's weights in a tableau."""
    request = ledger.request
    found = [(a, k) for a in (COLUMN, ROW) for k in ledger.open(a) if _sides(ledger, a, k)]
    # Sources are the rows, or else the columns.
    for axes in (("target", "source"), ("source", "target")):
        margins = {axes[a]: (a, k) for a, k in found if axes[a] in _sides(ledger, a, k)}
        if len(margins) == len(found) == 1:
            ((side, place),) = margins.items()
            name = ledger.name(*place)
            # One row named "Production" may be a department.
            plain = mentions(name, PLAINLY_WEIGHTS) or request.claimants(name)
            if not (plain or set(request.wanted) & set(SIDES) == {side}):
                continue
        if len(margins) == len(found):
            return margins
    return {}


def _matrix(ledger: Ledger) -> list[Table]:
    request = ledger.request
    _columns(ledger)
    corner = _tableau_corner(ledger)
    margins = _margins(ledger)
    for side, (axis, k) in margins.items():
        unused = side not in request.wanted and not request.claimants(ledger.name(axis, k))
        ledger.assign(axis, [k], f"{side} weights" + ", not used" * unused)
    for axis, side in ((COLUMN, "source"), (ROW, "target")):
        ledger.set_summaries_aside(axis)
        lines, others = ledger.open(axis), set(ledger.names[1 - axis] or ())
        named = [k for k in lines if ledger.name(axis, k) not in others or _sides(ledger, axis, k)]
        named = [k for k in named if not PLACE_CODE.fullmatch(ledger.name(axis, k))]
        if axis == COLUMN and _may_be_title(ledger):
            named = []
        odd = [k for k in named if means(ledger.name(axis, k), ATTRIBUTES)]
        odd += [k for k in lines if ledger.names[axis] and not ledger.name(axis, k)]
        alone = [
            k for k in named if mentions(ledger.name(axis, k), f"{PLAINLY_WEIGHTS} cost capacity")
        ]
        for k in odd + alone * (len(alone) == 1) if len(lines) > 1 else ():
            ledger.doubt(axis, k, "is not named like a place", side)
        if corner and corner[axis] in lines:
            ledger.doubt(axis, corner[axis], "adds up like the margin of a tableau", side)
    table = replace(
        ledger.take(ledger.data(ROW), _columns(ledger)),
        account=ledger.account(request.role),
        doubts=tuple(ledger.doubts),
        parts={s: [ledger.line_of(*place)] for s, place in margins.items() if s in request.wanted},
    )
    flipped = any((side == "source") == (axis == ROW) for side, (axis, _) in margins.items())
    return [table.transposed().noting("the sources are its columns") if flipped else table]


def _may_be_title(ledger: Ledger) -> bool:
    """Whether the header could be a sentence, such as "Costs in euros" above three columns."""
    text = ledger.frame.header.text if ledger.frame.header else ""
    return bool(re.fullmatch(r"[^\s,;|]+(,? [^\s,;|]+)+", text)) and not mentions(
        text, words.WEIGHTS
    )


def _tableau_corner(ledger: Ledger) -> tuple[int, int] | None:
    """The last cell, if the row and the column that end in it add up as supply and demand do."""
    rows, columns = ledger.data(ROW), ledger.data(COLUMN)
    values = ledger.values[np.ix_(rows, columns)]
    # Distances between the same places have equal sums too.
    if min(values.shape) < 3 or values[0, 0] == values[-1, -1] == 0:
        return None
    down, across, costs = values[:-1, -1], values[-1, :-1], values[:-1, :-1]
    with np.errstate(all="ignore"):
        sums, corner = np.array([down.sum(), across.sum()]), values[-1, -1]
        matches = np.isclose(sums, corner or sums[::-1], 1e-9, 0) & (sums > 0) & (sums < np.inf)
        # Either sum may be the larger. One match alone is no accident if the entries stand out.
        large = min(down.mean(), across.mean()) > costs[np.isfinite(costs)].max(initial=0)
    return (
        (rows[-1], columns[-1]) if (corner and matches.all()) or (large and matches.any()) else None
    )


def _points(ledger: Ledger) -> list[Table]:
    request, name = ledger.request, partial(ledger.name, COLUMN)
    _columns(ledger)
    ledger.set_summaries_aside(ROW)
    weights = [j for j in ledger.open(COLUMN) if request.claimants(name(j))]
    ledger.assign(COLUMN, weights, "weights")
    free = ledger.open(COLUMN)
    weights = [j for j in free if mentions(name(j), words.WEIGHTS) and not coordinate(name(j))]
    rest = [j for j in ledger.data(COLUMN) if j not in weights]
    spelled = {j: coordinate(name(j)) for j in rest}
    found = list(spelled.values())
    geographic = "lat" in found and "lon" in found
    if geographic:
        known = [j for j in rest if spelled[j] in ("lat", "lon") and found.count(spelled[j]) == 1]
    elif found.count("x") == found.count("y") == 1:
        # Short names are further coordinates, unless they are the usual letters for a weight.
        known = [j for j in rest if spelled[j] or re.fullmatch(r"(?i)(?![mnpqw]$)\w\w?", name(j))]
    else:
        known = rest
        if not (rest and (all(found) or (len(rest) > 1 and alike(map(name, rest))))):
            # Among features such as height and age, a weight may be one more.
            for j in weights:
                if means(name(j), words.WEIGHTS) or mentions(name(j), PLAINLY_WEIGHTS):
                    ledger.doubt(COLUMN, j, "would count as a coordinate", request.side, True)
            weights = []
    for j in free:
        if j in rest and j not in known:
            ledger.doubt(COLUMN, j, "would count as a coordinate", request.side, True)
            ledger.assign(COLUMN, [j], "unknown")
    ledger.assign(COLUMN, weights, "weights, not used")
    own = [j for j in weights if request.side in words.sides(name(j))] or weights
    own = own if request.side in request.wanted else []
    for j in own[1:]:
        ledger.doubt(COLUMN, j, f"is a second weight, beside {name(own[0])!r}", request.side, True)
    ledger.assign(COLUMN, own, f"{request.side} weights")
    table = ledger.take(ledger.data(ROW), columns := _columns(ledger))
    names = tuple(spelled.get(j) or name(j) for j in columns)
    respelled = (geographic or not request.selection) and len(set(names)) == len(names)
    return shaped(
        replace(
            table,
            labels=(table.labels[0], names if respelled and table.labels[1] else table.labels[1]),
            account=ledger.account("coordinates"),
            doubts=tuple(ledger.doubts),
            parts={request.side: [ledger.line_of(COLUMN, own[0])]} if own else {},
        )
    )


def _vector(ledger: Ledger) -> list[Table]:
    request, chosen = ledger.request, ":".join(ledger.request.selection)
    lines = [(a, k) for a in (COLUMN, ROW) for k in ledger.data(a)]
    margins = [line for line in lines if _sides(ledger, *line)]
    if chosen:
        # A tableau may call both its margins "Total".
        found = [line for line in lines if ledger.name(*line) == chosen]
        found.sort(key=lambda line: (line[0] == ROW) != (request.side == "target"))
        found = found[:1] if len({axis for axis, _ in found}) == len(found) else []
    else:
        found = [(a, ledger.data(a)[0]) for a in (COLUMN, ROW) if len(ledger.data(a)) == 1][:1]
        own = [line for line in margins if request.side in _sides(ledger, *line)]
        if not found and len(own) == 1 and request.role in SIDES:
            known = margins if request.claims else own
            others = [line for line in lines if line[0] == own[0][0] and line not in known]
            crossed = any(axis != own[0][0] for axis, _ in known)
            found = own * (crossed or all(coordinate(ledger.name(*line)) for line in others))
    if not found:
        return shaped(ledger.take(ledger.data(ROW), _columns(ledger)))
    ((axis, k),) = found
    if beside := [other for other in ledger.data(axis) if other != k]:
        ledger.assign(axis, beside, "not asked for")
        crossing = [
            i for a, i in margins if a != axis and i in ledger.open(a) + ledger.data(a)[-1:]
        ]
        crossing = [i for i in crossing if _sides(ledger, 1 - axis, i) != {request.side}]
        ledger.assign(1 - axis, crossing, "the other side's weights")
    ledger.request = replace(request, selection=())
    ledger.set_summaries_aside(1 - axis)
    role = f"{request.role} weights" if request.role in SIDES else request.role
    doubts = tuple((ROW, error) for _, error in ledger.doubts)
    return [replace(ledger.line_of(axis, k), account=ledger.account(role), doubts=doubts)]
