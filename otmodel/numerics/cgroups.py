"""The limits that Linux's control groups, of version 1 or 2, put on this process.

The machine's own figures show none of them, and psutil does not read them. A limit may be on the
process's own group or on any group above it. Where there are no groups, there is no limit.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

PROCESS = Path("/proc/self")


def memory_left() -> float:
    """The bytes that the tightest limit leaves, given what all processes under it use."""
    return max(_least(_memory_left, "memory"), 0)


@cache
def cpu_quota() -> float:
    """How many cores' time the tightest quota grants. It is read once, as every pass asks."""
    return _least(_cpu_quota, "cpu")


def _least(read: Callable[[Path], float], controller: str) -> float:
    least = math.inf
    for group in _groups(controller):
        # A group without a limit lacks the file, or has the word "max" in it.
        with suppress(OSError, ValueError):
            least = min(least, read(group))
    return least


def _memory_left(group: Path) -> float:
    if (group / "memory.max").exists():
        limit, usage, prefix = "memory.max", "memory.current", ""
    else:
        limit, usage, prefix = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
    left = int((group / limit).read_text())
    # Sandboxes that imitate these files may give the limit alone.
    with suppress(OSError):
        left -= int((group / usage).read_text())
        counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
        # Cached files count as used, but the kernel drops them before it kills a process.
        left += sum(int(counts.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
    return left


def _cpu_quota(group: Path) -> float:
    if (group / "cpu.max").exists():
        quota, period = (group / "cpu.max").read_text().split()
    else:
        quota, period = ((group / f"cpu.cfs_{name}_us").read_text() for name in ("quota", "period"))
    return int(quota) / int(period) if int(quota) > 0 else math.inf


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, as far up as they are mounted."""
    # Version 1 has a tree for each controller. Version 2 has one tree, with an empty name.
    paths = {}
    for line in _lines("cgroup"):
        _, names, path = line.split(":", 2)
        paths.update(dict.fromkeys(names.split(","), Path(path)))
    kind, own = ("cgroup", paths[controller]) if controller in paths else ("cgroup2", paths.get(""))
    for line in _lines("mountinfo") if own else ():
        mount, _, filesystem = line.partition(" - ")
        words = re.split("[ ,]", filesystem)
        if words[0] == kind and (kind == "cgroup2" or controller in words):
            root, folder = (Path(_unescaped(field)) for field in mount.split(" ")[3:5])
            # A container mounts only its own part of the tree, and may not know its place in it.
            inner = own.relative_to(root) if own and own.is_relative_to(root) else Path()
            yield from (folder / part for part in (inner, *inner.parents))


def _lines(name: str) -> list[str]:
    try:
        return [os.fsdecode(line) for line in (PROCESS / name).read_bytes().splitlines()]
    except OSError:
        return []


def _unescaped(field: str) -> str:
    """The kernel writes a space or a backslash in a mount's path in octal."""
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), field)
