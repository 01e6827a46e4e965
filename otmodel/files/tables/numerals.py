"""Numbers as people write them, and what a cell is if it is not a number."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from otmodel.files.tables.table import Choice, Request
from otmodel.files.tables.text import BLANKS, Row
from otmodel.numerics.arrays import Array

MARKS = {".": "point", ",": "comma"}
#: For each decimal mark: whole digits, perhaps in threes, then the fraction and the exponent.
GRAMMAR = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(?:[1-9]\d?\d?([{other} '’])\d{{3}}(?:\1\d{{3}})*|\d*)"
        rf"(?:[{mark}]\d+|{bare})?(?:[ed][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other, bare in ((".", ",", r"\."), (",", ".", ""))
}
INFINITY = re.compile(r"[+-]?(?:inf|infinity|∞)")
#: Cells that stand for a missing or a mistyped number, and so are no sign of a header or labels.
BROKEN = re.compile(
    r"|[+-]?(?:nan|inf|infinity|∞)|na|n/a|n\.a\.|<na>|null|none|missing|true|false|#[a-z/0]+[!?]?"
    r"|[-–—?.]+|[(+−$€£¥-]*[\d.,'’\s]+(?:e[+-]?\d+)?[%)$€£¥-]*",
    re.IGNORECASE,
)


def number(cell: str, mark: str) -> float:
    """The cell's value with `mark` as the decimal mark, or NaN if it has none."""
    if not cell.isascii():
        # NFKC would turn 10² into 102, so it is applied to wide characters and spaces alone.
        cell = re.sub(r"[\s！-～]", lambda c: unicodedata.normalize("NFKC", c[0]), cell)
    cell = cell.replace("−", "-").lower()
    if INFINITY.fullmatch(cell):
        return -math.inf if cell[0] == "-" else math.inf
    if not (found := GRAMMAR[mark].fullmatch(cell)):
        return math.nan
    digits = cell.replace(found[1], "") if found[1] else cell
    value = float(digits.replace(",", ".").replace("d", "e"))
    # A number too large for a float must not pass for a forbidden pair.
    return value if math.isfinite(value) else math.nan


def numbers(cells: Sequence[str], mark: str) -> Array:
    """`number` for each cell. Rows of plain numbers take a much faster way."""
    joined = "\t".join(cells)
    # Python's float also takes 1_000, and must not be shown a point or a comma that ends a cell.
    foreign = "_" in joined or (mark == "," and re.search(r"\.|,(?!\d)", joined))
    if joined.isascii() and not foreign:
        try:
            plain = cells if mark == "." else joined.replace(",", ".").split("\t")
            values = np.array(plain, dtype=float).reshape(len(cells))
        except ValueError:
            pass
        else:
            for k in np.flatnonzero(np.isinf(values)).tolist():
                values[k] = number(cells[k], mark)
            return values
    return np.array([number(cell, mark) for cell in cells])


def is_number(cell: str) -> bool:
    return any(not math.isnan(number(cell, mark)) for mark in MARKS)


def is_text(cell: str) -> bool:
    return not (BROKEN.fullmatch(cell) or is_number(cell))


def are_identifiers(cells: Sequence[str]) -> bool:
    """Whether the cells are distinct whole numbers."""
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def counts_from(cells: Sequence[str], *starts: int) -> bool:
    """Whether the cells are 0, 1, 2, … or the like, as programs number rows and columns."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in starts)


def decimal_marks(
    rows: list[Row], separator: str, request: Request
) -> list[tuple[str, tuple[Choice, ...]]]:
    """The decimal marks that the rows could have. One cell such as 0,5 or 1.25 decides."""
    if said := [mark for mark, name in MARKS.items() if f"decimal-{name}" in request.hints]:
        return [(said[0], ())]
    open_case = None
    # From the last cell backwards, since titles, headers and labels prove nothing.
    for row in reversed(rows):
        if row.remark or not re.search("[.,]", "".join(row.cells)):
            continue
        for cell in reversed(row.cells):
            fits = [mark for mark in MARKS if not math.isnan(number(cell, mark))]
            if len(fits) == 1:
                return [(fits[0], ())]
            if fits and re.search("[.,]", cell):
                open_case = row.line, cell
    if open_case is None or ("." in open_case[1] and separator == ","):
        return [(".", ())]
    line, cell = open_case
    written = "." if "." in cell else ","
    # Semicolons come with decimal commas, and elsewhere a point is seldom anything but decimal.
    trusted = (written == ",") == (separator == ";")
    if written == "." and separator == BLANKS and len(rows[-1].cells) > 1:
        return [(".", ())]
    return [
        (
            mark,
            (
                Choice(
                    line,
                    f"{cell} is {number(cell, mark):g}",
                    f"pass --decimal-{MARKS[mark]} {request.path}",
                    doubt=int(trusted and mark != written),
                    usual=trusted and mark == written,
                ),
            ),
        )
        for mark in sorted(MARKS, key=lambda mark: mark != written)
    ]
