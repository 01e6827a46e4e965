"""What the notebooks share: checking a claim, marking an exercise, and showing a figure."""

import io
from pathlib import Path

import ipywidgets
import matplotlib.pyplot as plt
from IPython.display import Image, display
from PIL import Image as Picture

from .exercises import EXERCISES

#: Pixels an inch: enough to read the labels, and few enough to keep the notebooks small.
DPI = 90

plt.rcParams.update(
    {"figure.constrained_layout.use": True, "axes.titlesize": 11, "legend.fontsize": "small"}
)


def check(claim, holds):
    """Print a claim of the text if it holds, and stop the notebook if it does not."""
    if not holds:
        raise AssertionError(f"This claim does not hold: {claim}")
    print(f"✓ {claim}")


def student():
    """The name that seeds this copy's data. Only a student's edition has one."""
    file = Path(__file__).with_name("student.txt")
    return file.read_text(encoding="utf-8").strip() if file.exists() else ""


def mark(number, function):
    """Try the answer to an exercise on several problems, and say what is wrong with it."""
    fault = EXERCISES[number].fault(function, student())
    print(f"✗ Not right yet. {fault}" if fault else "✓ Right.")


def example(number, trial=1):
    """The arguments that `mark` gives to the answer in one of its trials."""
    return EXERCISES[number].arguments(student(), trial)


def show(description, photograph=False):
    """Show the current figure as a small file, with a description for screen readers."""
    drawn, packed = io.BytesIO(), io.BytesIO()
    plt.savefig(drawn, format="png", dpi=DPI, bbox_inches="tight")
    plt.close()
    picture = Picture.open(drawn).convert("RGB")
    if photograph:
        picture.save(packed, "JPEG", quality=82, optimize=True)
    else:
        # Of Pillow's methods, this one keeps the colour of a thin line on a white page.
        picture.quantize(method=Picture.Quantize.MAXCOVERAGE).save(packed, "PNG", optimize=True)
    display(Image(packed.getvalue(), alt=description))


def slider(draw, values, name="γ"):
    """Call `draw(value)` again whenever the reader moves a slider to another of `values`."""
    control = ipywidgets.SelectionSlider(
        options=[(f"{value:.4g}", float(value)) for value in values],
        index=len(values) // 2,
        description=name,
        continuous_update=False,
    )
    display(control, ipywidgets.interactive_output(lambda value: draw(value), {"value": control}))
