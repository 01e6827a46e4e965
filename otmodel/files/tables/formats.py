"""Reading a table from a file of any supported format, which is known by its first bytes."""

from __future__ import annotations

import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.extras import require
from otmodel.files.saved import containers
from otmodel.files.tables import cells, numerals, text
from otmodel.files.tables.json_tables import from_json
from otmodel.files.tables.table import Labels, Request, Table
from otmodel.files.tables.variables import chosen, from_array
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
    distinct: list[Table] = []
    for table in _read(request):
        if not any(map(table.same, distinct)):
            distinct.append(table)
    return distinct


def _read(request: Request) -> list[Table]:
    with open(request.path, "rb") as stream:
        if not stream.seekable():
            return _by_format(io.BytesIO(stream.read()), request)
        return _by_format(stream, request)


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
    tables = (from_json if is_json and opening else cells.from_text)(content, request)
    return [replace(table, notes=notes + table.notes) for table in tables]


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
    return _variable({name: array.shape for name, array in members.items()}, load, request)


def _matlab(file: Any, request: Request) -> list[Table]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        with _decoding(request, "a MATLAB file"):
            value = loadmat(file, variable_names=[name])[name]
            if value.dtype == object and request.kind == "groups":
                return np.array([cell.item() for cell in value.flat])
            return value

    with _decoding(request, "a MATLAB file"):
        shapes = {name: shape for name, shape, _ in whosmat(file)}
    return _variable(shapes, load, request)


def _variable(
    shapes: Mapping[str, tuple[int, ...]], load: Callable[[str], Any], request: Request
) -> list[Table]:
    name, request = chosen({name: len(shape) for name, shape in shapes.items()}, request)
    return from_array(load(name), request)


def _workbook(file: Any, request: Request) -> list[Table]:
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
            if request.kind == "groups" or any(_counts(c) for row in sheet.values for c in row)
        }
        if len(filled) == 1 and request.selection[:1] not in [(), tuple(filled)]:
            request = replace(request, selection=(*filled, *request.selection))
        name, request = chosen(filled, request)
        rows = []
        pairs = zip(results[name].values, formulas[name].values, strict=True)
        for line, (values, sources) in enumerate(pairs, 1):
            if any(v is None and str(s)[:1] == "=" for v, s in zip(values, sources, strict=True)):
                raise request.error(
                    line, "a formula has no stored result. Open the workbook, and save it again."
                )
            rows.append(text.trimmed(text.Row(line, list(map(_written, values)))))
    try:
        return cells.from_rows([row for row in rows if row], "\t", request)
    except InputError as error:
        raise InputError(f"{error} (In the sheet {name!r}.)") from None


def _counts(value: Any) -> bool:
    return str(value).startswith("=") or numerals.is_number(str(value).strip())


def _written(value: Any) -> str:
    """A sheet's cell as text that reads back exactly, and never as a number of thousands."""
    written = "" if value is None else text.tidy(str(value))
    return (
        written + "0" if isinstance(value, float) and re.search(r"\.\d{3}$", written) else written
    )
