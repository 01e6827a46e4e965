"""Reading a table from a file of any supported format, which is known by its first bytes."""

from __future__ import annotations

import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.extras import require
from otmodel.files.saved import containers
from otmodel.files.tables import numerals, text
from otmodel.files.tables.json_tables import from_json
from otmodel.files.tables.parts import from_array, from_parts
from otmodel.files.tables.rows import from_rows, from_text
from otmodel.files.tables.table import Labels, Request, Table
from otmodel.model.errors import InputError, OTModelError
from otmodel.numerics.interception import intercepted_warnings

#: Formats that users may bring and that are not read, by their first bytes.
UNREAD = {
    b"\xd0\xcf\x11\xe0": "it is an old or an encrypted Excel workbook. Save it as .xlsx or CSV.",
    b"MATLAB 7.3": "it is a MATLAB 7.3 file, which is HDF5. Save it with save(..., '-v7').",
    b"\x89HDF": "it is an HDF5 file. Save the array as .npy or CSV.",
    b"\x1f\x8b": "it is compressed, by gzip or as R's own format. Unpack it, or save it as CSV.",
    b"PAR1": "it is a Parquet file. Save it as CSV.",
}


def split_selection(name: str) -> tuple[str, Labels]:
    """`book.xlsx:Costs` as a path and what follows it. A colon may also belong to the path."""
    parts = name.split(":")
    for k in range(len(parts), 0, -1):
        if os.path.exists(path := ":".join(parts[:k])):
            return path, tuple(parts[k:])
    return name, ()


def readings(request: Request) -> list[Table]:
    """Every table that the file could mean, the plainest first. There is at least one."""
    with open(request.path, "rb") as stream:
        tables = _by_format(stream if stream.seekable() else io.BytesIO(stream.read()), request)
    return [table for k, table in enumerate(tables) if not any(map(table.same, tables[:k]))]


def _by_format(file: Any, request: Request) -> list[Table]:
    start, size = file.read(128), file.seek(0, os.SEEK_END)
    file.seek(0)
    for signature, cause in UNREAD.items():
        if start.startswith(signature):
            raise request.error(None, cause)
    if start.startswith(b"\x93NUMPY"):
        with containers.naming(request.path):
            array = np.asarray(containers.StoredArray(file, size, "the array"))
        return from_array(array, request)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with _decoding(request, "a zip archive"):
            names = zipfile.ZipFile(file).namelist()
        return (_workbook if "xl/workbook.xml" in names else _npz)(file, request)
    suffix = Path(request.path).suffix.lower()
    if start.startswith(b"MATLAB 5.0") or (suffix == ".mat" and b"\0" in start):
        return _matlab(file, request)
    with containers.naming(request.path):
        containers.require_room_for_text(size)
    content, notes = text.decode(file.read(), request)
    opening = content[:1024].lstrip()[:3]
    is_json = suffix == ".json" or (suffix != ".csv" and opening[:1] in "[{" and opening != "[,1")
    if banner := re.search("(?im)^%%MatrixMarket", content):
        return _matrix_market(content[banner.start() :], request)
    tables = (from_json if is_json and opening else from_text)(content, request)
    return [table.noting(*notes) for table in tables]


@contextmanager
def _decoding(request: Request, kind: str) -> Iterator[None]:
    """Other libraries' readers raise errors of any class at a damaged file."""
    try:
        # Their warnings are about styles and other parts of a file that are not read.
        with intercepted_warnings():
            yield
    except (OTModelError, MemoryError):
        raise
    except Exception as error:
        raise request.error(
            None, f"it is truncated, or damaged as {kind} ({error}). Copy or save it again."
        ) from None


def _npz(file: Any, request: Request) -> list[Table]:
    with containers.naming(request.path):
        members = containers.members(file)

    def load(name: str) -> Any:
        with containers.naming(request.path):
            return np.asarray(members[name])

    if {"format", "shape", "data"} <= members.keys():
        for name in members:
            load(name)
        with _decoding(request, "a sparse matrix"):
            file.seek(0)
            return from_array(sparse.load_npz(file), request)
    if not members:
        raise request.error(None, "it is a zip archive, but not .npz or .xlsx. Save it as CSV.")
    ranks = {
        name: len(array.shape)
        for name, array in members.items()
        if array.dtype.kind not in "US" or request.kind == "groups"
    }
    return from_parts(ranks, lambda name, part: from_array(load(name), part), request)


