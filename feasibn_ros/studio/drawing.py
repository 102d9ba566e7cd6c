"""A site as the page draws it."""

import io
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from feasibn_ros.geometry.occupancy import UNKNOWN
from feasibn_ros.geometry.shapes import Map, Mask, Shape
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.models.robot import PRESETS
from feasibn_ros.planning.lattice import invariants
from feasibn_ros.stl.formula import InRegion
from feasibn_ros.stl.sentence import sentence
from feasibn_ros.studio import rules

Record = dict[str, Any]
_FLOOR, _WALL, _UNSEEN, _TOO_TIGHT, _MASKED, _CLEAR = range(6)
_PALETTE = [(255, 255, 255, 255), (40, 48, 60, 255), (222, 226, 232, 255), (250, 226, 190, 255), (190, 50, 40, 70)]
_SAMPLES = 9  # along each side of a place, in which the robot is tried


def drawing(site: Mission) -> Record:
    maps = {name: it.shape for name, it in site.regions.items() if isinstance(it.shape, Map)}
    solid, robot = _kept_out_of(site), site.document["robot"]
    starts = site.rehearsal.robots or [("", site.model.pose(site.middle))]
    return {
        "maps": [_placed(name, it) for name, it in maps.items() if it.grid.image],
        "regions": [_region(site, name, solid) for name in site.regions if name not in maps],
        "robots": [{"name": name, "pose": list(pose)} for name, pose in starts],
        "radius": site.robot.radius,
        "preset": robot.get("preset", ""),
        "presets": list(PRESETS),
        "orders": [_order(site, name) for name in site.orders],
        "switches": [name for name, it in site.sources.items() if not it.field],
    }


def map_image(site: Mission, shape: Map) -> bytes:
    """A PNG, which also tints the floor where the robot's centre cannot be."""
    blocked = shape.blocked[1:-1, 1:-1]
    if isinstance(shape, Mask):
        pixels = np.where(blocked, _MASKED, _CLEAR)
    else:
        clearance = (ndimage.distance_transform_edt(~shape.blocked)[1:-1, 1:-1] - 0.5) * shape.grid.resolution
        kinds = [shape.grid.cells == UNKNOWN, blocked, clearance < site.robot.inner_radius]
        pixels = np.select(kinds, [_UNSEEN, _WALL, _TOO_TIGHT], _FLOOR)
    image, file = Image.fromarray(pixels[::-1].astype(np.uint8)), io.BytesIO()
    image.putpalette(np.ravel([*_PALETTE, (0, 0, 0, 0)]).tolist(), "RGBA")
    image.save(file, "PNG")
    return file.getvalue()


def polyline(points: np.ndarray, most: int = 200) -> list[list[float]]:
    """Of (2, n) points, about `most`, with both ends."""
    kept = np.unique(np.linspace(0, points.shape[1] - 1, min(points.shape[1], most)).round().astype(int))
    return points[:2, kept].T.round(2).tolist()


def outline(shape: Shape) -> list[list[float]]:
    return shape.outline()[:2].T.round(3).tolist()


def _placed(name: str, shape: Map) -> Record:
    grid = shape.grid
    return {
        "name": name,
        "origin": grid.origin.tolist(),
        "size": [grid.resolution * it for it in grid.cells.shape[::-1]],
    }


def _kept_out_of(site: Mission) -> set[str]:
    whole = site if site.spec and not site.is_open_ended else site.as_a_shift()
    return {it.name for it in invariants(whole.formula, whole.horizon) if isinstance(it, InRegion) and not it.inside}


def _region(site: Mission, name: str, solid: set[str]) -> Record:
    region, speed = site.regions[name], rules.speed_in(site.document.get("rules") or "", name)
    is_charger = site.battery and site.battery.charger == name
    kind = "keep_out" if name in solid else "charger" if is_charger else "slow" if speed else "place"
    return {
        "name": name,
        "kind": kind,
        "speed": speed,
        "exclusive": region.is_exclusive,
        "round": "radius" in site.document["regions"][name],
        "outline": outline(region.shape),
        "bounds": region.shape.extent().ravel().tolist(),
        "fits": kind in ("keep_out", "slow") or _fits(site, region.shape, solid),
    }


def _fits(site: Mission, place: Shape, solid: set[str]) -> bool:
    low, high = place.extent()
    points = np.reshape(np.meshgrid(*np.linspace(low, high, _SAMPLES).T), (2, -1))
    free = place.value(points, inside=True) > 0
    for name in solid:
        free &= site.regions[name].shape.value(points, inside=False) > site.robot.inner_radius
    return bool(free.any())


def _order(site: Mission, name: str) -> Record:
    request = read_request(site, name, None, None, None)
    return {
        "name": name,
        "typed": site.document["orders"][name],
        "formula": site.orders[name].spec,
        "sentence": sentence(request.formula),
    }
