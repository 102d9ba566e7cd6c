"""Reads a map as Nav2's map server does (`nav2_map_server/src/map_io.cpp`)."""

import io
import logging
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

from feasibn_ros.errors import InputError
from feasibn_ros.files import read_bytes
from feasibn_ros.mission.fields import Field
from feasibn_ros.mission.occupancy import FREE, MAX_CELLS, OCCUPIED, UNKNOWN, OccupancyGrid
from feasibn_ros.mission.yaml_file import read_yaml

_UNKNOWN_GREY = 205  # what map savers write for unexplored space
_log = logging.getLogger(__name__)


def beside(document: Path, field: Field) -> Path:
    """The file that `field` names, relative to the document that holds it."""
    name = field.text()
    for spelling in (name, name.replace("\\", "/")):
        try:
            if (path := document.parent / Path(spelling).expanduser()).exists():
                return path
        except (OSError, RuntimeError, ValueError):
            break
    raise field.error(f"no such file: {document.parent / name[:200]}")


def read_map(path: Path) -> OccupancyGrid:
    if path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise InputError(f"{path}: this is a map's image; give the YAML file that goes with it")
    root = read_yaml(path)
    keys = root.mapping(required=("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh"))
    resolution, origin, negate = keys["resolution"].size(), keys["origin"].vector(3), keys["negate"].flag()
    occupied, free = (np.float32(keys[key].number(0, 1)) for key in ("occupied_thresh", "free_thresh"))
    mode = keys["mode"].choice("mode", ("trinary", "scale", "raw")) if "mode" in keys else "trinary"
    if free > occupied:
        raise keys["free_thresh"].error(f"{free:g} is above occupied_thresh, {occupied:g}")

    grey, opaque = _read_image(image := beside(path, keys["image"]), keys["image"])
    levels = np.arange(256)
    if mode == "raw":
        table = np.where(levels <= OCCUPIED, levels, UNKNOWN)
    else:
        # Single precision, as there: it decides a grey level that lies exactly on a threshold.
        shade = levels.astype(np.float32) / np.float32(255)
        occupancy = shade if negate else np.float32(1) - shade
        between = np.rint((occupancy - free) / np.maximum(occupied - free, 1e-9) * 100) if mode == "scale" else UNKNOWN
        table = np.where(occupancy <= free, FREE, np.where(occupancy >= occupied, OCCUPIED, between))
    cells = table.astype(np.int8)[grey]
    if opaque is not None:
        cells[~opaque] = UNKNOWN
    if mode != "raw" and table[_UNKNOWN_GREY] == FREE and (count := np.count_nonzero(grey == _UNKNOWN_GREY)):
        message = f"{count} grey (205) pixels load as free; if they are unexplored space, set it to 0.196"
        _log.warning(keys["free_thresh"].describe(message))
    grid = OccupancyGrid(cells[::-1].copy(), resolution, origin, image)
    if fault := grid.fault():
        raise keys["image"].error(fault)
    return grid


def _read_image(path: Path, field: Field) -> tuple[np.ndarray, np.ndarray | None]:
    """Eight-bit grey levels, and which pixels are opaque if any may not be."""
    too_large = field.error(f"{path} has more than the limit of {MAX_CELLS} pixels")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(io.BytesIO(read_bytes(path, 2**28)), formats=("PPM", "PNG", "BMP", "JPEG"))
        if image.width * image.height > MAX_CELLS:
            raise too_large
        if image.mode.startswith("I"):
            return np.rint(np.asarray(image) / 257).clip(0, 255).astype(np.uint8), None
        if image.mode == "L" and "transparency" not in image.info:
            return np.asarray(image), None
        pixels = np.asarray(image.convert("RGBA"))
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise too_large from None
    except (OSError, ValueError, SyntaxError) as error:
        cause = "its format is unknown" if isinstance(error, Image.UnidentifiedImageError) else error
        raise field.error(f"{path} is truncated or not a PGM, PNG or BMP image: {cause}") from None
    return ((pixels[..., :3].sum(axis=2, dtype=np.uint16) + 1) // 3).astype(np.uint8), pixels[..., 3] == 255
