"""Pictures of every ordinary kind as arrays of 8-bit sRGB, and back to files."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from otmodel.extras import require
from otmodel.files.atomic import replacing
from otmodel.model.errors import InputError
from otmodel.numerics.arrays import Array

#: The formats in which Pillow writes a full alpha channel.
ALPHA_FORMATS = ("PNG", "TIFF", "WEBP", "AVIF", "TGA", "JPEG2000", "QOI")
#: Pillow's default quality leaves visible blocks, and its default PNG compression takes longer
#: than the whole transfer.
ENCODING = {"JPEG": {"quality": 95}, "WEBP": {"quality": 95}, "PNG": {"compress_level": 3}}
#: Two of TIFF's tags, and the value of the second under which 0 is white.
BITS_PER_SAMPLE, PHOTOMETRIC, WHITE_IS_ZERO = 258, 262, 0
#: The white gap between the pictures of a strip, in pixels.
GAP = 8
SAMPLE_CREDIT = "china.jpg by danielbuechele and flower.jpg by vultilion, CC BY 2.0"


def sample_photographs() -> tuple[Path, Path]:
    """The paths of scikit-learn's two photographs: a pagoda by a lake, and a flower."""
    folder = Path(require("sklearn", "images").__file__).parent / "datasets" / "images"
    return folder / "china.jpg", folder / "flower.jpg"


def read_image(image: Any, name: str = "image") -> Array:
    """A path, a Pillow image or an array as upright 8-bit sRGB: height × width × 3.

    A fourth channel holds alpha, if any pixel is not opaque. An array holds `uint8`, `uint16`,
    other integers up to 255, or floats in [0, 1].
    """
    if isinstance(image, str | os.PathLike):
        image = _load(Path(image), name)
    elif hasattr(image, "getexif"):
        image = _decode(image)
    pixels = _eight_bits(image, name)
    if pixels.shape[2] < 3:
        pixels = pixels[..., [0, 0, 0, 1][: pixels.shape[2] + 2]]
    return pixels[..., :3] if pixels[..., 3:].min(initial=255) == 255 else pixels


def output_format(path: Path, inputs: Iterable[Path] = ()) -> str:
    """Pillow's name for the format of `path`, if a picture may be written there."""
    for source in inputs:
        # resolve() sees through a folder that is yet to be made; samefile sees hard links.
        if source.exists() and path.resolve().exists() and path.resolve().samefile(source):
            raise InputError(f"{path} is the input {source}, which would be lost. Choose another.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it, such as {path / 'result.png'}.")
    pillow = require("PIL.Image", "images")
    kind = pillow.registered_extensions().get(path.suffix.lower())
    try:
        pillow.new("RGB", (1, 1)).save(io.BytesIO(), kind)
    except (KeyError, OSError, ValueError):
        raise InputError(
            f"Cannot write a colour picture to {path}. End its name in .png, .jpg, .tif or .webp."
        ) from None
    return kind


def encode(pixels: Array, kind: str) -> bytes:
    """The contents of a picture file. A format without alpha shows the picture on white."""
    picture = _picture(pixels) if kind in ALPHA_FORMATS else _on_white(pixels)
    stream = io.BytesIO()
    # An icon is otherwise written in the usual sizes, and not in its own.
    options = {"sizes": [picture.size]} if kind == "ICO" else ENCODING.get(kind, {})
    try:
        picture.save(stream, kind, **options)
        if (stored := _stored_size(stream, kind)) not in (None, picture.size):
            raise ValueError("it would be scaled to {} × {}".format(*stored))
    except MemoryError:
        raise
    except Exception as error:
        # Each of Pillow's writers has its own limit on the size, and its own class of error for it.
        raise InputError(
            f"{kind} cannot hold a picture of {picture.width} × {picture.height} pixels "
            f"({error}). Write a .png or a .tif."
        ) from None
    return stream.getvalue()


def write_image(pixels: Array, path: Path, inputs: Iterable[Path] = ()) -> None:
    """Write a picture whole or not at all, and never over one of `inputs`."""
    contents = encode(pixels, output_format(path, inputs))
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(contents)


def thumbnail(pixels: Array, height: int) -> Array:
    """The picture on white, scaled to `height`."""
    width = max(1, round(pixels.shape[1] * height / pixels.shape[0]))
    return np.asarray(_on_white(pixels).resize((width, height)))


