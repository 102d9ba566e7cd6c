"""A recorded run as times and states, in which what was not recorded stands as unknown."""

from collections.abc import Mapping
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.geometry.transforms import frame_name
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.verdict import MAX_GAP
from feasibn_ros.recordings.bag import read_bag
from feasibn_ros.recordings.bag_files import is_bag
from feasibn_ros.recordings.clocks import MOST_ALIKE, longest_standstill
from feasibn_ros.recordings.samples import Choices, Samples, Source
from feasibn_ros.recordings.text import read_text_trace
from feasibn_ros.stl.formula import Compare, InRegion, Literal, literals, signals_of
from feasibn_ros.stl.robustness import STAMP_TOLERANCE

_DROP_OUT = 5  # times the usual spacing, if that is also more than MAX_GAP
_LATE_START = 2.5  # times the usual spacing, within which the first sample also stands for t = 0
_UNKNOWNS = 8  # samples that stand for a drop-out


class Trace(NamedTuple):
    times: np.ndarray  # s from the mission's start
    x: np.ndarray  # (states, samples); may be NaN for a state that the formula does not need
    known: np.ndarray  # whether each sample was recorded
    source: Source
    heard: Mapping[str, np.ndarray] = {}  # the signals that it holds, at the same times

    def signals(self, mission: Mission) -> dict[Literal, np.ndarray]:
        """NaN where nothing is known."""
        signals = {it: np.full(len(self.times), np.nan) for it in literals(mission.formula)}
        for literal, values in mission.signals(self.x[:, self.known], self.times[self.known]).items():
            signals[literal][self.known] = values
        return signals


def read_trace(
    path: Path, mission: Mission, topic: str | None = None, frame: str | None = None, clock: str | None = None
) -> Trace:
    if not path.exists():
        raise InputError(f"{path}: no such file")
    choices, source, needed = Choices(topic, frame, clock), Source(), _needed_states(mission)
    try:
        if is_bag(path):
            samples = read_bag(path, mission, choices, source)
        else:
            samples = read_text_trace(path, needed, mission.sources, choices, source)
            _check_frame(mission, choices, source)
        return _with_signals(_trace(samples, mission, needed, source), samples, mission)
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _with_signals(trace: Trace, samples: Samples, mission: Mission) -> Trace:
    for name in dict.fromkeys(it.name for it in signals_of(mission.formula) if it.name not in samples.signals):
        trace.source.warn(f"it does not hold the signal '{name}', so what hangs on that is undecided")
    if not samples.signals:
        return trace
    changes = np.concatenate([it.times[1:][np.diff(it.values) != 0] for it in samples.signals.values()])
    trace = _with_samples_at(trace, np.setdiff1d(changes[(changes > 0) & (changes < trace.times[-1])], trace.times))
    heard = {name: it.at(trace.times, mission.sources[name].timeout) for name, it in samples.signals.items()}
    return trace._replace(heard=heard)


def _with_samples_at(trace: Trace, times: np.ndarray) -> Trace:
    """So that a pulse between two samples is not lost. The robot is taken to be where it last was."""
    places = np.searchsorted(trace.times, times)
    x, known = (
        np.insert(trace.x, places, trace.x[:, places - 1], 1),
        np.insert(trace.known, places, trace.known[places - 1]),
    )
    return Trace(np.insert(trace.times, places, times), x, known, trace.source)


def _needed_states(mission: Mission) -> set[str]:
    parts = literals(mission.formula)
    needed = {it.state for it in parts if isinstance(it, Compare)}
    if regions := [it for it in parts if isinstance(it, InRegion)]:
        needed |= {*mission.model.position}
    if mission.robot.footprint and not all(it.inside for it in regions):
        needed.add(str(mission.model.heading))
    return needed


def _check_frame(mission: Mission, choices: Choices, source: Source) -> None:
    """A text file has no TF to lead to another."""
    if choices.frame and source.frame and frame_name(choices.frame) != source.frame:
        raise InputError(f"it is in the frame '{source.frame}', and holds no transform to '{choices.frame}'")
    if mission.is_on_a_map and not choices.frame and source.frame and not source.frame.lower().endswith("map"):
        source.warn(f"the mission is on a map, but this is in '{source.frame}'; score the bag or the localiser's topic")


def _trace(samples: Samples, mission: Mission, needed: set[str], source: Source) -> Trace:
    model = mission.model
    if missing := sorted(needed - samples.columns.keys()):
        raise InputError(f"{source.topic or 'it'} does not give the state '{missing[0]}', which the formula needs")
    order = np.argsort(samples.times, kind="stable")
    blank = np.full(len(order), np.nan)
    times = samples.times[order]
    x = np.array([samples.columns.get(it, blank)[order] for it in model.states])
    if longest_standstill(times, x) > MOST_ALIKE:
        row = samples.labels[order[(np.diff(times) == 0).argmax() + 1]]
        raise InputError(f"{row}: its time is not after the one before, and the clock stands still for several samples")
    known = np.isfinite(x[[it in needed for it in model.states]]).all(axis=0)
    if not known.all():
        first = samples.labels[order[known.argmin()]]
        source.warn(f"{(~known).sum()} of {len(known)} samples cannot be placed, from {first} on")
    if model.heading in needed:  # Recorders wrap it; a mission counts it on from the start set.
        index, counted = model.states.index(str(model.heading)), known & (times >= 0)
        x[index, counted] = np.unwrap([mission.middle[index], *x[index, counted]])[1:]
    if not (known & (times >= 0)).any():
        raise InputError("holds no samples from the mission's start on")
    return _with_unknowns(Trace(times, x, known, source))


def _with_unknowns(trace: Trace) -> Trace:
    """From t = 0 on, with unknown samples in each drop-out, and before a recording that began late."""
    steps = np.diff(trace.times)
    usual = float(median_low(steps[steps > 0])) if (steps > 0).any() else 0.0
    running = trace.times > -STAMP_TOLERANCE
    times, x, known = trace.times[running].clip(0), trace.x[:, running], trace.known[running]
    is_drop_out = max(MAX_GAP, _DROP_OUT * usual) + STAMP_TOLERANCE
    gaps = [(times[it], times[it + 1]) for it in np.flatnonzero(np.diff(times) > is_drop_out)]
    for start, end in gaps[:3]:
        trace.source.warn(f"nothing was recorded from {start:.6g} to {end:.6g} s")
    unknown = [np.linspace(start + usual, end - usual, _UNKNOWNS) for start, end in gaps]
    if times[0] > max(_LATE_START * usual, STAMP_TOLERANCE) and (running.all() or times[0] > is_drop_out):
        trace.source.warn(f"the recording begins {times[0]:.6g} s into the mission")
        unknown.append(np.linspace(0, times[0] - usual, _UNKNOWNS))
    elif times[0] > STAMP_TOLERANCE:
        times, x, known = np.append(0.0, times), np.hstack([x[:, :1], x]), np.append(known[0], known)
    added = np.concatenate([[], *unknown])
    places = np.searchsorted(times, added)
    return Trace(
        np.insert(times, places, added), np.insert(x, places, np.nan, 1), np.insert(known, places, False), trace.source
    )
