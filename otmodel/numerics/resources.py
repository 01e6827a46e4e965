"""Using the machine: cache-sized slabs on every core, and a check on memory."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

#: Entries in a slab: half a megabyte, so that it and one temporary stay in a core's cache.
SLAB = 2**16
#: A thread is worth starting for this many slabs.
SLABS_PER_THREAD = 6
#: Passes over a matrix are limited by memory bandwidth, which few threads exhaust.
MAX_THREADS = 4
#: A container's memory limit, which the machine's own figures do not show.
CGROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")

# glibc gives a freed block back to the system unless it has seen a larger one freed. Without this
# untouched block, each slab's temporaries would fault in anew, which triples the time of a pass.
np.empty(32 * SLAB)


def map_slabs(
    function: Callable[[slice], Result], length: int, width: int, size: int = SLAB
) -> list[Result]:
    """Apply `function` to consecutive slices of `length` lines of `width` entries each.

    The slices depend on the shape alone, so results are the same on any number of cores.
    """
    step = max(1, size // max(width, 1))
    slabs = [slice(start, min(start + step, length)) for start in range(0, length, step)]

    def run(share: list[slice]) -> list[Result]:
        with np.errstate(all="ignore"):
            return [function(slab) for slab in share]

    threads = min(os.cpu_count() or 1, MAX_THREADS, len(slabs) // SLABS_PER_THREAD)
    if threads < 2:
        return run(slabs)
    count = -(-len(slabs) // threads)
    with ThreadPoolExecutor(threads - 1) as pool:
        others = pool.map(run, [slabs[k : k + count] for k in range(count, len(slabs), count)])
        return run(slabs[:count]) + [result for share in others for result in share]


class _QuietBlas:
    """A context in which BLAS keeps to one thread. Any number of threads may be inside it.

    Waking its threads costs more than our small products, and they then spin on the cores that
    `map_slabs` needs.
    """

    def __init__(self) -> None:
        self._lock, self._inside = Lock(), 0
        self._libraries: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._libraries = self._libraries or ThreadpoolController()
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


quiet_blas = _QuietBlas()


def available_memory() -> int:
    """Bytes that this process can still allocate."""
    available = int(psutil.virtual_memory().available)
    try:
        return min(available, int(CGROUP_LIMIT.read_text()) - psutil.Process().memory_info().rss)
    except (OSError, ValueError):
        return available
