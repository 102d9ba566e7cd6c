"""Checks of what a caller gives to `Controller`. Each raises InputError, or returns the form that is used inside."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feasibn_ros.errors import InputError, brief


def is_a_number(given: object) -> bool:
    return isinstance(given, (int, float, np.number)) and math.isfinite(given)


def column(given: ArrayLike, what: str, names: Sequence[str]) -> np.ndarray:
    def refusal(fault: str) -> InputError:
        return InputError(f"{what} must be {len(names)} numbers ({', '.join(names)}), not {fault}")

    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise refusal(f"{given!r:.80}") from None
    if values.shape != (len(names),):
        raise refusal(f"of shape {values.shape}")
    return values[:, None]


def points(obstacles: ArrayLike | None, dimension: int) -> np.ndarray:
    """(dimension, n): those that are finite."""
    try:
        found = np.asarray(() if obstacles is None else obstacles, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"obstacles must be an (n, {dimension}) array of points") from None
    if not found.size:
        return np.empty((dimension, 0))
    if found.ndim != 2 or found.shape[1] != dimension:
        raise InputError(f"obstacles must be an (n, {dimension}) array of points, not of shape {found.shape}")
    return found[np.isfinite(found).all(axis=1)].T


def messages(given: object, is_in_a_fleet: bool) -> list[bytes]:
    if given is None:
        return []
    found: list[Any] = list(given) if isinstance(given, Iterable) else [None]
    if not all(isinstance(it, (bytes, bytearray, memoryview)) for it in found):
        raise InputError(f"messages must be a list of bytes, as step.message gives them, not {brief(given)}")
    if found and not is_in_a_fleet:
        raise InputError("only a robot with a name takes messages: use Controller.for_mission(site, name=...)")
    return [bytes(it) for it in found]
