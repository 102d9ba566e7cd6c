"""Which times to believe: the messages' own stamps, or those at which they were recorded."""

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.recordings.samples import Source

STAMPS, RECORDER = "the messages' stamps", "the recorder's times"
MOST_ALIKE = 3  # different samples that may share a time; more means that the clock stood still
_STEP = 1.0  # s by which the stamps may jump against the recorder's times
_USUAL = 5  # times the usual spacing, below which a step forward is no jump
_SAME_RATE = 0.1  # by which two clocks that both keep real time may differ


def longest_standstill(times: np.ndarray, values: np.ndarray) -> int:
    """The most samples in a row that share a time, not counting repeats. `values` are (columns, samples)."""
    changed = np.concatenate([[True], (np.diff(np.nan_to_num(values)) != 0).any(axis=0)])
    stretch = np.concatenate([[0], np.cumsum(np.diff(times) != 0)])
    return int(np.bincount(stretch, changed).max())


def choose_times(
    stamps: np.ndarray, recorded: np.ndarray | None, values: np.ndarray, wanted: str | None, source: Source
) -> np.ndarray:
    """In seconds. `recorded` are the recorder's times, where it kept any."""
    fault = None if wanted == "bag" else _fault(stamps, recorded, values, wanted)
    if fault and recorded is None:
        raise InputError(f"{fault}, and there is no other clock in it")
    if fault or wanted == "bag":
        if recorded is None:
            raise InputError("--clock bag: it does not hold the recorder's times")
        source.clock = RECORDER
        source.warnings += [f"{fault}, so {RECORDER} are used"] if fault else []
        return recorded

    source.clock = STAMPS
    given = _given(stamps)
    if not given.all():
        source.warn(f"{(~given).sum()} of {len(stamps)} stamps are zero, and are filled in from their neighbours")
        return _filled(stamps, given, recorded)
    if recorded is not None and abs(offset := np.median(stamps - recorded)) > _STEP:
        source.warn(
            f"the stamps are {abs(offset):.6g} s from {RECORDER}, as under simulated time or with clocks that are "
            "not in step; the stamps are used, and --clock bag uses the others"
        )
    return stamps


def _given(stamps: np.ndarray) -> np.ndarray:
    """Zero means no stamp, unless it is the first tick of a simulated clock."""
    given = stamps != 0
    if len(stamps) > 2 and 0 < stamps[1] <= _USUAL * np.median(np.diff(stamps)):
        given[0] = True
    return given


def _filled(stamps: np.ndarray, given: np.ndarray, recorded: np.ndarray | None) -> np.ndarray:
    if recorded is None:
        order = np.arange(len(stamps))
        recorded = order * np.median(np.diff(stamps[given]) / np.diff(order[given]))
    return np.where(given, stamps, recorded + np.interp(recorded, recorded[given], (stamps - recorded)[given]))


def _fault(stamps: np.ndarray, recorded: np.ndarray | None, values: np.ndarray, wanted: str | None) -> str | None:
    given = _given(stamps)
    if len(stamps) > 1 and given.sum() < 2:
        return "the stamps are zero"
    if len(stamps) > 1 and longest_standstill(stamps[given], values[:, given]) > MOST_ALIKE:
        return "the stamps are frozen"
    if recorded is None or wanted == "stamps" or given.sum() < 3:
        return None
    steps, recorded_steps = np.diff(stamps[given]), np.diff(recorded[given])
    usual = np.median(steps)
    jumps = (steps < -_STEP) | ((steps - recorded_steps > _STEP) & (steps > _USUAL * usual))
    if not jumps.any():
        return None
    fault = f"the stamps jump by {steps[jumps][0]:.6g} s"
    if abs(usual - np.median(recorded_steps)) > _SAME_RATE * usual:
        raise InputError(f"{fault}, and do not keep pace with {RECORDER}; choose with --clock stamps or --clock bag")
    return fault
