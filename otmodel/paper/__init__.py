"""The experiments of Blondel, Seguy and Rolet, "Smooth and Sparse Optimal Transport" (2018)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from otmodel.applications.images import output_format, read_image
from otmodel.applications.palettes import quantize
from otmodel.extras import require
from otmodel.files.atomic import replacing, write_text
from otmodel.model import validation
from otmodel.paper.errors import errors
from otmodel.paper.pictures import plans, transfers
from otmodel.paper.race import solvers
from otmodel.paper.study import Study
from otmodel.paper.tones import tones

EXPERIMENTS = {run.__name__: run for run in (plans, transfers, tones, solvers, errors)}


def reproduce(
    source: Path, reference: Path, folder: Path, colors: int, seconds: float, names: Sequence[str]
) -> Iterator[str]:
    """Run the named experiments, and yield each one's findings in Markdown.

    `folder` gets NAME.png and NAME.md as each one ends, so an interrupted run keeps what it has.
    """
    require("matplotlib", "plot")
    seconds = validation.number("The time limit", seconds)
    for name in names:
        output_format(folder / f"{name}.png", (source, reference))
    pictures = read_image(source, "source image"), read_image(reference, "reference")
    study = Study(quantize(pictures[0], colors), quantize(pictures[1], colors), seconds)
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        figure, text = EXPERIMENTS[name](study)
        with replacing(folder / f"{name}.png") as file:
            figure.savefig(file, format="png", dpi=110)
        write_text(folder / f"{name}.md", f"{text}\n\n![{name}]({name}.png)\n")
        yield text
