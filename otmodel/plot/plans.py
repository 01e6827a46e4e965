"""Three pictures of a plan: as a matrix, as a matching and as a graph."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from otmodel.applications.sparsity import sparsity_text
from otmodel.extras import require
from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.numerics.arrays import Array, Plan
from otmodel.plot.canvas import SOURCE, TARGET, axes
from otmodel.solvers.solution import Solution

#: A larger plan is drawn in blocks, so that no entry falls between the screen's pixels.
MAX_CELLS = 200
#: More lines than this are a smear, and slow to draw.
MAX_LINES = 5000
#: More lines than this are drawn fainter, so that their density still shows.
FEW_LINES = 300
#: Nodes are numbered up to this many a side.
MAX_NUMBERED = 20
#: The depth of the marginals' panels and their distance from the matrix, as shares of its side.
PANEL, PANEL_GAP = 0.16, 0.02


def plan(solution: Any, *, colors: tuple[Any, Any] = (SOURCE, TARGET), ax: Any = None) -> Any:
    """The plan as a matrix, with its marginals alongside and its sparsity underneath.

    Exact zeros are white, and darker is more mass. The bars are the plan's row and column sums,
    and the black outlines are the weights a and b, which a relaxed plan need not meet.

    Args:
        solution: a `Solution`, or a plan as a dense or sparse matrix.
        colors: of the sources' and the targets' bars: for each, one colour or one a point.

    >>> import otmodel as om
    >>> om.plot.plan([[0.5, 0], [0, 0.5]]).get_xlabel().splitlines()
    ['target', '50.0% zeros, 2 non-zeros']
    """
    matrix = _matrix(solution)
    (m, n), ax = matrix.shape, axes(ax, (4.6, 4.6))
    mpl = require("matplotlib", "plot")
    # The scale starts at a clear tint, so that the least entry differs from zero.
    shades = mpl.colors.ListedColormap(mpl.colormaps["Blues"](np.linspace(0.2, 1, 256)))
    blocks = sparse.csr_array(_pooling(m) @ matrix @ _pooling(n).T).toarray()
    ax.imshow(
        np.ma.masked_equal(blocks, 0),
        cmap=shades.with_extremes(bad="white"),
        norm=mpl.colors.PowerNorm(0.5, 0, blocks.max() or 1),
        extent=(-0.5, n - 0.5, m - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    ax.locator_params(integer=True, nbins=5, min_n_ticks=1)
    ax.set(xlabel=f"target\n{sparsity_text(matrix)}", ylabel="source")
    right = ax.inset_axes((1 + PANEL_GAP, 0, PANEL, 1), sharey=ax)
    top = ax.inset_axes((0, 1 + PANEL_GAP, 1, PANEL), sharex=ax)
    a, b = _weights(solution, matrix)
    _marginal(right, matrix.sum(axis=1), a, colors[0], "horizontal")
    _marginal(top, matrix.sum(axis=0), b, colors[1], "vertical")
    right.text(0.5, -0.02, "$a$", transform=right.transAxes, ha="center", va="top")
    top.text(-0.02, 0.5, "$b$", transform=top.transAxes, ha="right", va="center")
    ax.set(xlim=(-0.5, n - 0.5), ylim=(m - 0.5, -0.5))
    return ax


def matching(solution: Any, x: Any = None, y: Any = None, *, ax: Any = None) -> Any:
    """Two point clouds, with a line for each pair that carries mass: heavier for more.

    Args:
        solution: a `Solution`, or a plan as a dense or sparse matrix.
        x, y: the points, on a line or in the plane. By default those of the `PointCloud` cost.
    """
    matrix = _matrix(solution)
    cost = solution.problem.cost if isinstance(solution, Solution) else None
    x = _points("x", getattr(cost, "x", None) if x is None else x, matrix.shape[0])
    y = _points("y", getattr(cost, "y", None) if y is None else y, matrix.shape[1])
    if x.shape[1] != y.shape[1]:
        raise InputError("One of x and y is on a line and one in the plane. Give both alike.")
    ax = axes(ax)
    if x.shape[1] == 1:
        x, y = _rails(ax, x[:, 0], y[:, 0])
        ax.set_xlabel("position")
    else:
        ax.set_aspect("equal", adjustable="datalim")
        ax.set(xlabel="first coordinate", ylabel="second coordinate")
    _graph(ax, solution, matrix, x, y)
    ax.legend(fontsize="small")
    return ax


def support(solution: Any, *, ax: Any = None) -> Any:
    """The plan's non-zeros as a bipartite graph, with a count of its independent cycles.

    A vertex of the transport polytope has none: it is a forest. A regularizer adds them.
    """
    from scipy.sparse.csgraph import connected_components

    matrix = _matrix(solution)
    (m, n), ax = matrix.shape, axes(ax, (6.5, 3))
    ends = _rails(ax, (np.arange(m) + 0.5) / m, (np.arange(n) + 0.5) / n)
    _graph(ax, solution, matrix, *ends)
    if max(m, n) <= MAX_NUMBERED:
        for points, offset in zip(ends, (12, -13), strict=True):
            place = {"xytext": (0, offset), "textcoords": "offset points", "fontsize": "small"}
            for k, point in enumerate(points):
                ax.annotate(str(k), point, ha="center", va="center", **place)
    edges = sparse.csr_array(matrix != 0)
    pieces = connected_components(sparse.block_array([[None, edges], [edges.T, None]]))[0]
    counts = (
        f"edges: {edges.nnz:,}   components: {pieces:,}   cycles: {edges.nnz - m - n + pieces:,}"
    )
    ax.set(xticks=[], xlabel=counts, frame_on=False)
    ax.tick_params(length=0)
    return ax


def _matrix(solution: Any) -> Plan:
    if isinstance(solution, Solution):
        return solution._plan
    if sparse.issparse(solution):
        matrix = sparse.csr_array(solution, dtype=float)
        entries = matrix.data
    else:
        matrix = entries = validation.real_array("A plan that is not a Solution", solution, 2)
    if not np.all(np.isfinite(entries) & (entries >= 0)):
        raise InputError("The plan has negative or non-finite entries. Clip it, or see `verify`.")
    return matrix


def _weights(solution: Any, matrix: Plan) -> tuple[Array, Array]:
    if isinstance(solution, Solution):
        return solution.problem.a, solution.problem.b
    return matrix.sum(axis=1), matrix.sum(axis=0)


def _pooling(size: int) -> sparse.csr_array:
    """The matrix that averages `size` points in at most `MAX_CELLS` consecutive runs."""
    runs = np.arange(size) * min(size, MAX_CELLS) // size
    return sparse.csr_array((1 / np.bincount(runs)[runs], (runs, np.arange(size))))


def _marginal(panel: Any, sums: Array, weights: Array, color: Any, orientation: str) -> None:
    pool = _pooling(len(sums))
    rgba = require("matplotlib.colors", "plot").to_rgba_array(color)
    if len(rgba) not in (1, len(sums)):
        raise InputError(f"colors has {len(rgba)} for {len(sums)} points. Give one, or one each.")
    rgba = np.clip(pool @ np.broadcast_to(rgba, (len(sums), 4)), 0, 1)
    edges = np.linspace(-0.5, len(sums) - 0.5, pool.shape[0] + 1)
    bars = panel.bar if orientation == "vertical" else panel.barh
    bars(edges[:-1], pool @ sums, np.diff(edges), align="edge", color=rgba, linewidth=0)
    panel.stairs(pool @ weights, edges, orientation=orientation, color="black", linewidth=0.7)
    panel.set_axis_off()


def _points(name: str, points: Any, count: int) -> Array:
    if points is None:
        raise InputError("The cost is not a PointCloud, so give the points: matching(plan, x, y).")
    points = validation.real_array(name, points, 1, 2)
    points = points.reshape(len(points), -1)
    if len(points) != count or points.shape[1] > 2:
        raise InputError(
            f"{name} has shape {points.shape}, but the picture needs {count} points of one or two "
            "coordinates. Pass x and y, projected to the plane."
        )
    return points


def _rails(ax: Any, x: Array, y: Array) -> tuple[Array, Array]:
    """Place the sources on one horizontal line, and the targets on another below it."""
    ax.set_yticks([1, 0], ["source", "target"])
    ax.set_ylim(-0.2, 1.2)
    return np.column_stack([x, np.ones(len(x))]), np.column_stack([y, np.zeros(len(y))])


def _graph(ax: Any, solution: Any, matrix: Plan, x: Array, y: Array) -> None:
    rows, cols, masses = sparse.find(matrix)
    drawn = np.argsort(masses, kind="stable")[-MAX_LINES:]
    strength = masses[drawn] / (masses.max(initial=0) or 1)
    # Marks shrink as they get many, so that the ink on the page stays about the same.
    scale = np.clip(40 / max(matrix.shape), 0.05, 1)
    opacity = (0.15 + 0.65 * strength) * min(1, (FEW_LINES / max(len(drawn), 1)) ** 0.5)
    lines = require("matplotlib.collections", "plot").LineCollection(
        np.stack([x[rows[drawn]], y[cols[drawn]]], axis=1),
        linewidths=0.4 + 2 * scale * strength,
        colors=np.column_stack([np.full((len(drawn), 3), 0.2), opacity]),
        label=f"{MAX_LINES:,} heaviest of {len(masses):,} pairs" if len(masses) > MAX_LINES else "",
        zorder=1,
    )
    ax.add_collection(lines)
    styles = (("source", SOURCE, "o"), ("target", TARGET, "s"))
    for points, weights, style in zip((x, y), _weights(solution, matrix), styles, strict=True):
        areas = scale * (8 + 50 * weights / (weights.max() or 1))
        ax.scatter(*points.T, s=areas, label=style[0], color=style[1], marker=style[2], zorder=2)
    if len(masses) > MAX_LINES:
        ax.legend(handles=[lines], fontsize="small")
