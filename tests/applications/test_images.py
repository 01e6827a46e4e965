import struct

import numpy as np
import pytest
from PIL import Image, ImageCms

import otmodel as om
from otmodel.applications.images import read_image, sample_photographs, write_image

RANDOM = np.random.default_rng(0)
RGB = RANDOM.integers(256, size=(6, 8, 3), dtype=np.uint8)
GREY, ALPHA = RANDOM.integers(256, size=(2, 6, 8), dtype=np.uint8)
GREY_RGB = np.dstack([GREY] * 3)
DEEP = GREY.astype(np.uint16) * 257
FIRST_CLEAR = np.dstack([GREY_RGB, 255 * (GREY[0, 0] != GREY)])


def paletted():
    picture = Image.fromarray(np.arange(48, dtype=np.uint8).reshape(6, 8))
    picture.putpalette(RGB.tobytes())
    return picture


def turned(pixels):
    """Stored lying on its side, as a camera held upright does."""
    exif = Image.Exif()
    exif[0x0112] = 6
    return Image.fromarray(np.rot90(pixels)), {"exif": exif}


def srgb_profile():
    return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def red_and_blue_swapped():
    profile = srgb_profile()
    return profile.replace(b"rXYZ", b"@@@@").replace(b"bXYZ", b"rXYZ").replace(b"@@@@", b"bXYZ")


#: Pillow inverts 8-bit grey itself when it writes this tag, and stores deeper grey as given.
WHITE_IS_ZERO = {"tiffinfo": {262: 0}}
INKS = np.dstack([255 - RGB, 0 * GREY])
FILES = {
    "rgb.png": (Image.fromarray(RGB), {}, RGB),
    "alpha.png": (Image.fromarray(np.dstack([RGB, ALPHA])), {}, np.dstack([RGB, ALPHA])),
    "opaque.png": (Image.fromarray(RGB).convert("RGBA"), {}, RGB),
    "grey.png": (Image.fromarray(GREY), {}, GREY_RGB),
    "grey-alpha.png": (Image.fromarray(np.dstack([GREY, ALPHA])), {}, np.dstack([GREY_RGB, ALPHA])),
    "bilevel.png": (Image.fromarray(GREY > 99), {}, 255 * (GREY_RGB > 99)),
    "palette.gif": (paletted(), {}, RGB),
    "palette.png": (paletted(), {"transparency": ALPHA.tobytes()}, np.dstack([RGB, ALPHA])),
    "cmyk.tif": (Image.frombytes("CMYK", (8, 6), INKS.tobytes()), {}, RGB),
    "deep.png": (Image.fromarray(DEEP), {}, GREY_RGB),
    "deep-clear.png": (Image.fromarray(DEEP), {"transparency": int(DEEP[0, 0])}, FIRST_CLEAR),
    "deep.tif": (Image.fromarray(DEEP.astype(">u2")), {}, GREY_RGB),
    "white-is-zero.tif": (Image.fromarray(GREY), WHITE_IS_ZERO, GREY_RGB),
    "deep-white-is-zero.tif": (Image.fromarray(65535 - DEEP), WHITE_IS_ZERO, GREY_RGB),
    "float-white-is-zero.tif": (
        Image.fromarray(1 - GREY / np.float32(255)),
        WHITE_IS_ZERO,
        GREY_RGB,
    ),
    "deep.pgm": (Image.fromarray(DEEP.astype(np.int32)), {}, GREY_RGB),
    "float.tif": (Image.fromarray(GREY / np.float32(255)), {}, GREY_RGB),
    "turned.png": (*turned(RGB), RGB),
    "turned.tif": (*turned(RGB), RGB),
    "turned-grey.tif": (*turned(GREY), GREY_RGB),
    "turned-deep.png": (*turned(DEEP), GREY_RGB),
    "profile.png": (Image.fromarray(RGB), {"icc_profile": red_and_blue_swapped()}, RGB[..., ::-1]),
    "damaged-profile.png": (Image.fromarray(RGB), {"icc_profile": b"nonsense"}, RGB),
    "unfit-profile.png": (Image.fromarray(GREY), {"icc_profile": srgb_profile()}, GREY_RGB),
}


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_is_read_as_it_looks(name, tmp_path):
    picture, options, expected = FILES[name]
    picture.save(tmp_path / name, **options)
    np.testing.assert_array_equal(read_image(tmp_path / name), expected)


