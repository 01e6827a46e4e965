"""A suite on disk: the manifest, the instances' files, and the journal of a run under way."""

from __future__ import annotations

import json
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from otmodel.files.atomic import PathLike, replacing, write_text
from otmodel.files.saved.archive import load
from otmodel.model.errors import InputError
from otmodel.solvers.solution import Solution
from otmodel.suites.audit import damage, mismatch
from otmodel.suites.making import FILES, Entry, Made
from otmodel.suites.recipe import Kind, Recipe

#: The version also covers how instances are drawn, since a resumed suite must not mix two ways.
FORMAT, VERSION = "otmodel-suite", 1
MANIFEST, JOURNAL, LOCK = "manifest.json", "journal.jsonl", ".lock"
PARTIAL = ".otmodel-*.partial"
INSTANCE = re.compile(r"\d{6,}\.(npz|json)")
REMEDY = "Repeat the `otmodel generate` command to make it"


@dataclass(frozen=True, repr=False)
class Suite:
    """A folder of certified instances. Iterating over it loads each `Solution`.

    A solution's certificate is computed again, and its file is compared with the manifest.

    Attributes:
        folder: where it is. The suite itself can be used as that path.
        options: what it was made with.
        count: how many instances were asked for.
        entries: the manifest's line for each instance that was made or has failed, by index.
    """

    folder: Path
    options: dict[str, Any]
    count: int
    entries: list[Entry]

    @classmethod
    def open(cls, folder: PathLike) -> Suite:
        """The suite in `folder`, as far as it has been made."""
        path = Path(folder, MANIFEST)
        if not path.is_file():
            raise InputError(f"{folder} holds no {MANIFEST}. Make a suite with `otmodel generate`.")
        try:
            journal = _journal(path.with_name(JOURNAL))
            manifest = json.loads(path.read_bytes())
            if manifest["format"] != FORMAT:
                raise ValueError(f"its format is {manifest['format']!r}")
            newer = manifest["version"] > VERSION
            if not newer:
                # The journal may promise a file that a kill kept from being written.
                kept = [e for e in journal if not damage(path.parent, _checked(e))]
                count, stated = int(manifest["count"]), manifest["instances"]
                indices = {e["index"] for e in stated}
                if len(indices) < len(stated) or not all(0 <= k < count for k in indices):
                    raise ValueError("an index is repeated, or is not under its count")
                entries = {e["index"]: _checked(e) for e in stated + kept}
                listed = [entries[index] for index in sorted(entries)]
                return cls(path.parent, dict(manifest["options"]), count, listed)
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged, or is not the manifest of a suite ({error!r}). Generate the "
                "suite in another folder."
            ) from None
        raise InputError(
            f"{path} has format version {manifest['version']}, which is newer than the {VERSION} "
            "that this release reads. Upgrade otmodel."
        )

    @property
    def failures(self) -> list[Entry]:
        """The entries of the instances that could not be certified. Each has an `error`."""
        return [entry for entry in self.entries if "file" not in entry]

    @property
    def files(self) -> dict[str, Path]:
        """The certified instances' files, under names that say what they are."""
        return {name: self.folder / entry["file"] for name, entry in self._named().items()}

    @cached_property
    def _recipe(self) -> Recipe:
        try:
            return Recipe.of(**self.options)
        except (InputError, TypeError) as error:
            raise InputError(
                f"{self.folder / MANIFEST} has options that this release does not know ({error}). "
                "If a newer one wrote it, upgrade otmodel."
            ) from None

    def _named(self) -> dict[str, Entry]:
        return {self._recipe.name(Kind.of(e), e["index"]): e for e in self.entries if "file" in e}

    def _load(self, entry: Entry) -> Solution:
        if found := mismatch(self.folder, self._recipe, entry):
            raise InputError(f"The suite was altered or damaged: {found}. {REMEDY} again.")
        return load(self.folder / entry["file"])

    def _gap(self) -> str | None:
        """Why this is not the whole suite that was asked for. Some failures only give a warning."""
        if failures := self.failures:
            share = f"{len(failures)} of its {self.count}" if len(self) else "every one of its"
            failed = (
                f"{share} instances failed as it was made, the first with {failures[0]['error']} "
                "Repeat the `otmodel generate` command with --retry to try them again."
            )
            if not len(self):
                return failed
            warnings.warn(f"{self.folder}: {failed}", stacklevel=2)
        if len(self.entries) < self.count:
            return (
                f"it is unfinished, with {len(self.entries)} of {self.count} instances. {REMEDY}."
            )
        listed = {entry["file"] for entry in self.entries if "file" in entry}
        there = {path.name for path in self.folder.iterdir() if INSTANCE.fullmatch(path.name)}
        if lost := {name for name in listed - there if not (self.folder / name).exists()}:
            return f"it lacks {len(lost)} of its files, such as {min(lost)}. {REMEDY} whole."
        if strays := there - listed:
            return f"its manifest does not list {min(strays)}. Remove the file if it is foreign."
        return None

    def __len__(self) -> int:
        return len(self.entries) - len(self.failures)

    def __iter__(self) -> Iterator[Solution]:
        return map(self._load, self._named().values())

    def __fspath__(self) -> str:
        return os.fspath(self.folder)

    def __repr__(self) -> str:
        return f"Suite({os.fspath(self)!r}, {len(self)} of {self.count} certified)"


