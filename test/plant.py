"""A plant, a laser and a judge that share no code with the controller. Regions are circles and boxes."""

from collections import deque
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from feasibn_ros import FeasibnError, Scan

SUBSTEPS = 5
BEAMS = np.linspace(-np.pi, np.pi, 240, endpoint=False)
RATES = {
    "unicycle": lambda x, u: np.array([x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), *u]),
    "double_integrator": lambda x, u: np.array([*x[2:], *u]),
    "single_integrator": lambda _, u: u,
}


class Run(NamedTuple):
    times: np.ndarray
    x: np.ndarray  # (states, samples), the truth
    steps: list
    began: float = 0.0  # when the last mission that was accepted did

    @property
    def statuses(self):
        return {str(it.status) for it in self.steps}


def depth(region, x, times=0.0):
    """Of the (2, n) points in a region; negative outside."""
    path = np.array(region.get("path", [[0, 0, 0]]))
    points = x[:2] - [np.interp(times + 0 * x[0], path[:, 0], it) for it in path.T[1:]]
    if region["shape"] == "circle":
        return region["radius"] - np.hypot(*(points.T - region["center"]).T)
    sides = np.array([region["x"], region["y"]])
    beyond = np.abs(points.T - sides.mean(axis=1)).T - np.ptp(sides, axis=1)[:, None] / 2
    return -np.hypot(*np.maximum(beyond, 0)) - np.minimum(beyond.max(axis=0), 0)


def ranges(regions, place, angles, reach=6.0):
    directions, found = np.array([np.cos(angles), np.sin(angles)]) + 1e-12, np.full(len(angles), np.inf)
    for region in regions:
        if region["shape"] == "circle":
            offset = region["center"] - place
            along = offset @ directions
            chord = along**2 - offset @ offset + region["radius"] ** 2
            entry, leaving = along - np.sqrt(np.abs(chord)), np.where(chord > 0, np.inf, -np.inf)
        else:
            crossings = (np.array([region["x"], region["y"]]).T - place)[:, :, None] / directions
            entry, leaving = crossings.min(axis=0).max(axis=0), crossings.max(axis=0).min(axis=0)
        found = np.where((entry > 0) & (entry < leaving), np.minimum(found, entry), found)
    return np.where(found < reach, found, np.inf)


class Laser(NamedTuple):
    """With the habits of real drivers."""

    beams: np.ndarray = BEAMS
    reach: float = 6.0
    least: float = 0.0
    too_near: float = -np.inf  # what it sends for that
    too_far: float = np.inf
    every: int = 1  # ticks
    ghosts: float = 0.0  # the share of the beams toward the east that sunlight cuts short
    blinded: tuple = (np.inf, 0.0, np.nan)  # from this time on, within this angle of the heading, it sends this

    def ranges(self, solid, place, heading, t, rng):
        found = ranges(solid, place, heading + self.beams, self.reach) + 0.005 * rng.normal(size=len(self.beams))
        if self.ghosts:
            dazzled = (np.cos(heading + self.beams) > 0.7) & (rng.random(len(found)) < self.ghosts)
            found = np.where(dazzled, np.minimum(found, rng.uniform(0.3, 2.5, len(found))), found)
        found = np.where(found < self.least, self.too_near, np.where(found == np.inf, self.too_far, found))
        since, angle, code = self.blinded
        return np.where((t >= since) & (np.abs(self.beams) <= angle), code, found)


