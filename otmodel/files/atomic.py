"""Writing a file so that it is either complete or untouched, even if the process is killed."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that becomes `path` when the block ends without an error.

    Until then it is a hidden `.otmodel-*.partial` beside `path`, which only a kill leaves behind.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        # A pipe or a device must be written to, not replaced. A folder raises here.
        with open(path, "wb") as file:
            yield file
        return
    final = Path(os.path.realpath(path))
    partial = final.with_name(f".otmodel-{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb") as file:
            if final.exists():
                shutil.copymode(final, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, final)
    except OSError as error:
        if error.errno and error.filename in (None, str(partial)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    finally:
        if os.path.exists(partial):
            partial.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Replace `path` by `text`, in UTF-8."""
    with replacing(path) as file:
        file.write(text.encode())
