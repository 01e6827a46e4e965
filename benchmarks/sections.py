"""The rows of the benchmark, a section at a time."""

from functools import cache, partial
from itertools import combinations, islice, product
from statistics import geometric_mean

import numpy as np

import otmodel as om
from benchmarks import data, jobs, peers
from benchmarks.bench import Bench
from benchmarks.constraints import constraints
from benchmarks.jobs import Case
from benchmarks.losses import losses
from benchmarks.measure import Timing
from benchmarks.report import described, gigabytes, seconds, speedup
from benchmarks.structures import batches, grids, lines, small

HEADLINE = {"regularizer": om.SquaredL2(10)}


def headline(b: Bench) -> None:
    b.table.section(f"Squared norm, γ=10, photographs in {b.large:,} colours")
    palette, results = cache(partial(data.palette, size=b.large)), []
    for first, second in islice(combinations(data.photographs(b.folder), 2), 5):
        (a, x), (weights, y) = palette(first), palette(second)
        case = Case(partial(data.colors, a, weights, x, y), HEADLINE)
        label = f"{first.stem} to {second.stem}"
        results.append((b.race(label, case, peers.qrot_grssn, 6), label, case))
    ratio, label, case = min(results, key=lambda result: result[0])
    b.table.row("the worst pair", b.ours(case), label, speedup(ratio))


def squared(b: Bench) -> None:
    b.table.section("Squared norm and group lasso")
    for gamma in (1e-4, 1e-2, 1, 1e2, 1e4):
        case = b.colors(b.medium, regularizer=om.SquaredL2(gamma))
        b.race(f"γ={gamma:g}, colors{b.medium}", case, peers.qrot_grssn)
    lasso = om.GroupLasso(10, 1e-3, data.color_groups(b.palettes(b.large)[2]))
    label = f"group lasso, γ=10, μ=0.001, 8 groups, colors{b.large}"
    ours, other = (b.ours(b.colors(b.large, **t)) for t in ({"regularizer": lasso}, HEADLINE))
    b.relative(label, ours, "squared norm", other)
    case, method = b.colors(b.medium, **HEADLINE), peers.smooth_ot_semi_dual
    theirs = b.time(jobs.peer, case, method, limit=b.limit)
    tol = min(theirs.score.get("gap", 1e-7), 1e-6)
    ours, other = b.time(jobs.lbfgs, case, tol), described(peers.NAMES[method], theirs)
    result = speedup(theirs.seconds / ours.seconds, not theirs.finished)
    b.table.row(f"`lbfgs`, γ=10, colors{b.medium}", ours, other, result, tol)
    groups = data.color_groups(b.palettes(32)[2])
    lassos = om.GroupLasso(1, 0.01, groups), om.EntropicGroupLasso(0.01, 1, groups)
    for regularizer in (om.SquaredL2(1), *lassos):
        label = f"`{type(regularizer).__name__}`, γ={regularizer.gamma:g}, colors32"
        b.race(label, b.colors(32, regularizer=regularizer), peers.clarabel)


def linear(b: Bench) -> None:
    b.table.section("Linear program")
    side, cases = 16 if b.quick else 64, {f"colors{b.large}": b.colors(b.large)}
    for name in data.image_classes(b.folder):
        cases[f"{name} {side}×{side}"] = Case(partial(data.images, b.folder, name, side))
    ratios = [b.race(label, case, peers.emd, 4) for label, case in cases.items()]
    timings = [b.ours(case) for case in cases.values()]
    gap = max(timing.score.get("gap", np.inf) for timing in timings)
    mean = Timing(geometric_mean(timing.seconds for timing in timings), score={"gap": gap})
    result = f"{speedup(geometric_mean(ratios))}; at worst {speedup(min(ratios))}"
    b.table.row("geometric mean", mean, peers.NAMES[peers.emd], result)


def entropy(b: Bench) -> None:
    b.table.section("Entropy")
    terms = {"regularizer": om.Entropy(1e-2)}
    b.race(f"γ=0.01, colors{b.large}", b.colors(b.large, **terms), peers.sinkhorn, 2)
    case = Case(partial(data.plane, b.large), terms)
    b.race(f"γ=0.01, {b.large:,} random points", case, peers.sinkhorn, 2)
    for gamma in (1e-3, 1e-4):
        case = b.colors(b.medium, regularizer=om.Entropy(gamma))
        b.race(f"γ={gamma:g}, colors{b.medium}", case, peers.sinkhorn_ssns)


def relaxed(b: Bench) -> None:
    b.table.section("Relaxed marginals, γ=0.001")
    for build, kind in product((om.relaxed, om.semi_relaxed), ("euclidean", "kl")):
        label, terms = f"`{build.__name__}`, {kind}", {"gamma": 1e-3, "divergence": kind}
        b.race(f"{label}, colors256", b.colors(256, build, **terms), peers.clarabel)
        ours = b.ours(b.colors(b.large, build, **terms))
        b.relative(f"{label}, colors{b.large}", ours, "LP", b.ours(b.colors(b.large)))


