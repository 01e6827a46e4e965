"""The rows of the benchmark, a section at a time, with their targets."""

from functools import partial
from itertools import product
from statistics import geometric_mean

import numpy as np

import otmodel as om
from benchmarks import data, jobs, peers
from benchmarks.bench import Bench
from benchmarks.jobs import Case
from benchmarks.measure import Timing
from benchmarks.report import described, gigabytes, seconds, speedup

HEADLINE = {"regularizer": om.SquaredL2(10)}


def squared(b: Bench) -> None:
    b.table.section("Squared norm and group lasso")
    headline = b.colors(b.large, **HEADLINE)
    b.race(f"γ=10, colors{b.large}", headline, peers.qrot_grssn, 30)
    for gamma in (1e-4, 1e-2, 1, 1e2, 1e4):
        case = b.colors(b.medium, regularizer=om.SquaredL2(gamma))
        b.race(f"γ={gamma:g}, colors{b.medium}", case, peers.qrot_grssn, 1)
    lasso = om.GroupLasso(10, 1e-3, data.color_groups(b.palettes(b.large)[2]))
    label = f"group lasso, γ=10, μ=0.001, 8 groups, colors{b.large}"
    b.relative(label, b.colors(b.large, regularizer=lasso), "squared norm", headline, 4)
    case, method = b.colors(b.medium, **HEADLINE), peers.smooth_ot_semi_dual
    theirs = b.time(jobs.peer, case, method, limit=3 * b.limit)
    tol = min(theirs.score.get("gap", 1e-7), 1e-6)
    ours, other = b.time(jobs.lbfgs, case, tol), described(peers.NAMES[method], theirs)
    ratio, label = (
        theirs.seconds / ours.seconds,
        f"`lbfgs` to the peer's gap, γ=10, colors{b.medium}",
    )
    b.table.row(label, ours, other, speedup(ratio, not theirs.finished), "10×", ratio >= 10, tol)


def linear(b: Bench) -> None:
    b.table.section("Linear program")
    side, cases = 16 if b.quick else 64, {f"colors{b.large}": b.colors(b.large)}
    for name in data.image_classes(b.folder):
        cases[f"{name} {side}×{side}"] = Case(partial(data.images, b.folder, name, side))
    ratios = [b.race(label, case, peers.emd, None) for label, case in cases.items()]
    timings = [b.ours(case) for case in cases.values()]
    gap = max(timing.score.get("gap", np.inf) for timing in timings)
    mean = Timing(geometric_mean(timing.seconds for timing in timings), score={"gap": gap})
    result = f"{speedup(geometric_mean(ratios))}; at worst {speedup(min(ratios))}"
    met = geometric_mean(ratios) >= 2 and min(ratios) >= 0.5
    b.table.row("geometric mean", mean, peers.NAMES[peers.emd], result, "2×, none 2× slower", met)


def entropy(b: Bench) -> None:
    b.table.section("Entropy")
    case = b.colors(b.large, regularizer=om.Entropy(1e-2))
    b.race(f"γ=0.01, colors{b.large}", case, peers.sinkhorn, 4)
    for gamma in (1e-3, 1e-4):
        case = b.colors(b.medium, regularizer=om.Entropy(gamma))
        b.race(f"γ={gamma:g}, colors{b.medium}", case, peers.sinkhorn_ssns, 30)


def relaxed(b: Bench) -> None:
    b.table.section("Relaxed marginals, γ=0.001")
    for build, kind in product((om.relaxed, om.semi_relaxed), ("euclidean", "kl")):
        label, terms = f"`{build.__name__}`, {kind}", {"gamma": 1e-3, "divergence": kind}
        b.race(
            f"{label}, colors{b.medium}", b.colors(b.medium, build, **terms), peers.clarabel, 100
        )
        case = b.colors(b.large, build, **terms)
        b.relative(f"{label}, colors{b.large}", case, "LP", b.colors(b.large), 3)


def small(b: Bench) -> None:
    b.table.section("32 × 32")
    groups = data.color_groups(b.palettes(32)[2])
    lassos = om.GroupLasso(1, 0.01, groups), om.EntropicGroupLasso(0.01, 1, groups)
    for regularizer in (None, om.SquaredL2(1), om.Entropy(0.01), *lassos):
        label = f"`{type(regularizer).__name__}`, γ={regularizer.gamma:g}" if regularizer else "LP"
        b.race(label, b.colors(32, regularizer=regularizer), peers.clarabel, 1)


