"""Reads a map as Nav2's map server does (`nav2_map_server/src/map_io.cpp`)."""

import logging
import os
from pathlib import Path, PureWindowsPath

import numpy as np

from feasibn_ros.documents.fields import Field
from feasibn_ros.documents.yaml_file import read_yaml
from feasibn_ros.errors import InputError
from feasibn_ros.geometry.images import read_image
from feasibn_ros.geometry.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyGrid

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

    image = _find_image(path, keys["image"])
    picture = read_image(image, keys["image"])
    levels = np.arange(256)
    if mode == "raw":
        table = np.where(levels <= OCCUPIED, levels, UNKNOWN)
    else:
        # Single precision, as there: it decides a grey level that lies exactly on a threshold.
        shade = levels.astype(np.float32) / np.float32(255)
        occupancy = shade if negate else np.float32(1) - shade
        between = np.rint((occupancy - free) / np.maximum(occupied - free, 1e-9) * 100) if mode == "scale" else UNKNOWN
        table = np.where(occupancy <= free, FREE, np.where(occupancy >= occupied, OCCUPIED, between))
    grey = picture.mean
    cells = table.astype(np.int8)[grey]
    if picture.luma is not None:
        cells = _either_blocks(cells, table.astype(np.int8)[picture.luma], keys["image"])
    if picture.opaque is not None:
        cells[~picture.opaque] = UNKNOWN
    if mode != "raw" and table[_UNKNOWN_GREY] == FREE and (count := np.count_nonzero(grey == _UNKNOWN_GREY)):
        message = f"{count} grey (205) pixels load as free; if they are unexplored space, set it to 0.196"
        _log.warning(keys["free_thresh"].describe(message))
    return OccupancyGrid(cells[::-1].copy(), resolution, origin, image)


def _find_image(path: Path, field: Field) -> Path:
    """A map that was copied from another machine may still name its image by the path that it had there."""
    try:
        return beside(path, field)
    except InputError:
        moved = path.parent / PureWindowsPath(field.text()).name
        if not os.path.isfile(moved):
            raise
    _log.warning(field.describe(f"{field.text()} does not exist, so {moved} is used"))
    return moved


def _either_blocks(by_mean: np.ndarray, by_luma: np.ndarray, field: Field) -> np.ndarray:
    """Humble's map server takes a colour's mean, and Jazzy's its luma."""
    if count := np.count_nonzero(by_mean != by_luma):
        message = f"Nav2's releases read {count} coloured pixels differently; what either blocks is blocked"
        _log.warning(field.describe(message))
    return np.where((by_mean == FREE) | (by_luma == FREE), by_mean + by_luma, np.maximum(by_mean, by_luma))
