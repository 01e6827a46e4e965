"""Named values in a JSON file or an `.npz` archive: exact, without pickle, and read with care."""

from __future__ import annotations

import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from otmodel.files.atomic import PathLike
from otmodel.model.errors import InputError, OTModelError
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import Array

ZIP_SIGNATURE = b"PK"
#: What zipfile, zlib and NumPy's header parser raise on a damaged file.
DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, OSError, SyntaxError,
    TokenError, TypeError,
)  # fmt: skip
#: An array is held this many times over while it is read, converted and copied into a problem.
COPIES = 3
#: Parsed text takes up to this many floats' worth of memory for each byte of the file.
FLOATS_PER_BYTE = 3
TOO_LARGE = "The file is too large for this machine."


def jsonable(value: Any) -> Any:
    """`value` as strict JSON has it: arrays are lists, and "inf", "-inf" and "nan" are text."""
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind in "biuf" and np.isfinite(value).all()
        return value.tolist() if finite else jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value


def write_json(file: IO[bytes], fields: Mapping[str, Any]) -> None:
    """One field a line. Python prints the shortest decimal that reads back as the same float."""
    for k, (name, value) in enumerate(fields.items()):
        line = f"{',' if k else '{'}\n  {json.dumps(name)}: {json.dumps(jsonable(value))}"
        file.write(line.encode())
    file.write(b"\n}\n")


def write_npz(file: IO[bytes], fields: Mapping[str, Any]) -> None:
    """Each array as a member, and the other fields as the bytes of a JSON object, `header`.

    NumPy's own text arrays are avoided, since few readers in other languages take them.
    """
    arrays: dict[str, Any] = {k: v for k, v in fields.items() if isinstance(v, np.ndarray)}
    header = json.dumps(jsonable({k: v for k, v in fields.items() if k not in arrays}))
    np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)


def parse_json(text: str | bytes) -> Any:
    """The value in `text`. A name that is given twice is an error, not a silent choice."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names: dict[str, Any] = {}
        for name, value in pairs:
            if name in names:
                raise InputError(f"the name {name!r} is given twice. Keep one")
            names[name] = value
        return names

    try:
        return json.loads(text, object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON is truncated or malformed: {error}.") from None


def require_room_for_text(size: int) -> None:
    require_memory(FLOATS_PER_BYTE * size, f"Parsing {size:,} bytes of text", TOO_LARGE)


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(f"it is truncated or damaged ({error}). Copy or save it again.") from None


class StoredArray:
    """An `.npy` stream whose shape is known, and whose data is read only when asked for."""

    def __init__(self, stream: IO[bytes], size: int, name: str):
        self.stream, self.name = stream, name
        with _undamaged():
            old = npy.read_magic(stream) == (1, 0)
            header = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
            self.shape, _, self.dtype = header
            self.held = size - stream.tell()

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        if self.dtype.hasobject:
            raise InputError(
                f"{self.name} holds pickled Python objects, which could run code and are never "
                "read. Save an array of numbers."
            )
        count = math.prod(self.shape)
        if (size := count * self.dtype.itemsize) != self.held:
            raise InputError(
                f"{self.name} declares shape {self.shape}, which is {size:,} bytes, but holds "
                f"{self.held:,}. It is truncated or oversized; copy or save it again."
            )
        require_memory(COPIES * max(count, size / 8), f"Reading {self.name}", TOO_LARGE)
        with _undamaged():
            self.stream.seek(0)
            return npy.read_array(self.stream, allow_pickle=False)


def members(file: IO[bytes]) -> dict[str, StoredArray]:
    """The arrays of an `.npz` archive. They can be read while `file` is open."""
    with _undamaged():
        archive = zipfile.ZipFile(file)
        entries = {e.filename[:-4]: e for e in archive.infolist() if e.filename.endswith(".npy")}
        return {
            name: StoredArray(archive.open(entry), entry.file_size, f"the array {name!r}")
            for name, entry in entries.items()
        }


@contextmanager
def opened(path: PathLike) -> Iterator[dict[str, Any]]:
    """The fields that `write_json` or `write_npz` wrote. Other kinds of file have none."""
    with open(path, "rb") as file:
        start = file.read(1024)
        file.seek(0)
        if not start:
            raise InputError("it is empty. Copy or save it again.")
        if start.startswith(ZIP_SIGNATURE):
            arrays, header = members(file), None
            if "header" in arrays and arrays["header"].dtype == np.uint8:
                require_room_for_text(arrays["header"].held)
                header = parse_json(np.asarray(arrays.pop("header")).tobytes())
            yield {**header, **arrays} if isinstance(header, dict) else {}
        # Byte-order marks and the zero bytes of UTF-16 may come before the brace.
        elif start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
            require_room_for_text(os.path.getsize(path))
            yield parse_json(file.read())
        else:
            yield {}


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before the message of any error that otmodel raises within."""
    try:
        yield
    except OTModelError as error:
        error.args = (f"{os.fspath(path)}: {error}",)
        raise
