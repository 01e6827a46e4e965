import numpy as np
import pytest
from scipy.special import expit

from otmodel.applications.palettes import quantize
from otmodel.paper.study import Study
from otmodel.paper.tones import GAMMAS, tones


def measured(first, second):
    """For each direction, the cells of the table by relaxation and γ."""
    _, text = tones(Study(quantize([first], 4), quantize([second], 4), seconds=60))
    tables = [part.splitlines()[2:] for part in text.split("\n\n") if part.startswith("|")]
    rows = [[[cell.strip() for cell in line.split("|")[1:-1]] for line in t] for t in tables]
    return [{label: dict(zip(GAMMAS, row, strict=True)) for label, *row in t} for t in rows]


def test_each_direction_and_side_against_its_closed_form():
    # Greys 0.2 and 0.8 in equal shares, and greys 0.4 and 1 in shares of 3/4 and 1/4. The balanced
    # plan sends 1/4 between 0.8 and 0.4, and either way of avoiding that saves the same cost.
    forth, back = measured([51, 204], [102, 102, 102, 255])
    saving = 3 * (0.4**2 - 0.2**2)
    euclidean = saving / 2  # The mass t that is rerouted at γ = 1, for a penalty of t².
    kl_first, kl_second = expit(saving) - 1 / 2, expit(saving - np.log(3)) - 1 / 4
    for penalty, first, second in (
        ("Euclidean", euclidean, euclidean),
        ("KL", kl_first, kl_second),
    ):
        light = np.average([0.4, 1], weights=[1 / 4 - first, 1 / 4])
        dark = np.average([0.2, 0.8], weights=[1 / 2, 1 / 4 - second])
        for table, side, luma in (
            (forth, "source", (0.4 + light) / 2),
            (forth, "reference", 0.55 + 0.6 * second),
            (back, "source", (3 * dark + 0.8) / 4),
            (back, "reference", 0.5 - 0.6 * first),
        ):
            assert float(table[f"{penalty}, {side}"][1]) == pytest.approx(luma, abs=5e-4)


def test_colours_that_send_no_mass_are_counted_by_their_pixels():
    forth, _ = measured([51, 51, 51, 204], [102])
    assert forth["Euclidean, source"][1e4] == "0.400 [25%]"
    assert forth["Euclidean, source"][1e-4] == forth["Euclidean, reference"][1e4] == "0.400"