@contextmanager
def writing(
    folder: Path, recipe: Recipe, count: int
) -> Iterator[tuple[dict[int, Entry], Callable[[Made], None]]]:
    """Hold the folder. Gives the entries that are done, and a function that adds an instance."""
    folder.mkdir(parents=True, exist_ok=True)
    # Listing comes first, so that the files of a run that has just begun are not called foreign.
    visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
    if visible and not (folder / MANIFEST).exists():
        raise InputError(f"{folder} is not empty and holds no suite. Choose another folder.")
    with _locked(folder):
        entries = _resumed(folder, recipe, count) if (folder / MANIFEST).exists() else {}
        for leftover in folder.glob(PARTIAL):
            leftover.unlink()
        _fold(folder, recipe, count, entries)
        try:
            with open(folder / JOURNAL, "wb") as journal:

                def add(made: Made) -> None:
                    # The entry goes first, so every file that exists is known to the next run.
                    journal.write(json.dumps(made.entry).encode() + b"\n")
                    journal.flush()
                    os.fsync(journal.fileno())
                    for name, content in made.contents.items():
                        with replacing(folder / name) as file:
                            file.write(content)

                yield entries, add
        finally:
            _fold(folder, recipe, count, {e["index"]: e for e in Suite.open(folder).entries})


def _resumed(folder: Path, recipe: Recipe, count: int) -> dict[int, Entry]:
    """The entries that need not be made again: one that its files belie does."""
    suite = Suite.open(folder)
    changes = [
        f"{name} was {suite.options.get(name, 'unset')}, not {recipe.options.get(name, 'unset')}"
        for name in recipe.options | suite.options
        if suite.options.get(name) != recipe.options.get(name)
    ]
    if count < suite.count:
        changes.append(f"count was {suite.count}, not {count}, and may only grow")
    if changes:
        raise InputError(
            f"{folder} holds a suite made with other options: {'; '.join(changes)}. Repeat those "
            "options to resume it, or choose another folder."
        )
    return {
        e["index"]: e for e in suite.entries if "file" not in e or not mismatch(folder, recipe, e)
    }


def _fold(folder: Path, recipe: Recipe, count: int, entries: dict[int, Entry]) -> None:
    """Write the manifest, one instance a line, after which the journal is not needed."""
    head = {
        "format": FORMAT,
        "version": VERSION,
        "options": recipe.options,
        "count": count,
        "complete": len(entries) == count,
    }
    fields = "".join(f'  "{name}": {json.dumps(value)},\n' for name, value in head.items())
    lines = ",\n".join(f"    {json.dumps(entries[index])}" for index in sorted(entries))
    write_text(folder / MANIFEST, f'{{\n{fields}  "instances": [\n{lines}\n  ]\n}}\n')
    (folder / JOURNAL).unlink(missing_ok=True)


def _journal(path: Path) -> list[Entry]:
    """The journal's entries, without a line that a kill has torn."""
    entries = []
    with suppress(FileNotFoundError):
        for line in path.read_bytes().splitlines():
            with suppress(ValueError):
                entries.append(json.loads(line))
    return entries


def _checked(entry: Entry) -> Entry:
    if type(entry["index"]) is not int or not (
        Kind.of(entry).name and entry.keys() & {"file", "error"}
    ):
        raise ValueError(f"instance {entry['index']!r} has no whole index, or no file and no error")
    for name, digest in FILES.items():
        if name in entry and (Path(entry[name]).name != entry[name] or not entry[digest]):
            raise ValueError(f"{entry[name]} is not a file of this folder")
    return entry


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system releases this lock however its holder ends, so it is never stale."""
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()
