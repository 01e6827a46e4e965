"""Benchmark inputs, from a data folder if one is given and otherwise from stand-ins.

Most functions return weights, weights and a cost. docs/performance.md describes the folder.
"""

from pathlib import Path

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.applications.images import sample_photographs
from otmodel.applications.palettes import quantize

#: Stand-in images are noise, smoothed over these shares of their width.
SMOOTHINGS = (0.0, 0.01, 0.02, 0.03, 0.05, 0.08, 0.1, 0.15, 0.2, 0.3)
AWKWARD = (
    "uniform random costs",
    "integer costs 0 to 9",
    "64 dimensions",
    "20 × 20,000",
    "20,000 × 20",
    "weights over 12 orders",
)


def palettes(folder: Path | None, size: int) -> tuple:
    """The weights and the colours of two quantized photographs."""
    if folder and (file := folder / "colors" / f"colors{size}.npz").exists():
        with np.load(file) as data:
            return data["a"], data["b"], data["X"], data["Y"]
    first, second = (quantize(photograph, size) for photograph in sample_photographs())
    return first.weights, second.weights, first.colors, second.colors


def photographs(folder: Path | None) -> list[Path]:
    found = sorted((folder / "photos").glob("*.jpg")) if folder else []
    return found if len(found) > 1 else list(map(Path, sample_photographs()))


def palette(photograph: Path, size: int) -> tuple:
    found = quantize(photograph, size)
    return found.weights, found.colors


def grey(photograph: Path, side: int) -> np.ndarray:
    """A square picture of mass 1, with no black pixel."""
    pixels = np.asarray(Image.open(photograph).convert("L").resize((side, side)), float) + 1
    return pixels / pixels.sum()


def grid(folder: Path | None, real: bool, side: int) -> tuple:
    if real:
        a, b = (grey(photograph, side) for photograph in photographs(folder)[:2])
    else:
        a, b = (image(None, "noise0.05", side, k).reshape(side, side) for k in (1, 2))
    return a, b, om.Grid((side, side), 1 / (side - 1))


def line(folder: Path | None, real: bool, size: int) -> tuple:
    """Two samples: normal ones, or the brightness of two photographs' pixels."""
    if not real:
        return tuple(np.random.default_rng(0).normal(size=(2, size)))
    shape = size // 250, 250
    pictures = (Image.open(photograph).convert("F") for photograph in photographs(folder)[:2])
    return tuple(np.asarray(picture.resize(shape), float).ravel() for picture in pictures)


def plane(size: int, seed: int = 0) -> tuple:
    """Random points in a square, of equal weight."""
    x, y = np.random.default_rng(seed).random((2, size, 2))
    return colors(np.full(size, 1 / size), np.full(size, 1 / size), x, y)


def stack(folder: Path | None, real: bool, count: int, size: int) -> tuple:
    """Many small problems: random points, or pixels drawn from two photographs."""
    if not real:
        return tuple(map(np.array, zip(*(plane(size, k) for k in range(count)), strict=True)))
    random, weights = np.random.default_rng(0), np.full((count, size), 1 / size)
    pixels = (np.asarray(Image.open(file).convert("RGB")) / 255 for file in photographs(folder)[:2])
    x, y = (random.choice(part.reshape(-1, 3), (count, size)) for part in pixels)
    return weights, weights, ((x[:, :, None] - y[:, None]) ** 2).sum(axis=3)


def colors(a: np.ndarray, b: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple:
    return a, b, cdist(x, y, "sqeuclidean")


def color_groups(x: np.ndarray) -> np.ndarray:
    """Eight groups of equal size, from dark to light."""
    return np.argsort(np.argsort(x.sum(axis=1))) * 8 // len(x)


def image_classes(folder: Path | None) -> list[str]:
    if folder and (folder / "dotmark").is_dir():
        return sorted(path.name for path in (folder / "dotmark").iterdir() if path.is_dir())
    return [f"noise{smoothing}" for smoothing in SMOOTHINGS]


def image(folder: Path | None, name: str, side: int, number: int) -> np.ndarray:
    if name.startswith("noise"):
        noise = np.random.default_rng(number).normal(size=(side, side))
        field = gaussian_filter(noise, float(name[5:]) * side)
        pixels = np.exp((field - field.mean()) / field.std())
    else:
        stored = 64 if side > 32 else 32
        file = folder / "dotmark" / name / f"data{stored}_100{number}.csv"
        cells = np.arange(side) * stored // side
        pixels = np.add.reduceat(np.add.reduceat(np.loadtxt(file, delimiter=","), cells), cells, 1)
    return pixels.ravel() / pixels.sum()


def grid_cost(side: int) -> np.ndarray:
    points = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    return cdist(points, points, "sqeuclidean")


def images(folder: Path | None, name: str, side: int) -> tuple:
    return image(folder, name, side, 1), image(folder, name, side, 2), grid_cost(side)


def histograms(folder: Path | None, side: int) -> np.ndarray:
    return np.array([image(folder, name, side, 1) for name in image_classes(folder)])


def clouds(size: int) -> tuple:
    """A uniform cube and a Gaussian ball."""
    random = np.random.default_rng(0)
    return None, None, om.PointCloud(random.random((size, 3)), random.normal(0.6, 0.2, (size, 3)))


def awkward(kind: str, size: int) -> tuple:
    random = np.random.default_rng(0)

    def distances(m: int, n: int, dimension: int) -> np.ndarray:
        return cdist(random.random((m, dimension)), random.random((n, dimension)), "sqeuclidean")

    if kind == "weights over 12 orders":
        a, b = 10 ** random.uniform(-12, 0, (2, size))
        return a / a.sum(), b / b.sum(), distances(size, size, 3)
    costs = {
        "uniform random costs": lambda: random.random((size, size)),
        "integer costs 0 to 9": lambda: random.integers(10, size=(size, size)).astype(float),
        "64 dimensions": lambda: distances(size, size, 64),
        "20 × 20,000": lambda: distances(20, 20_000, 3),
        "20,000 × 20": lambda: distances(20_000, 20, 3),
    }
    cost = costs[kind]()
    return *(np.full(count, 1 / count) for count in cost.shape), cost
