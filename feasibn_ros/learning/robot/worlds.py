"""Made-up robots, streets, rooms and crowds, a batch at a time. Points of the plane are complex numbers.

Each robot begins near the origin, and its path is the real axis. Arrays begin with (runs,), after any axis of ticks.
"""

from typing import NamedTuple

import numpy as np

from feasibn_ros.mission.options import PersonalSpace
from feasibn_ros.models.traits import Range, Traits

SECONDS = 5.0  # of a run
PRELUDE = 0.8  # s before it, in which the tracker settles
_WALKERS = 12
_NOWHERE = 1e3j
_CLEAR_START = 1.2  # m
_POSTS = 3


class Crowd(NamedTuple):
    """(ticks, runs, walkers), from the start of the prelude. A walker who is absent is far away."""

    seen: np.ndarray  # where each is when a tick's scan is taken
    met: np.ndarray  # and when that tick's input acts
    velocities: np.ndarray
    avoidable: np.ndarray  # whether they have been about for long enough


class Walls(NamedTuple):
    """(runs, walls): segments with a thickness. A post is one of no length."""

    starts: np.ndarray
    spans: np.ndarray
    radii: np.ndarray

    def away(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (runs, points): the distance from the nearest wall, and the direction away from it."""
        offsets, spans = points[:, :, None] - self.starts[:, None], self.spans[:, None]
        offsets = offsets - spans * np.clip((offsets * spans.conj()).real / (np.abs(spans) ** 2 + 1e-9), 0, 1)
        distances = np.abs(offsets) - self.radii[:, None]
        nearest = np.take_along_axis(offsets, distances.argmin(axis=2)[..., None], 2)[..., 0]
        return distances.min(axis=2), nearest / (np.abs(nearest) + 1e-9)


class Worlds(NamedTuple):
    traits: Traits
    gains: np.ndarray  # (2, runs), of the inputs
    start: np.ndarray  # (4, runs)
    sight: np.ndarray  # m along the path to the point that the robot aims at
    allowed: np.ndarray  # m/s
    people: PersonalSpace
    courtesy: np.ndarray
    walls: Walls
    crowd: Crowd


def draw_worlds(served: Range, runs: int, rng: np.random.Generator) -> Worlds:
    def sometimes(share: float, other: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
        return np.where(rng.random(runs) < share, other, usual)

    traits = _draw_traits(served, runs, rng)
    allowed = traits.v * sometimes(0.3, rng.uniform(0.4, 1, runs), 1.0)
    heading = sometimes(0.1, rng.uniform(-np.pi, np.pi, runs), rng.normal(0, 0.4, runs))
    speed = sometimes(0.3, np.zeros(runs), allowed * rng.uniform(0.3, 1, runs))
    walls, indoors = _draw_walls(traits.radius, rng)
    aside = np.where(indoors, 0.0, rng.normal(0, 0.4, runs))
    return Worlds(
        traits=traits,
        gains=rng.uniform(0.88, 1.12, (2, runs)),
        start=np.array([0 * aside, aside, heading, speed]),
        sight=sometimes(0.4, rng.uniform(1.2, 4, runs), 4.0),
        allowed=allowed,
        people=PersonalSpace(
            room=sometimes(0.3, rng.uniform(0.2, 1, runs), PersonalSpace.room),  # type: ignore[arg-type]
            speed=sometimes(0.3, rng.uniform(0.2, 1.5, runs), PersonalSpace.speed),  # type: ignore[arg-type]
        ),
        courtesy=sometimes(0.25, rng.uniform(0.15, 1, runs) ** 2, rng.uniform(0.7, 1.6, runs)),
        walls=walls,
        crowd=_draw_crowd(traits, allowed, indoors, served.high.dt, rng),
    )


def _draw_traits(served: Range, runs: int, rng: np.random.Generator) -> Traits:
    low, high = served
    drawn = Traits(*rng.uniform(low, high, (runs, len(low))).T)

    def often(name: str) -> np.ndarray:
        """Small values are the hard ones, and the common ones."""
        return np.exp(rng.uniform(np.log(getattr(low, name)), np.log(getattr(high, name)), runs))

    backs, slews, couples = rng.random((3, runs)) < np.array([[0.7], [0.4], [0.3]])
    return drawn._replace(
        v=(drawn.v + often("v")) / 2,
        reverse=(drawn.v + low.v) / 2 * rng.uniform(0.1, 1, runs) * backs,
        omega=often("omega"),
        alpha=np.where(slews, np.sqrt(often("alpha") * often("alpha")), high.alpha),
        track=np.minimum(drawn.track, 2 * drawn.radius) * couples,
        dt=np.full(runs, high.dt),
    )


def _draw_walls(radius: np.ndarray, rng: np.random.Generator) -> tuple[Walls, np.ndarray]:
    """Corridors, doorways and clutter, none of which crosses the path; and which runs are in a corridor."""
    runs, sides = len(radius), np.array([1j, -1j])
    indoors, doorway = rng.random((2, runs, 1)) < np.array([0.3, 0.12])[:, None, None]
    clear = radius[:, None] + 0.15
    along = sides * (clear + rng.uniform(0.1, 1.8, (runs, 2))) - 10 + _NOWHERE * ~indoors
    jambs = sides * (clear + rng.uniform(0, 0.5, (runs, 2))) + rng.uniform(1, 4, (runs, 1)) + _NOWHERE * ~doorway
    shape = (runs, _POSTS)
    sizes = rng.uniform(0.05, 0.4, shape)
    posts = rng.uniform(1, 7, shape) + rng.choice(sides, shape) * (clear + sizes + rng.exponential(0.7, shape))
    posts += _NOWHERE * (rng.random(shape) > rng.uniform(-0.3, 0.9, (runs, 1)))
    spans = np.tile([40, 40, *(5 * sides), *[0] * _POSTS], (runs, 1))
    return Walls(np.hstack([along, jambs, posts]), spans, np.hstack([np.zeros((runs, 4)), sizes])), indoors[:, 0]


def _draw_crowd(traits: Traits, allowed: np.ndarray, indoors: np.ndarray, dt: float, rng: np.random.Generator) -> Crowd:
    """Walkers who do not see the robot. Each passes somewhere near where it might be, alone or beside another."""
    runs, prelude = len(allowed), round(PRELUDE / dt)
    ticks = prelude + round(SECONDS / dt) + 1
    times = (np.arange(ticks) - prelude)[:, None, None] * dt
    shape = (runs, _WALKERS)
    velocities = _draw_velocities(indoors, times, dt, rng)
    paths = np.cumsum(velocities, axis=0) * dt

    passes_at = rng.uniform(0.5, SECONDS + 1.5, shape)
    spread = rng.uniform(1.4, 2.8, (runs, 1))
    near = passes_at * allowed[:, None] * rng.uniform(0.4, 1, shape) + spread * _scatter(shape, rng)
    tick = np.minimum(prelude + (passes_at / dt).astype(int), ticks - 1)[None]
    beyond = np.maximum(passes_at - SECONDS, 0) * velocities[-1]
    paths += near - beyond - np.take_along_axis(paths, tick, 0)
    for walker in range(1, _WALKERS):
        joins = rng.random(runs) < 0.35
        ahead = np.exp(1j * np.angle(velocities[0, :, walker - 1]))
        beside = ahead * (1j * rng.uniform(0.55, 0.95, runs) + rng.normal(0, 0.25, runs))
        paths[:, joins, walker] = (paths[:, :, walker - 1] + beside)[:, joins]
        velocities[:, joins, walker] = velocities[:, joins, walker - 1]

    appears = np.where(rng.random(shape) < 0.15, rng.uniform(0, SECONDS, shape), -np.inf)
    exists = (np.arange(_WALKERS) < rng.integers(4, _WALKERS + 4, (runs, 1))) & (np.abs(paths[prelude]) > _CLEAR_START)
    paths += _NOWHERE * ~(exists & (times > appears))
    return Crowd(paths - velocities * traits.lateness[:, None], paths, velocities, times > appears + 1.2)


def _draw_velocities(indoors: np.ndarray, times: np.ndarray, dt: float, rng: np.random.Generator) -> np.ndarray:
    """Most go with or against one flow. All meander, and some turn, stop, set off or turn back."""
    runs = len(indoors)
    shape = (runs, _WALKERS)

    def some(share: float) -> np.ndarray:
        return rng.random(shape) < share

    def event(seconds: np.ndarray | float) -> np.ndarray:
        return np.clip((times - rng.uniform(0, SECONDS, shape)) / seconds, 0, 1)

    def meander() -> np.ndarray:
        """Of unit variance, and forgotten in about a second."""
        keep, values = np.exp(-dt), rng.normal(size=(len(times), *shape))
        for tick in range(1, len(times)):
            values[tick] = keep * values[tick - 1] + np.sqrt(1 - keep**2) * values[tick]
        return values

    flow = np.where(indoors | (rng.random(runs) < 0.35), 0.0, rng.uniform(0, np.pi, runs))[:, None]
    heading = np.where(
        some(0.8), flow + np.pi * some(0.5) + rng.normal(0, 0.2, shape), rng.uniform(0, 2 * np.pi, shape)
    )
    heading = heading + rng.exponential(0.12, shape) * np.cumsum(meander(), axis=0) * dt + 0.04 * meander()
    heading += some(0.12) * rng.normal(0, 0.9, shape) * event(rng.uniform(0.2, 1.5, shape))
    haste = rng.uniform(0.6, 1.7, (runs, 1))
    speed = np.where(some(0.1), rng.uniform(0, 0.5, shape), haste * rng.normal(1.2, 0.22, shape))
    speed = speed * (1 + 0.07 * meander()) * (1 - some(0.05) * event(0.8)) * (1 - some(0.05) * (1 - event(0.8)))
    turns_back = rng.random(shape) < np.where(indoors, 0.12, 0.02)[:, None]
    speed = speed * (1 - 2 * turns_back * event(rng.uniform(0.1, 1.2, shape)))
    return speed * np.exp(1j * heading)


def _scatter(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)
