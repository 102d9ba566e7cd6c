"""A map's image as eight-bit grey levels."""

import io
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.files import read_bytes
from feasibn_ros.geometry.occupancy import MAX_CELLS

MAX_BYTES = 2**28
_WHITE = 255
_LUMA = np.array([0.299, 0.587, 0.114], dtype=np.float32)
_SPACE = rb"(?:\s|#[^\r\n]*[\r\n])+"
_NETPBM_HEADER = re.compile(rb"P([2356])" + (_SPACE + rb"(\d{1,9})") * 3 + rb"\s")


class Picture(NamedTuple):
    mean: np.ndarray  # of the colour channels
    luma: np.ndarray | None = None  # where there is colour
    opaque: np.ndarray | None = None  # where a pixel may not be


def read_image(path: Path, field: Field) -> Picture:
    data = read_bytes(path, MAX_BYTES)
    try:
        header = _NETPBM_HEADER.match(data)
        pixels = _read_netpbm(header, data) if header else _read_with_pillow(data)
    except (OverflowError, Image.DecompressionBombError):
        raise field.error(f"{path} has more than the limit of {MAX_CELLS} pixels") from None
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError) as error:
        cause = "its format is unknown" if isinstance(error, Image.UnidentifiedImageError) else error
        raise field.error(f"{path} is truncated or not a PGM, PNG or BMP image: {cause}") from None
    if pixels.ndim == 2:
        return Picture(pixels)
    colours = pixels[..., :3]
    mean = (colours.sum(axis=2, dtype=np.uint16) + 1) // 3
    opaque = pixels[..., 3] == _WHITE if pixels.shape[2] == 4 else None
    return Picture(mean.astype(np.uint8), np.rint(colours @ _LUMA).astype(np.uint8), opaque)


def _read_netpbm(header: re.Match[bytes], data: bytes) -> np.ndarray:
    """Older releases of Pillow refuse the plain-text forms, and do not scale a maxval other than 255."""
    kind, width, height, maxval = map(int, header.groups())
    if width * height > MAX_CELLS:
        raise OverflowError
    if not (0 < maxval < 2**16 and width and height):
        raise ValueError(f"its header gives {width} by {height} pixels and a maxval of {maxval}")
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    count = int(np.prod(shape))
    if kind in (2, 3):
        words = re.sub(rb"#[^\r\n]*", b"", data[header.end() :]).split()
        values = np.array(words[:count]).astype(np.int32)
    else:
        values = np.frombuffer(data, "u1" if maxval <= _WHITE else ">u2", count, header.end())
    if maxval != _WHITE:
        values = np.rint(values * np.float32(_WHITE / maxval))
    return values.clip(0, _WHITE).astype(np.uint8).reshape(shape)


def _read_with_pillow(data: bytes) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        image = Image.open(io.BytesIO(data), formats=("PPM", "PNG", "BMP", "JPEG"))
    if image.width * image.height > MAX_CELLS:
        raise OverflowError
    if image.mode.startswith("I"):  # sixteen bits
        return np.rint(np.asarray(image) / 257).clip(0, _WHITE).astype(np.uint8)
    if image.mode == "L" and "transparency" not in image.info:
        return np.asarray(image)
    return np.asarray(image.convert("RGBA"))