def strip(pictures: dict[str, Array], height: int = 360) -> Array:
    """The pictures side by side, each under its caption."""
    font = require("PIL.ImageFont", "images").load_default(height // 16)
    bar, panels = height // 10, []
    for caption, pixels in pictures.items():
        margins = ((bar, 0), (GAP // 2, GAP // 2), (0, 0))
        panel = _picture(np.pad(thumbnail(pixels, height), margins, constant_values=255))
        pen = require("PIL.ImageDraw", "images").Draw(panel)
        pen.text((panel.width / 2, bar / 2), caption, "black", font, anchor="mm")
        panels.append(np.asarray(panel))
    return np.hstack(panels)


def _stored_size(stream: io.BytesIO, kind: str) -> tuple[int, int] | None:
    """The size that a written file declares; `None` in a format that Pillow only writes."""
    # `Image.open` would take a large picture of our own for a decompression bomb.
    reader = require("PIL.Image", "images").OPEN.get(kind)
    return reader and reader[0](io.BytesIO(stream.getvalue())).size


def _picture(pixels: Array) -> Any:
    return require("PIL.Image", "images").fromarray(pixels)


def _on_white(pixels: Array) -> Any:
    picture = _picture(pixels)
    page = require("PIL.Image", "images").new("RGB", picture.size, "white")
    page.paste(picture, mask=picture if picture.mode == "RGBA" else None)
    return page


def _load(path: Path, name: str) -> Array:
    pillow = require("PIL.Image", "images")
    try:
        # Given a name, Pillow maps the file into memory, which scrambles a rotated grey TIFF.
        with path.open("rb") as file, pillow.open(file) as picture:
            return _decode(picture)
    except pillow.UnidentifiedImageError:
        reason = "its format is unknown"
    except (OSError, SyntaxError, ValueError, pillow.DecompressionBombError) as error:
        reason = str(getattr(error, "strerror", None) or error).rstrip(".")
    raise InputError(f"Cannot read the {name} {path}: {reason}. Give a picture such as a JPEG.")


def _decode(picture: Any) -> Array:
    # The upright copy no longer has a TIFF's tags.
    tags = getattr(picture, "tag_v2", {})
    picture = require("PIL.ImageOps", "images").exif_transpose(picture)
    if picture.mode[0] in "IF":
        return _deep_grey(picture, tags)
    if not picture.has_transparency_data:
        return np.asarray(_srgb(picture))
    picture = (picture.convert("LA") if picture.mode == "La" else picture).convert("RGBA")
    return np.dstack([_srgb(picture), picture.getchannel("A")])


def _deep_grey(picture: Any, tags: Mapping[int, Any]) -> Array:
    """Grey of more than 8 bits, which Pillow gives as it is stored, and would clip to convert."""
    values, bits = np.asarray(picture), min(tags.get(BITS_PER_SAMPLE, (16,))[0], 16)
    # Floats and 32-bit integers declare no white, so it is the first usual one that fits.
    usual = (1, 255, 65535) if picture.mode == "F" else (2**bits - 1,)
    white = next((level for level in usual if values.max() <= level), values.max())
    grey = np.clip(values / np.float32(white), 0, 1)
    if tags.get(PHOTOMETRIC) == WHITE_IS_ZERO:
        grey = 1 - grey
    clear = picture.info.get("transparency")
    return grey if clear is None else np.dstack([grey, values != clear])


def _srgb(picture: Any) -> Any:
    if profile := picture.info.get("icc_profile"):
        cms = require("PIL.ImageCms", "images")
        coded = picture if picture.mode in ("CMYK", "L", "RGB") else picture.convert("RGB")
        try:
            srgb = cms.createProfile("sRGB")
            return cms.profileToProfile(coded, io.BytesIO(profile), srgb, outputMode="RGB")
        except cms.PyCMSError:
            pass  # Viewers, too, ignore a profile that is damaged or made for other channels.
    return picture.convert("RGB")


def _eight_bits(image: Any, name: str) -> Array:
    try:
        pixels = np.asarray(image)
    except ValueError:
        pixels = np.zeros(0)
    shape = pixels.shape
    pixels = pixels[..., None] if pixels.ndim == 2 else pixels
    if pixels.dtype.kind not in "biuf" or len(shape) not in (2, 3) or not pixels.size:
        raise InputError(
            f"The {name} must be a path, a Pillow image or an array of height × width × channels, "
            f"not {type(image).__name__} of shape {shape}."
        )
    if pixels.shape[2] > 4:
        raise InputError(f"The {name} has shape {shape}. Put its 1 to 4 channels last.")
    if pixels.dtype == np.uint8:
        return pixels
    white = 1 if pixels.dtype.kind in "bf" else 65535 if pixels.dtype.name == "uint16" else 255
    if not 0 <= pixels.min() <= pixels.max() <= white:
        raise InputError(
            f"The {name} holds {pixels.dtype.name} from {pixels.min()} to {pixels.max()}. "
            f"Scale it to lie between 0 and {white}."
        )
    return np.rint(pixels * np.float32(255 / white)).astype(np.uint8)
