"""From the bytes of a text file to rows of cells: encodings, line ends, separators and quotes."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from otmodel.files.tables.table import Labels, Request

#: UTF-32 comes first, since its little-endian mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
#: Bytes that are not UTF-8, as `surrogateescape` leaves them, and their letters in Windows-1252.
WESTERN = {0xDC00 + k: bytes([k]).decode("cp1252", "ignore") or chr(k) for k in range(128, 256)}
#: Stands for any run of spaces and tabs.
BLANKS = " "
QUOTED = r'"(?:[^"]|"")*"'
REMARK = re.compile(r"\s*(?:[#%]+(?: |$)|```.*)")
#: A comma that cannot be decimal: after an empty corner, beside quotes, or between letters.
PARTING_COMMA = re.compile(r'^,|",|,"|[^\W\d],[^\W\d]')
#: A spreadsheet runs a cell that begins so, even in quotes, unless an apostrophe comes first.
FORMULA = r"(?='*[-=+@])"
#: The separator is judged by so many lines at the end of the file, far from any title.
SAMPLE_LINES = 50


class Row(NamedTuple):
    """A row that is not blank, without the empty cells at its end."""

    line: int
    cells: list[str]
    #: The line as it was written, and the mark that makes it a comment.
    text: str = ""
    remark: str = ""


def decode(data: bytes, request: Request) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its encoding had to be assumed."""
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    start = data[:1024]
    for order, high in (("le", start[1::2]), ("be", start[::2])):
        if encoding is None and 2 * high.count(0) > len(high):
            encoding = f"utf-16-{order}"
    notes: tuple[str, ...] = ()
    if encoding in (None, "utf-8"):
        text = data.decode("utf-8", "surrogateescape")
        stray = None if data.isascii() else re.search("[\udc80-\udcff]", text)
        encoding = request.encoding if stray else None
        if stray and encoding is None:
            # Digits and separators are the same in every code page, so only labels are at stake.
            notes = ("not UTF-8, so read as Windows-1252 (--encoding names another)",)
            text = text.translate(WESTERN)
    if encoding is not None:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise request.error(
                line, f"it is not {encoding} ({error.reason}). Save it as UTF-8."
            ) from None
        except (LookupError, UnicodeError):
            raise request.error(None, f"{encoding!r} is not an encoding, like cp1251.") from None
    if re.search("[\0-\x08]", text[:4096].replace("\0", "", text[:4096].count("\0") < 3)):
        raise request.error(None, "it is not text, .npy, .npz, .mat or .xlsx. Save it as CSV.")
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def splittings(text: str, request: Request) -> dict[str, Iterator[Row]]:
    """The rows under each separator that the text could have, the likelier first."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    # A spreadsheet writes a blank row as its separators alone.
    lines = [line if line.strip(",; \t") else "" for line in lines]
    if declared := re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0], re.IGNORECASE):
        return {declared[1]: _rows(["", *lines[1:]], declared[1], request)}
    return {mark: _rows(lines, mark, request) for mark in _separators(lines, request)}


def tidy(cell: str) -> str:
    """A cell without surrounding space, and with its accents in one form on every system."""
    return unicodedata.normalize("NFC", cell).strip()


def labels_in(cells: Iterable[str]) -> Labels:
    return tuple(re.sub(f"^'{FORMULA}", "", cell) if cell[:1] == "'" else cell for cell in cells)


def written(value: object) -> str:
    """A cell of a sheet or of JSON as text that reads back exactly, and never as thousands."""
    cell = tidy(str(value))
    return cell + "0" if isinstance(value, float) and re.search(r"\.\d{3}$", cell) else cell


def _separators(lines: list[str], request: Request) -> list[str]:
    filled = [line for line in lines if line.strip() and not REMARK.match(line)]
    sample = [re.sub(QUOTED, '""', line) for line in filled[-SAMPLE_LINES:]]
    sample = [line for line in sample if re.search(r"\d", line)] or sample
    # Other separators can stand beside decimal commas and spaces in labels, so they go first.
    for mark, pattern in ((";", ";"), ("|", r"\|"), ("\t", r"(?:^|[^,])\t.*\S")):
        marked = [bool(re.search(pattern, line)) for line in sample]
        if 2 * sum(marked) > len(sample) or (marked == [False, True]):
            return [mark]
    if not any("," in line for line in sample):
        return [BLANKS]
    words = sample[-1].split()
    if any(word.count(",") > 1 or word.strip(",") != word for word in words):
        return [","]
    if request.kind == "groups" or any(map(PARTING_COMMA.search, filled[:1] + sample)):
        return [","]
    if "decimal-comma" in request.hints or words[0] == '""':
        return [BLANKS]
    return [","] if "decimal-point" in request.hints else [",", BLANKS]


def _rows(lines: list[str], separator: str, request: Request) -> Iterator[Row]:
    remarks = {k: found for k, line in enumerate(lines) if (found := REMARK.match(line))}
    bare = [
        line[remarks[k].end() :].replace('"', "") if k in remarks else line
        for k, line in enumerate(lines)
    ]
    if separator == BLANKS:
        bare = [line.replace("\t", " ").strip(" ") for line in bare]
    reader = csv.reader((line + "\n" for line in bare), delimiter=separator, skipinitialspace=True)
    k = 0
    try:
        for cells in reader:
            text, marker = lines[k], remarks[k][0].lstrip() if k in remarks else ""
            if reader.line_num == len(lines) and cells and cells[-1].endswith("\n"):
                raise csv.Error("a quotation mark is never closed")
            cells = [cell.strip() for cell in cells] if text.isascii() else list(map(tidy, cells))
            if row := trimmed(Row(k + 1, cells, text.strip(), marker)):
                yield row
            k = reader.line_num
    except csv.Error as error:
        raise request.error(k + 1, f"{error}. Check its quotation marks and separators.") from None


def trimmed(row: Row) -> Row | None:
    """The row without the empty cells at its end, or `None` if it has no others."""
    while row.cells and not row.cells[-1]:
        row.cells.pop()
    return row if row.cells else None