def test_a_tiff_of_12_bits_reaches_white(tmp_path):
    # Pillow writes none, so one of 16 bits is relabelled: its first bytes are 0xFFF and 0x000.
    Image.fromarray(np.array([[0xF0FF, 0]], np.uint16)).save(tmp_path / "a.tif")
    tags = (struct.pack("<HHIH", 258, 3, 1, bits) for bits in (16, 12))
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes().replace(*tags))
    assert read_image(tmp_path / "a.tif")[..., 0].tolist() == [[255, 0]]


@pytest.mark.parametrize("mode", ["RGB", "CMYK"])
def test_a_turned_jpeg_is_upright_and_keeps_its_colours(mode, tmp_path):
    halves = np.repeat(np.array([[(200, 30, 60), (10, 90, 250)]], np.uint8), 32, 1).repeat(16, 0)
    picture, options = turned(halves)
    picture.convert(mode).save(tmp_path / "a.jpg", quality=100, subsampling=0, **options)
    np.testing.assert_allclose(read_image(tmp_path / "a.jpg").astype(int), halves, atol=2)


@pytest.mark.parametrize(
    "image", [RGB / 255, RGB.astype(np.uint16) * 257, RGB.tolist(), Image.fromarray(RGB)]
)
def test_pictures_in_memory(image):
    np.testing.assert_array_equal(read_image(image), RGB)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (RGB * 1.0, "between 0 and 1"),
        (RGB * np.nan, "between 0 and 1"),
        (np.moveaxis(RGB, 2, 0), "channels last"),
        (RGB[:0], "height × width"),
        ([[1], [1, 2]], "height × width"),
        (None, "NoneType"),
        ("absent.png", "No such file"),
        (__file__, "format is unknown"),
    ],
)
def test_what_is_no_picture_is_refused(image, message):
    with pytest.raises(om.InputError, match=message):
        read_image(image)


def test_a_truncated_file_is_refused(tmp_path):
    (tmp_path / "cut.jpg").write_bytes(sample_photographs()[0].read_bytes()[:20_000])
    with pytest.raises(om.InputError, match="truncated"):
        read_image(tmp_path / "cut.jpg")


@pytest.mark.parametrize("name", ["a.png", "a.TIF", "new/folder/a.png"])
def test_writing_keeps_colours_and_alpha(name, tmp_path):
    write_image(np.dstack([RGB, ALPHA]), tmp_path / name)
    with Image.open(tmp_path / name) as written:
        np.testing.assert_array_equal(written, np.dstack([RGB, ALPHA]))


def test_a_format_without_alpha_shows_the_picture_on_white(tmp_path):
    write_image(np.array([[(9, 9, 9, 255), (9, 9, 9, 0)]], np.uint8), tmp_path / "a.bmp")
    assert read_image(tmp_path / "a.bmp").tolist() == [[[9, 9, 9], [255, 255, 255]]]


@pytest.mark.parametrize("name", ["a", "a.txt", "a.psd", "a.xbm", "."])
def test_a_name_that_cannot_hold_a_picture_is_refused(name, tmp_path):
    with pytest.raises(om.InputError, match=r"\.png"):
        write_image(RGB, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "width"),
    [("a.webp", 16_384), ("a.jpg", 65_501), ("a.gif", 65_536), ("a.ico", 257), ("a.icns", 20)],
)
def test_a_size_that_a_format_cannot_hold_is_refused(name, width, tmp_path):
    with pytest.raises(om.InputError, match=rf"cannot hold a picture of {width} × 20 .*\.png"):
        write_image(np.zeros((20, width, 3), np.uint8), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_an_icon_keeps_its_size(tmp_path):
    pixels = np.tile(RGB, (7, 7, 1))
    write_image(pixels, tmp_path / "a.ico")
    np.testing.assert_array_equal(read_image(tmp_path / "a.ico"), pixels)
