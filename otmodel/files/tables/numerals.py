"""Numbers as people write them, and what a cell is if it is not a number."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from otmodel.files.tables.table import Choice, Request
from otmodel.files.tables.text import BLANKS, Row
from otmodel.files.tables.vocabulary import WEIGHTS, means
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
CURRENCY = r"(?:US|NZ|HK|[ACRS])?\$|[€£¥₹₽₩₺₪฿]"
CODE = r"USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|BRL|MXN|ZAR|Rs\.?|kr\.?|zł|Kč"
MONEY = re.compile(rf"^([+-]?)(?:({CURRENCY}) ?|({CODE}) )| ?({CURRENCY})$| ({CODE})$")
#: The textbooks' cost of a forbidden pair. It may also be a label, and so is a sign of nothing.
BIG_M = "M"
#: What is surely a number, and what every number has. They spare most cells the grammar.
PLAIN, NUMERIC = re.compile(r"-?[0-9]{1,99}(?:[.,][0-9]+)?"), re.compile(r"(?i)(?<![a-z])\d|inf|∞")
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
    cell = MONEY.sub(r"\1", cell.replace("−", "-"), count=1).lower()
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
    if PLAIN.fullmatch(cell):
        return True
    return bool(NUMERIC.search(cell)) and any(not math.isnan(number(cell, m)) for m in MARKS)


def is_text(cell: str) -> bool:
    return not (cell == BIG_M or is_number(cell) or BROKEN.fullmatch(cell))


def mostly_text(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_text, cells)) > len(cells) - cells.count(BIG_M)


def currency(cell: str) -> str:
    return "".join(found.groups("")[1:]) if (found := MONEY.search(cell)) else ""


def are_identifiers(cells: Sequence[str]) -> bool:
    """Whether the cells are distinct whole numbers."""
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def counts_from(cells: Sequence[str], *starts: int) -> bool:
    """Whether the cells are 0, 1, 2, … or the like, as programs number rows and columns."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in starts)


def decimal_marks(
    body: list[Row], start: int, separator: str, request: Request
) -> list[tuple[str, tuple[Choice, ...]]]:
    """The decimal marks that the columns from `start` could have. A cell such as 0,5 decides."""
    if said := [mark for mark, name in MARKS.items() if f"decimal-{name}" in request.hints]:
        return [(said[0], ())]
    open_cases = []
    for row in reversed(body):
        for j in range(start, len(row.cells)) if re.search("[.,]", "".join(row.cells)) else ():
            fits = [mark for mark in MARKS if not math.isnan(number(row.cells[j], mark))]
            if len(fits) == 1:
                return [(fits[0], ())]
            if fits and re.search("[.,]", row.cells[j]):
                open_cases.append((row.line, j, row.cells[j]))
    line, _, cell = min(open_cases, default=(None, 0, ""))
    written, other = ".," if "." in cell else ",."
    plain = separator == "," or (separator == BLANKS and len(body[-1].cells) > 1)
    if not cell or (written == "." and plain):
        return [(".", ())]
    likely = _likely_mark(open_cases, body, separator, request)
    found: list[tuple[str, tuple[Choice, ...]]] = []
    for mark in (other, written) if likely == other else (written, other):
        claim, hint = f"{cell} is {number(cell, mark):g}", f"decimal-{MARKS[mark]}"
        choice = Choice(line, claim, hint, likely not in (mark, None), usual=mark == likely)
        found.append((mark, (choice,)))
    return found


def _likely_mark(
    open_cases: list[tuple[int, int, str]], body: list[Row], separator: str, request: Request
) -> str | None:
    """The likelier decimal mark, if any, given the line and column of each cell such as 1,250."""
    cell = open_cases[-1][2]
    written, other = ".," if "." in cell else ",."
    # Whoever writes three decimals writes 950.000 in that column too, or drops the zero of 1.250.
    padded = {j for _, j, cell in open_cases if re.search(r"0\D*$", cell)}
    rows = [row.cells for row in body if not means(row.cells[0], WEIGHTS)]
    thousands = any(re.fullmatch(r"\D*\d{3}\D*", cells[j]) for cells in rows for j in padded)
    # Semicolons come with decimal commas, and other separators with decimal points.
    if (written == ",") == (separator == ";"):
        hundreds = all(cell.endswith("00") for *_, cell in open_cases)
        return written if not thousands else other if hundreds else None
    if written == ",":
        whole = (re.fullmatch(r"\d\d+|.*,\d00", cell) for row in body for cell in row.cells[1:])
        thousands |= separator == "," and request.kind != "points" and any(whole)
        thousands |= currency(cell)[-1:] in ("$", "£")
    return other if thousands else None
