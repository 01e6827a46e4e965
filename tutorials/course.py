"""What the notebooks share: checking a claim, marking an exercise, and showing a figure."""

import io

import ipywidgets
import matplotlib.pyplot as plt
from IPython.display import Image, display
from PIL import Image as Picture

import otmodel as om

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


def mark(verdict):
    """Say in brief what `om.verify` or `om.crosscheck` found."""
    if verdict.ok:
        print("✓ Right.")
        return
    if isinstance(verdict, om.Report):
        faults = [f"{line.name}: {line.detail}" for line in verdict.checks if not line.ok]
    else:
        faults = verdict.failures or ["the solver took none of the problems"]
    print(f"✗ Not right yet. The first fault:\n  {faults[0]}")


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


def slider(draw, gammas):
    """Call `draw(gamma)` again whenever the reader moves a slider to another of `gammas`."""
    control = ipywidgets.SelectionSlider(
        options=[(f"{gamma:.4g}", float(gamma)) for gamma in gammas],
        index=len(gammas) // 2,
        description="γ",
        continuous_update=False,
    )
    display(control, ipywidgets.interactive_output(draw, {"gamma": control}))