def _clouds(size: int) -> Case:
    return Case(partial(data.clouds, size), HEADLINE)


def million(b: Bench) -> None:
    b.table.section("A million points")
    size = 10_000 if b.quick else 10**6
    ours, label = b.ours(_clouds(size)), f"squared norm, γ=10, clouds of {size:,} points"
    b.relative(label, ours, "time at a tenth of that", b.ours(_clouds(size // 10)))


def scale(b: Bench) -> None:
    b.table.section("Scale and memory")
    size = 1000 if b.quick else 10**5
    ours, label = b.ours(_clouds(size)), f"squared norm, γ=10, clouds of {size:,} points"
    b.table.row(label, ours, "", f"peak {gigabytes(ours.peak)}")
    size = 2000 if b.quick else 20_000
    ours = b.ours(Case(partial(data.clouds, size), {"regularizer": om.Entropy(0.01)}))
    b.table.row(
        f"entropy, γ=0.01, clouds of {size:,} points", ours, "", f"peak {gigabytes(ours.peak)}"
    )
    for label, terms in (("squared norm, γ=10", HEADLINE), ("LP", {})):
        dense = b.ours(b.colors(b.large, **terms))
        share = dense.added / (8 * b.large**2)
        result = f"adds {share:.2f}×, its copy included; peak {gigabytes(dense.peak)}"
        b.table.row(f"{label}, colors{b.large}", dense, "the cost matrix", result)


def robustness(b: Bench) -> None:
    size = 256 if b.quick else 2048
    b.table.section(f"Awkward data, {size:,} points a side unless stated")
    for kind in data.AWKWARD:
        load = partial(data.awkward, kind, size)
        b.race(f"{kind}, LP", Case(load), peers.emd)
        for regularizer in (om.SquaredL2(1), om.Entropy(1e-3)):
            label = f"{kind}, `{type(regularizer).__name__}({regularizer.gamma:g})`"
            b.table.row(label, b.ours(Case(load, {"regularizer": regularizer})))


def verifier(b: Bench) -> None:
    b.table.section("Verifying and proving")
    for label, terms in (("LP", {}), ("squared norm", HEADLINE)):
        ours = b.time(jobs.prove, b.colors(256, **terms))
        b.table.row(f"`prove`, {label}, colors256", ours)
    case = b.colors(b.large, **HEADLINE)
    ours, read = b.time(jobs.verify, case), b.time(jobs.read, case)
    reads, label = ours.seconds / read.seconds, f"`verify`, squared norm, colors{b.large}"
    other = f"one read of the cost {seconds(read)}"
    b.table.row(label, ours, other, f"{reads:.0f} reads")


def paths(b: Bench) -> None:
    b.table.section(f"Paths of 20 values of γ, colors{b.medium}")
    for kind, low, high in ((om.SquaredL2, 1e-2, 1e2), (om.Entropy, 1e-4, 1e-1)):
        case, gammas = b.colors(b.medium, regularizer=kind(1)), np.geomspace(low, high, 20)
        warm, cold = (b.time(jobs.path, case, gammas, flag) for flag in (True, False))
        ratio, label = cold.seconds / warm.seconds, f"`{kind.__name__}`, {low:g} to {high:g}"
        b.table.row(label, warm, f"each alone {seconds(cold)}", speedup(ratio))


def barycenters(b: Bench) -> None:
    b.table.section("Barycenters of ten images, squared norm, γ=1, to a gap of 1e-6")
    for side in (8,) if b.quick else (16, 32):
        ours, label = b.time(jobs.barycenter, b.folder, side, 1.0, False), f"{side}×{side} pixels"
        if side == 32:
            b.table.row(label, ours, "not tried: 10 million variables", tol=1e-6)
            continue
        plain = b.time(jobs.barycenter, b.folder, side, 1.0, True, limit=b.limit)
        ratio, other = plain.seconds / ours.seconds, f"cvxpy, Clarabel {seconds(plain)}"
        b.table.row(label, ours, other, speedup(ratio, not plain.finished), 1e-6)


def photographs(b: Bench) -> None:
    b.table.section("Colour transfer")
    size = (800, 600) if b.quick else (4000, 3000)
    ours, label = (
        b.time(jobs.color_transfer, size, b.large),
        f"{size[0]}×{size[1]}, {b.large} colours",
    )
    b.table.row(label, ours, "", f"peak {gigabytes(ours.peak)}")


SECTIONS = {
    section.__name__: section
    for section in (
        small,
        batches,
        lines,
        grids,
        headline,
        squared,
        linear,
        entropy,
        relaxed,
        constraints,
        losses,
        scale,
        robustness,
        verifier,
        paths,
        barycenters,
        photographs,
        million,
    )
}
