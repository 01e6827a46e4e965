"""The sections on small problems, batches, lines and images, on generated and on real data."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import ot

import otmodel as om
from benchmarks import data, jobs, peers
from benchmarks.bench import Bench
from benchmarks.jobs import Case


def _against(b: Bench, label: str, case: Case, method: Callable, job: Callable = jobs.ours) -> None:
    theirs = b.time(jobs.peer_value, case, method, limit=2 * b.limit)
    b.duel(label, b.time(job, case), peers.NAMES[method], theirs)


def _matrices(b: Bench, size: int) -> dict[str, Callable]:
    return {
        f"{size:,} random points": partial(data.plane, size),
        f"colors{size}": b.colors(size).load,
    }


def small(b: Bench) -> None:
    b.table.section("Small linear programs")
    for size in (32, 128) if b.quick else (32, 128, 512, 2048):
        for label, load in _matrices(b, size).items():
            _against(b, label, Case(load), peers.emd2)
    b.table.section("Small entropic problems, with γ as a share of the largest cost")
    for size, share in product((32,) if b.quick else (32, 128, 512), (0.002, 0.05)):
        for label, load in _matrices(b, size).items():
            case = Case(load, {"regularizer": om.Entropy(share * load()[2].max())})
            _against(b, f"{label}, {share}", case, peers.sinkhorn2)


def batches(b: Bench) -> None:
    count = 50 if b.quick else 1000
    b.table.section(f"Batches of {count:,} problems of 32 × 32")
    for gamma, real in product((None, 0.05), (False, True)):
        terms = {"regularizer": om.Entropy(gamma)} if gamma else {}
        label = (
            f"{'pixels' if real else 'random points'}, {f'entropy, γ={gamma}' if gamma else 'LP'}"
        )
        case = Case(partial(data.stack, b.folder, real, count, 32), terms)
        _against(b, label, case, peers.loop, jobs.batch)


def _on_a_line(x: np.ndarray, y: np.ndarray) -> om.Problem:
    return om.Problem(None, None, om.PointCloud(x, y))


def lines(b: Bench) -> None:
    b.table.section("Samples on a line")
    for size, real in product((10**4,) if b.quick else (10**5, 10**6), (False, True)):
        label = f"{size:,} {'pixels’ brightness' if real else 'normal samples'}"
        case = Case(partial(data.line, b.folder, real, size), build=_on_a_line)
        _against(b, label, case, ot.emd2_1d)


def grids(b: Bench) -> None:
    b.table.section("Images on a `Grid`")
    side = 32 if b.quick else 128
    for real, name in enumerate(("smoothed noise", "photographs")):
        load = partial(data.grid, b.folder, bool(real))
        case = Case(partial(load, side), {"regularizer": om.Entropy(0.01)})
        _against(b, f"{name}, {side}², entropy, γ=0.01", case, peers.separable)
        b.table.row(f"{name}, {side}², LP", first := b.ours(Case(partial(load, side))))
        for factor in (2, 4)[: 1 + (real and not b.quick)]:
            ours = b.ours(Case(partial(load, factor * side)))
            b.relative(f"{name}, {factor * side}², LP", ours, f"{side}²", first)
