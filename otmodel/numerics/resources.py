"""Our share of the machine: its cores, its memory and BLAS's threads."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from otmodel.numerics import cgroups

Result = TypeVar("Result")

#: Entries in a slab: half a megabyte, so that it and one temporary stay in a core's cache.
SLAB = 2**16
#: A thread is worth starting for this many slabs.
SLABS_PER_THREAD = 6
#: Passes over a matrix are limited by memory bandwidth, which few threads exhaust.
MAX_THREADS = 4

# glibc gives a freed block back to the system unless it has seen a larger one freed. Without this
# untouched block, each slab's temporaries would fault in anew, which triples the time of a pass.
np.empty(32 * SLAB)


def available_cores() -> int:
    """The cores that this process may use, given its affinity and any quota."""
    from joblib import cpu_count

    # joblib reads only the topmost group's quota, and systemd and Slurm set theirs further down.
    return math.ceil(min(cpu_count(), cgroups.cpu_quota()))


def available_memory() -> int:
    """Bytes that this process can still allocate."""
    return int(min(psutil.virtual_memory().available, cgroups.memory_left()))


def map_slabs(
    function: Callable[[slice], Result], length: int, width: int, size: int = SLAB
) -> list[Result]:
    """Apply `function` to consecutive slices of `length` lines of `width` entries each.

    The slices depend on the shape alone, so results are the same on any number of cores.
    """
    step = max(1, size // max(width, 1))
    slabs = [slice(start, min(start + step, length)) for start in range(0, length, step)]

    results: list[Any] = [None] * len(slabs)
    waiting = deque(enumerate(slabs))

    def run() -> None:
        try:
            with np.errstate(all="ignore"):
                for k, slab in iter(lambda: _next(waiting), None):
                    results[k] = function(slab)
        finally:
            # After an error or Ctrl-C, the other threads only finish the slab that they are on.
            waiting.clear()

    wanted = min(MAX_THREADS, len(slabs) // SLABS_PER_THREAD)
    if wanted < 2 or (threads := min(wanted, available_cores())) < 2:
        run()
        return results
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(run) for _ in range(threads - 1)]
        run()
        for other in others:
            other.result()
    return results


def _next(waiting: deque[Any]) -> Any:
    try:
        return waiting.popleft()
    except IndexError:
        return None


class _QuietBlas:
    """A context in which OpenBLAS keeps to one thread. Any number of threads may be inside it.

    NumPy and SciPy each bring a pool of threads, which spin on the cores that the other needs: a
    solve of 150 points takes up to eight times as long, and its last bits depend on the count.
    That count is the whole process's, even under `openblas_set_num_threads_local`. So the first
    thread to enter lowers it, and the last to leave puts it back.
    """

    def __init__(self) -> None:
        self._lock, self._inside = Lock(), 0
        self._lowered: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._lowered = [(pool, n) for pool in _blas_pools() if (n := pool.num_threads) > 1]
                for pool, _ in self._lowered:
                    _resize(pool, 1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                for pool, count in self._lowered:
                    # Any other count is one that the user has set since.
                    if pool.num_threads == 1:
                        _resize(pool, count)


quiet_blas = _QuietBlas()


@cache
def _blas_pools() -> list[Any]:
    """OpenBLAS's own pools. Under OpenMP or MKL, one thread cannot undo another's setting."""
    import scipy.linalg  # noqa: F401  (loads SciPy's copy)

    libraries = ThreadpoolController().select(internal_api="openblas").lib_controllers
    return [library for library in libraries if library.threading_layer == "pthreads"]


def _resize(pool: Any, threads: int) -> None:
    pool.set_num_threads(threads)
    # Newer releases of threadpoolctl would now ignore every thread but this one.
    if release := getattr(pool, "clear_controlling_thread", None):
        release()
