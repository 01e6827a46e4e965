"""Timing one call in a process of its own, so that it can be stopped and its memory read."""

import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import psutil

#: A call is repeated, and the median taken, until this many runs or seconds are spent.
RUNS, BUDGET = 201, 2.5


@dataclass
class Timing:
    seconds: float
    #: False if the call was stopped at the time limit or died.
    finished: bool = True
    #: The process's peak memory, and how much of it the call added, in bytes.
    peak: float = 0.0
    added: float = 0.0
    #: What the job's judge made of the result.
    score: dict[str, Any] = field(default_factory=dict)


def measure(job: Callable, *arguments: Any, limit: float, budget: float = BUDGET) -> Timing:
    """`job(*arguments)` prepares a call and a judge of its result. Only the call is timed."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.jobs"])
    ours, theirs = context.Pipe()
    process = context.Process(target=_child, args=(theirs, job, arguments, budget))
    process.start()
    theirs.close()
    started = time.perf_counter()
    try:
        ours.recv()
        started = time.perf_counter()
        if not ours.poll(limit):
            return Timing(limit, finished=False)
        ours.recv()
        return ours.recv()
    except EOFError:
        return Timing(time.perf_counter() - started, finished=False, score={"died": True})
    finally:
        process.kill()
        process.join()


def _child(pipe: Any, job: Callable, arguments: tuple, budget: float) -> None:
    warnings.simplefilter("ignore")
    call, judge = job(*arguments)
    before, times = psutil.Process().memory_info().rss, []
    pipe.send("ready")
    while not times or (len(times) < RUNS and sum(times) + times[-1] < budget):
        result, started = None, time.perf_counter()
        result = call()
        times.append(time.perf_counter() - started)
        if len(times) == 1:
            pipe.send("called")
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            peak *= 1 if sys.platform == "darwin" else 1024
    pipe.send(Timing(statistics.median(times), True, peak, max(peak - before, 0), judge(result)))
