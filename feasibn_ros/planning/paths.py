"""From a graph's zigzag to a path that can be driven. Paths are (dimension, n), evenly spaced."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import ndimage

from feasibn_ros.planning.work import Work

Pricing = Callable[[np.ndarray], np.ndarray]  # the price of a metre at each point

_FEWEST_POINTS = 12
_SMOOTHING = (2, 4, 8, 4, 2, 1)  # points: the widths of the passes
_ROUNDING = (2, 4, 4, 2)  # likewise, for a path that must keep its course
_TOLERANCE = 0.25  # by which smoothing may raise the price of a point, as a share


def distances(points: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(points), axis=0))])


def resampled(points: np.ndarray, spacing: float) -> np.ndarray:
    along = distances(points)
    stations = np.linspace(0, along[-1], max(_FEWEST_POINTS, 2 + int(along[-1] / spacing)))
    return np.array([np.interp(stations, along, axis) for axis in points])


def tightened(points: np.ndarray, price: Pricing, spacing: float, cost: Callable[[int], float]) -> Work[np.ndarray]:
    """Cut corners, ease away from walls and round off, each only where the path gets no dearer."""
    points = resampled(points, spacing)
    span = points.shape[1] // 2
    while span > 3:
        yield cost(2 * points.shape[1])
        points = _straightened(points, price, span)
        span = span * 3 // 5
    points = resampled(points, spacing)
    for width in _SMOOTHING:
        yield cost(5 * points.shape[1])
        if len(points) == 2 and width < 8:
            points = _eased(points, price, spacing / 2, width)
        points = _rounded(points, price, width)
    return resampled(points, spacing)


def rounded(points: np.ndarray, price: Pricing, spacing: float) -> np.ndarray:
    points = resampled(points, spacing)
    for width in _ROUNDING:
        points = _rounded(points, price, width)
    return resampled(points, spacing)


def _straightened(points: np.ndarray, price: Pricing, span: int) -> np.ndarray:
    """Replace each stretch of `span` steps by its chord, if that is cheaper."""
    index = np.arange(points.shape[1])
    knots = np.append(index[:-1:span], index[-1])
    chords = np.array([np.interp(index, knots, axis[knots]) for axis in points])
    both = np.stack([points, chords], axis=1)
    prices = price(both.reshape(len(points), -1)).reshape(2, -1)
    steps = np.linalg.norm(np.diff(both), axis=0) * (prices[:, 1:] + prices[:, :-1])
    old, new = np.add.reduceat(steps, knots[:-1], axis=1)
    return np.where((new < old)[np.minimum(index // span, len(old) - 1)], chords, points)


def _eased(points: np.ndarray, price: Pricing, step: float, width: int) -> np.ndarray:
    """Move each point sideways, toward where it is cheaper."""
    ahead = np.gradient(_smooth(points, width), axis=1)
    left = np.array([-ahead[1], ahead[0]]) / np.maximum(np.hypot(*ahead), 1e-12)
    here, to_left, to_right = price(np.hstack([points, points + step * left, points - step * left])).reshape(3, -1)
    gain = np.clip(here - np.minimum(to_left, to_right), 0, None)
    pull = np.sign(to_right - to_left) * np.minimum(gain / (_TOLERANCE * here), 1.0)
    pull[[0, -1]] = 0.0
    return points + step * pull * left


def _rounded(points: np.ndarray, price: Pricing, width: int) -> np.ndarray:
    smooth = _smooth(points, width)
    old, new = price(np.hstack([points, smooth])).reshape(2, -1)
    harmed = 1.0 * (new > (1 + _TOLERANCE) * ndimage.maximum_filter1d(old, 3))
    held = ndimage.uniform_filter1d(ndimage.maximum_filter1d(harmed, 2 * width + 1), 2 * width + 1)
    return smooth + held * (points - smooth)


def _smooth(points: np.ndarray, width: int) -> np.ndarray:
    """The ends stay where they are."""
    index = np.arange(-4 * width, points.shape[1] + 4 * width)
    laps, rest = np.divmod(index, 2 * (last := points.shape[1] - 1))
    # The path goes on beyond each end as its own image through that end.
    mirrored = np.where(
        rest > last, 2 * points[:, -1:] - points[:, -abs(rest - last) - 1], points[:, rest % (last + 1)]
    )
    padded = mirrored + 2 * laps * (points[:, -1:] - points[:, :1])
    return np.array([np.convolve(axis, _bell(width), "valid") for axis in padded])


@cache
def _bell(width: int) -> np.ndarray:
    weights = np.exp(-0.5 * (np.arange(-4 * width, 4 * width + 1) / width) ** 2)
    return weights / weights.sum()