def scale(b: Bench) -> None:
    b.table.section("Scale and memory, squared norm, γ=10")
    sizes = (512, 5120, 10_000) if b.quick else (4096, 40_960, 100_000)
    labels = [f"clouds of {size:,} points" for size in sizes]
    first, second, third = (b.ours(Case(partial(data.clouds, size), HEADLINE)) for size in sizes)
    b.table.row(labels[0], first, "", f"peak {gigabytes(first.peak)}")
    time, memory = second.seconds / first.seconds, second.peak / first.peak
    result, met = f"{time:.0f}× the time, {memory:.1f}× the peak", time <= 30 and memory <= 10
    b.table.row(labels[1], second, "the row above", result, "at most 30× and 10×", met)
    b.table.row(
        labels[2], third, "", f"peak {gigabytes(third.peak)}", "under 2 GB", third.peak < 2e9
    )
    for label, terms in (("", HEADLINE), (", LP", {})):
        dense = b.ours(b.colors(b.large, **terms))
        share = dense.added / (8 * b.large**2)
        result = f"adds {share:.2f}×, its copy included; peak {gigabytes(dense.peak)}"
        label, met = f"colors{b.large}{label}", share <= 1.5 and dense.peak < 1e9
        b.table.row(label, dense, "the cost matrix", result, "at most 1.5×, under 1 GB", met)


def robustness(b: Bench) -> None:
    size = 256 if b.quick else 2048
    b.table.section(f"Awkward data, {size:,} points a side unless stated")
    for kind in data.AWKWARD:
        load = partial(data.awkward, kind, size)
        b.race(f"{kind}, LP", Case(load), peers.emd, None)
        for regularizer in (om.SquaredL2(1), om.Entropy(1e-3)):
            label = f"{kind}, `{type(regularizer).__name__}({regularizer.gamma:g})`"
            b.table.row(label, b.ours(Case(load, {"regularizer": regularizer})))


def verifier(b: Bench) -> None:
    b.table.section("Verifying and proving")
    for label, terms in (("LP", {}), ("squared norm", HEADLINE)):
        ours = b.time(jobs.prove, b.colors(256, **terms))
        b.table.row(f"`prove`, {label}, colors256", ours, "", "", "under 10 s", ours.seconds < 10)
    case = b.colors(b.large, **HEADLINE)
    ours, read = b.time(jobs.verify, case), b.time(jobs.read, case)
    reads, label = ours.seconds / read.seconds, f"`verify`, squared norm, colors{b.large}"
    other = f"one read of the cost {seconds(read)}"
    b.table.row(label, ours, other, f"{reads:.0f} reads", "at most 40", reads <= 40)


def paths(b: Bench) -> None:
    b.table.section(f"Paths of 20 values of γ, colors{b.medium}")
    for kind, low, high in ((om.SquaredL2, 1e-2, 1e2), (om.Entropy, 1e-4, 1e-1)):
        case, gammas = b.colors(b.medium, regularizer=kind(1)), np.geomspace(low, high, 20)
        warm, cold = (b.time(jobs.path, case, gammas, flag) for flag in (True, False))
        ratio, label = cold.seconds / warm.seconds, f"`{kind.__name__}`, {low:g} to {high:g}"
        b.table.row(label, warm, f"each alone {seconds(cold)}", speedup(ratio), "2×", ratio >= 2)


def barycenters(b: Bench) -> None:
    b.table.section("Barycenters of ten images, squared norm, γ=1, to a gap of 1e-6")
    for side in (8,) if b.quick else (16, 32):
        ours, label = b.time(jobs.barycenter, b.folder, side, 1.0, False), f"{side}×{side} pixels"
        if side == 32:
            b.table.row(label, ours, "not tried: 10 million variables", tol=1e-6)
            continue
        plain = b.time(jobs.barycenter, b.folder, side, 1.0, True, limit=3 * b.limit)
        ratio, other = plain.seconds / ours.seconds, f"cvxpy, Clarabel {seconds(plain)}"
        b.table.row(
            label, ours, other, speedup(ratio, not plain.finished), "10×", ratio >= 10, 1e-6
        )


def photographs(b: Bench) -> None:
    b.table.section("Colour transfer")
    size = (800, 600) if b.quick else (4000, 3000)
    ours, label = (
        b.time(jobs.color_transfer, size, b.large),
        f"{size[0]}×{size[1]}, {b.large} colours",
    )
    met = ours.seconds < 30 and ours.peak < 2e9
    b.table.row(label, ours, "", f"peak {gigabytes(ours.peak)}", "under 30 s and 2 GB", met)


SECTIONS = {
    section.__name__: section
    for section in (
        squared,
        linear,
        entropy,
        relaxed,
        small,
        scale,
        robustness,
        verifier,
        paths,
        barycenters,
        photographs,
    )
}