def run(
    controller,
    document,
    x0,
    seed=0,
    *,
    solid=None,
    truth=None,
    seconds=None,
    points=None,
    early=False,
    laser=None,
    specs=None,
):
    """`solid(t)` lists what a `laser` sees. `truth` overrides the disturbance, and may add `alpha`, `dead_band`, and
    the times between which the base is `held`. `specs` are missions by the tick at which they are sent."""
    laser, specs, first = laser or Laser(), specs or {}, 0
    model, dt, rng = document["robot"].get("model", "unicycle"), controller.dt, np.random.default_rng(seed)
    real = dict.fromkeys(("delay", "lag"), 0.0) | document.get("disturbance", {}) | (truth or {})
    kinds = ["position", "position", "heading" if model == "unicycle" else "speed", "speed"][: len(x0)]
    noise, bias = (np.array([real.get(f"{it}_{part}", 0.0) for it in kinds]) for part in ("noise", "bias"))
    gain, h = rng.uniform(*real.get("input_gain", [1, 1]), 2), dt / SUBSTEPS
    x, acting, wander = np.array(x0, dtype=float), np.zeros(2), bias * rng.normal(size=len(x0))
    queue, states, steps = deque([np.zeros(2)] * round(real["delay"] / h)), [x], []
    speeds = deque([x[-1]], maxlen=real.get("averaged", 1))
    controller.reset(x + wander, **({"spec": specs[0]} if 0 in specs else {}))
    for tick in count():
        if tick >= round(seconds / dt if seconds else first + controller.horizon / dt):
            break
        t, kept = tick * dt, np.exp(-dt / 10)
        wander = kept * wander + np.sqrt(1 - kept**2) * bias * rng.normal(size=len(x))
        seen = np.array([*x[:-1], np.mean(speeds)]) + wander + noise * rng.normal(size=len(x))
        if tick and tick in specs:
            with suppress(FeasibnError):
                controller.reset(seen, spec=specs[tick])
                first = tick
        scan = None
        if solid and tick % laser.every == 0:
            true, believed = (x[2], seen[2]) if model == "unicycle" else (0.0, 0.0)
            found = real.get("garble", lambda it: it)(laser.ranges(solid(t), x[:2], true, t, rng))
            scan = Scan(seen[:2], believed + laser.beams, found, laser.reach, laser.least)
        steps.append(controller.step(seen, (tick - first) * dt, points(x) if points else None, scan))
        for _ in range(SUBSTEPS):
            queue.append(gain * steps[-1].u)
            wanted = queue.popleft()
            if real.get("dead_band") and abs(wanted[0]) < 0.2:
                wanted[0] = 0.0
            change = (wanted - acting) * (1 - np.exp(-h / real["lag"]) if real["lag"] else 1)
            most = np.array([real.get("alpha", np.inf) * h, np.inf])
            acting = acting + change.clip(-most, most)
            moving = x + h * RATES[model](x + h / 2 * RATES[model](x, acting), acting)
            if real.get("dead_band") and abs(x[3]) < 0.04:
                moving[:2] = x[:2]
            if "held" in real and real["held"][0] <= t < real["held"][1]:
                moving = np.array([*x[:3], 0.0])
            states.append(x := moving)
            speeds.append(x[-1])
        if early and steps[-1].finished and tick >= max(specs, default=0):
            break
    return Run(np.arange(len(states)) * h, np.array(states).T, steps, first * dt)


def text(formula):
    """A formula is a region's name, or a tuple: ("not", name), ("and" or "or", ...), ("F" or "G", a, b, operand),
    ("U", a, b, left, right), or ("slow", the most speed)."""
    if isinstance(formula, str):
        return formula
    kind, *rest = formula
    if kind in ("and", "or"):
        return "(" + f" {kind} ".join(map(text, rest)) + ")"
    if kind == "slow":
        return f"v <= {rest[0]}"
    if kind == "U":
        return f"({text(rest[2])} U[{rest[0]},{rest[1]}] {text(rest[3])})"
    return f"(not {rest[0]})" if kind == "not" else f"({kind}[{rest[0]},{rest[1]}] {text(rest[2])})"


def holds(formula, document, motion):
    """At each sample, by the definition. After the last, the robot stays where it is."""
    regions, radius, h = document["regions"], document["robot"].get("radius", 0.0), motion.times[1]
    if isinstance(formula, str):
        return depth(regions[formula], motion.x, motion.times) > 0
    kind, *rest = formula
    if kind == "slow":
        return motion.x[3] <= rest[0]
    if kind == "not":
        return depth(regions[rest[0]], motion.x, motion.times) < -radius
    if kind in ("and", "or"):
        return (np.all if kind == "and" else np.any)([holds(it, document, motion) for it in rest], axis=0)
    first, last = round(rest[0] / h), round(rest[1] / h)
    *left, right = (np.pad(holds(it, document, motion), (0, last), "edge") for it in rest[2:])
    windows = [right[now + first : now + last + 1] for now in range(len(motion.times))]
    if kind == "U":
        guarded = (np.logical_and.accumulate(np.r_[True, left[0][now : now + last]]) for now in range(len(windows)))
        windows = [window & guard[first:] for window, guard in zip(windows, guarded, strict=True)]
    return np.array([it.all() if kind == "G" else it.any() for it in windows])
