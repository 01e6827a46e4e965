import numpy as np
import pytest
from sklearn.cluster import KMeans

import otmodel as om
from otmodel.applications import palettes
from otmodel.applications.images import read_image, sample_photographs
from otmodel.applications.palettes import quantize

PHOTO = read_image(sample_photographs()[0])[::4, ::4]


@pytest.mark.parametrize("sample", [palettes.SAMPLE, 3000])
def test_the_palette_is_the_pictures_histogram_and_as_good_as_scikit_learns(sample, monkeypatch):
    monkeypatch.setattr(palettes, "SAMPLE", sample)
    palette, pixels = quantize(PHOTO, 32), PHOTO.reshape(-1, 3) / 255
    labels = palette.labels.ravel()
    np.testing.assert_allclose(palette.weights, np.bincount(labels) / len(labels))
    np.testing.assert_allclose(palette.colors, [pixels[labels == k].mean(0) for k in range(32)])
    theirs = KMeans(32, random_state=0).fit(pixels).inertia_
    assert ((pixels - palette.colors[labels]) ** 2).sum() < 1.1 * theirs
    np.testing.assert_array_equal(quantize(PHOTO, 32).labels, palette.labels)


@pytest.mark.parametrize("colors", [1, 2, 7, 63, 64, 65, 4096])
def test_there_are_as_many_colours_as_asked_or_as_the_picture_has(colors):
    cube = 85 * np.indices((4, 4, 4)).reshape(3, 8, 8).T
    palette = quantize(cube, colors)
    assert len(palette.colors) == min(colors, 64)
    assert np.array_equal(palette.paint(palette.colors), cube) == (colors >= 64)


def test_a_pixel_weighs_as_much_as_it_is_opaque():
    palette = quantize([[(0, 0, 0, 255), (255, 0, 0, 85), (255, 255, 255, 0)]], 8)
    assert palette.colors.tolist() == [[0, 0, 0], [1, 0, 0]]
    assert palette.weights.tolist() == [0.75, 0.25]
    assert palette.paint(palette.colors)[0, :, 3].tolist() == [255, 85, 0]


@pytest.mark.parametrize(
    ("image", "colors", "message"),
    [
        (PHOTO, 0, "whole number"),
        (PHOTO, 2.5, "whole number"),
        (PHOTO, 4097, "at most 4096"),
        (np.zeros((2, 2, 4)), 2, "transparent"),
    ],
)
def test_refusals(image, colors, message):
    with pytest.raises(om.InputError, match=message):
        quantize(image, colors)
