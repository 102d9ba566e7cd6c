"""A commented mission to start from."""

import json
from pathlib import Path

import numpy as np

from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import InputError
from feasibn_ros.geometry.nav2_map import read_map
from feasibn_ros.geometry.shapes import Map, Shape
from feasibn_ros.models.robot import PRESETS

_TEMPLATE = """\
# Lengths are metres, times seconds, angles radians. `feasibn check FILE --plot mission.png` explains and draws it.
robot: {{preset: {preset}}}   # or {{model: unicycle, radius: 0.2, limits: {{omega: 2, a: 1, v: [0, 1]}}}}
dt: 0.1                       # the control period

# Where a run may begin: a number or a range for each state.
start: {{x: [{x0}, {x1}], y: [{y0}, {y1}], theta: [-0.5, 0.5]}}

# Shapes: circle, superellipse, box, polygon and map.
regions:
  goal: {{shape: circle, center: [{goal_x}, {goal_y}], radius: {radius}}}
  {obstacle}

# F[a,b]: at some time from a to b. G[a,b]: at every time. Also: and, or, not, ->, U[a,b], v <= 0.3.
spec: F[0,{deadline}] goal and G not {avoid}

# What the controller must withstand. Measure your robot, and round up.
disturbance: {{delay: 0.1, position_noise: 0.01, heading_noise: 0.02, speed_noise: 0.01, input_gain: [0.9, 1.1]}}
"""

_SITE = """\
# Lengths are metres, times seconds, angles radians. `feasibn evaluate FILE` rehearses its orders.
robot: {{preset: turtlebot4, laser: {{range: 8}}}}
start: {{x: {x}, y: {y}}}   # in simulation; a real robot starts where it is
regions:
  walls: {{shape: map, file: {file}}}
rules: G not walls

# What the controller must withstand. Measure your robot, and round up.
disturbance: {{delay: 0.1, position_noise: 0.01, heading_noise: 0.02, speed_noise: 0.01, input_gain: [0.9, 1.1]}}
"""


def walls_of(map_path: Path) -> Shape:
    return Map.read({"file": Field(None, str(map_path))}, 2, lambda _: read_map(map_path))


def site_template(map_path: Path, file: str) -> str:
    """A site with no places yet. `file` is the map's name in it."""
    x, y = _roomy_places(walls_of(map_path), PRESETS["turtlebot4"]["radius"] + 0.2, 0.0)[0].round(2).tolist()
    return _SITE.format(x=x, y=y, file=json.dumps(file, ensure_ascii=False))


def template(preset: str, walls: Shape | None = None, map_file: str = "") -> str:
    """On a map, the start and the goal are roomy places that the robot can travel between."""
    speed, radius = float(np.max(PRESETS[preset]["limits"]["v"])), PRESETS[preset]["radius"]
    size = round(max(2.0, 5 * speed), 1)
    start, goal, length, room = np.zeros(2), np.array([size, 0.0]), 1.5 * size, max(0.25, 0.06 * size)
    obstacle = f"crate: {{shape: box, x: [{0.4 * size:g}, {0.6 * size:g}], y: [{-0.1 * size:g}, {0.15 * size:g}]}}"
    if walls:
        start, goal, length = _roomy_places(walls, radius + 0.2, 2 * size)
        obstacle = f"walls: {{shape: map, file: {json.dumps(map_file, ensure_ascii=False)}}}"
    (x0, y0), (x1, y1), (goal_x, goal_y) = (np.round(point, 2).tolist() for point in (start - 0.1, start + 0.1, goal))
    numbers = {"x0": x0, "x1": x1, "y0": y0, "y1": y1, "goal_x": goal_x, "goal_y": goal_y, "radius": round(room, 2)}
    return _TEMPLATE.format(
        preset=preset,
        obstacle=obstacle,
        avoid=obstacle.split(":")[0],
        deadline=int(6 + 1.8 * length / speed),
        **numbers,
    )


def _roomy_places(walls: Shape, room: float, distance: float) -> tuple[np.ndarray, np.ndarray, float]:
    """A start near the map's origin, a goal up to `distance` away, and an upper estimate of the way between."""
    from scipy import ndimage

    low, high = walls.extent()
    step = max(float((high - low).max()) / 250, 0.03)
    points = np.array(np.meshgrid(*(np.arange(a, b + step, step) for a, b in zip(low, high, strict=True))))
    clearance = walls.value(points.reshape(2, -1), False).reshape(points.shape[1:])
    if clearance.max() < room - 0.05:
        raise InputError("the map has no free place with room for this robot; check its 'negate' and 'resolution'")
    free = clearance > min(room, 0.9 * clearance.max())
    labels = ndimage.label(free)[0]
    free = labels == 1 + np.bincount(labels[free] - 1).argmax()
    roomy = free & (clearance >= min(2 * room, 0.8 * clearance[free].max()))
    start = np.unravel_index(np.where(roomy, np.hypot(*points), np.inf).argmin(), free.shape)
    steps = np.full(free.shape, -1)
    steps[start] = 0
    for count in range(1, int(distance / step) + 1):
        steps[ndimage.binary_dilation(steps >= 0, mask=free) & (steps < 0)] = count
    goal = np.unravel_index(np.where(roomy, steps, -1).argmax(), free.shape)
    return points[:, start[0], start[1]], points[:, goal[0], goal[1]], float(steps[goal] * step)