def _matlab(file: Any, request: Request) -> list[Table]:
    from scipy.io import loadmat, whosmat

    def read(name: str, part: Request) -> list[Table]:
        value = loadmat(file, variable_names=[name])[name]
        if value.dtype == object and part.kind == "groups":
            value = np.array([cell.item() for cell in value.flat])
        return from_array(value, part)

    with _decoding(request, "a MATLAB file"):
        found = [v for v in whosmat(file) if v[2] != "char" or request.kind == "groups"]
        return from_parts({name: len(shape) for name, shape, _ in found}, read, request)


def _matrix_market(content: str, request: Request) -> list[Table]:
    from scipy.io import mmread

    banner, *lines = content.splitlines()
    if not re.search("(?i) (real|double|integer) ", banner):
        raise request.error(1, "its entries are not real numbers. Save it with the costs in it.")
    # SciPy reads 1,5 as 1, and 1e999 as infinity, and ignores what follows an entry.
    entries = [(k, line.split()) for k, line in enumerate(lines, 2) if re.match(r"\s*[^%\s]", line)]
    for k, cells in entries[1:]:
        expected = 3 if "coordinate" in banner.lower() else 1
        if (
            len(cells) != expected
            or re.search("[,dD]", "".join(cells))
            or np.isnan(numerals.numbers(cells, ".")).any()
        ):
            raise request.error(k, f"{' '.join(cells)[:60]!r} is not {expected} plain number(s).")
    lines = [re.sub("(?i)integer", "real", banner), *(" ".join(cells) for _, cells in entries), ""]
    with _decoding(request, "a Matrix Market file"):
        matrix = mmread(io.StringIO("\n".join(lines)), spmatrix=False)
        if sparse.issparse(matrix) and matrix.tocsr().nnz < matrix.nnz:
            raise request.error(None, "a pair is given twice. Keep one.")
    return from_array(matrix, request)


def _workbook(file: Any, request: Request) -> list[Table]:
    def read(name: str, part: Request) -> list[Table]:
        rows = []
        try:
            for line, cells in enumerate(zip(results[name], formulas[name], strict=True), 1):
                for result, source in zip(*cells, strict=True):
                    # A result of type "str" and no value is the empty string.
                    if (
                        source.data_type == "f"
                        and result.value is None
                        and result.data_type != "str"
                    ):
                        raise part.error(
                            line,
                            f"a formula, in {source.coordinate}, has no stored result. Open the "
                            "workbook, and save it again.",
                        )
                values = [
                    "" if cell.value is None else text.written(cell.value) for cell in cells[0]
                ]
                rows.append(text.trimmed(text.Row(line, values)))
            return from_rows([row for row in rows if row], "\t", part)
        except InputError as error:
            raise InputError(f"{error} (In the sheet {name!r}.)") from None

    openpyxl = require("openpyxl", "excel")
    with _decoding(request, "a workbook"):
        with containers.naming(request.path):
            # A cell takes several times more bytes in a sheet's XML than in a CSV file.
            size = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
            containers.require_room_for_text(size // 4)
        load = partial(openpyxl.load_workbook, file, read_only=True)
        results, formulas = load(data_only=True), load()
        for sheet in (*results.worksheets, *formulas.worksheets):
            # Some programs record a sheet's size wrongly, which would cut the table short.
            sheet.reset_dimensions()
        # A sheet of remarks has no numbers, and is not what is asked for.
        filled = {
            sheet.title: 2
            for sheet in formulas.worksheets
            if request.kind == "groups" or any(_counts(cell) for row in sheet for cell in row)
        }
        if len(filled) == 1 and request.selection[:1] not in [(), tuple(filled)]:
            request = replace(request, selection=(*filled, *request.selection))
        return from_parts(filled, read, request)


def _counts(cell: Any) -> bool:
    return cell.data_type == "f" or numerals.is_number(str(cell.value).strip())
