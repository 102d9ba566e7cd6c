"""Recorded runs, read from a CSV file or a rosbag as stamps and states."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.errors import InputError, brief, unknown
from feasibn_ros.files import read_text
from feasibn_ros.geometry.frames import Pose, planar_pose, state_from_odometry
from feasibn_ros.mission.mission import Mission
from feasibn_ros.stl.formula import Compare, InRegion, literals

MAX_BYTES = 2**28
_ROWS_BEFORE_HEADER = 20
_TIME_NAMES = ("t", "time", "stamp", "timestamp")
_LABEL = re.compile(r"[\s#%]*(.*?)\s*(?:[\[(](.*)[\])])?\s*", re.DOTALL)  # `x`, `# t`, `v (m/s)`
_COMMENT = re.compile(r"#(\s|#|$)")  # but not a spreadsheet's #N/A
_SI_UNITS = {"", "s", "sec", "seconds", "m", "rad", "m/s", "m/s2", "m/s^2", "m/s²", "rad/s"}


class Trace(NamedTuple):
    times: np.ndarray  # s from the first sample
    x: np.ndarray  # (states, samples); NaN for a column that the formula does not need


def read_trace(path: Path, mission: Mission, topic: str | None = None) -> Trace:
    if not path.exists():
        raise InputError(f"{path}: no such file")
    is_bag = path.is_dir() or path.suffix.lower() in (".mcap", ".db3", ".bag") or path.name == "metadata.yaml"
    labels, samples = _read_bag(path, mission, topic) if is_bag else _read_csv(path, mission)
    if not labels:
        raise InputError(f"{path}: holds no samples")
    times = samples[0] - samples[0, 0]
    if (backwards := np.diff(times) <= 0).any():
        raise InputError(f"{path}: {labels[backwards.argmax() + 1]}: its time is not after the one before")
    x = samples[1:]
    if mission.model.heading in _needed_states(
        mission
    ):  # Recorders wrap it; a mission counts it on from the start set.
        index = mission.model.states.index(str(mission.model.heading))
        x[index] = np.unwrap([mission.middle[index], *x[index]])[1:]
    return Trace(times, x)


def _needed_states(mission: Mission) -> set[str]:
    parts = literals(mission.formula)
    needed = {it.state for it in parts if isinstance(it, Compare)}
    return needed | set(mission.model.position if any(isinstance(it, InRegion) for it in parts) else ())


def _read_csv(path: Path, mission: Mission) -> tuple[list[str], np.ndarray]:
    lines = read_text(path, MAX_BYTES).split("\n")
    try:
        first, delimiter, columns = _find_header(path, lines, mission)
        reader = csv.reader(lines[first + 1 :], delimiter=delimiter, skipinitialspace=True)
        header = next(csv.reader([lines[first]], delimiter=delimiter, skipinitialspace=True))
        labels, samples = [], []
        for row in reader:
            if not any(cell.strip() for cell in row) or _COMMENT.match(row[0]) or row == header:
                continue
            labels.append(f"row {first + 1 + reader.line_num}")
            if any(cell.strip() for cell in row[len(header) :]):
                raise InputError(f"{path}: {labels[-1]}: has {len(row)} cells, but the header has {len(header)}")
            samples.append([_number(path, labels[-1], row, name, index) for name, index in columns.items()])
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}") from None
    return labels, np.array(samples).T


def _find_header(path: Path, lines: list[str], mission: Mission) -> tuple[int, str, dict[str, int | None]]:
    """The header's line, its delimiter, and the column of the time and of each state."""
    top = [(number, line) for number, line in enumerate(lines[:1000]) if line.strip(" ,;\t")][:_ROWS_BEFORE_HEADER]
    complaint = f"no header row with a column 't' and the states ({', '.join(mission.model.states)})"
    for (number, line), delimiter in ((entry, delimiter) for entry in top for delimiter in ",;\t |"):
        cells = [
            _LABEL.fullmatch(cell[:100])
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
        names = [match.group(1).lower() for match in cells if match]
        if (time := next((name for name in _TIME_NAMES if name in names), None)) is None:
            continue
        wanted = {"t": time} | {state: state.lower() for state in mission.model.states}
        if missing := sorted(state for state in _needed_states(mission) if wanted[state] not in names):
            complaint = f"row {number + 1}: the column '{missing[0]}' is missing from {brief(', '.join(names))}"
            continue
        columns = {
            key: names.index(name) if key in {"t", *_needed_states(mission)} else None for key, name in wanted.items()
        }
        for key, index in columns.items():
            unit = (match.group(2) or "") if index is not None and (match := cells[index]) else ""
            if (index is not None and names.count(wanted[key]) > 1) or unit.strip().lower() not in _SI_UNITS:
                fault = (
                    "is repeated"
                    if names.count(wanted[key]) > 1
                    else f"is in {brief(unit)}, but traces are in SI units"
                )
                raise InputError(f"{path}: row {number + 1}: the column '{key}' {fault}")
        return number, delimiter, columns
    raise InputError(f"{path}: {complaint}")


def _number(path: Path, label: str, row: list[str], name: str, index: int | None) -> float:
    if index is None:
        return math.nan
    cell = row[index].strip() if index < len(row) else ""
    try:
        number = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if not abs(number) < 1e11:
        hint = "; times are seconds" if name == "t" and math.isfinite(number) else ""
        raise InputError(f"{path}: {label}: {name} is {brief(cell)}, not a usable number{hint}")
    return number


def _read_bag(path: Path, mission: Mission, topic: str | None) -> tuple[list[str], np.ndarray]:
    """Odometry by its stamps. Where the bag has `mission_start`, the last one sets the mission's clock and frame."""
    odometry, starts = _bag_messages(path.parent if path.name == "metadata.yaml" else path, topic)
    epoch, origin = (_nanoseconds(starts[-1]), planar_pose(starts[-1].pose)) if starts else (None, Pose())
    labels, samples = [], list[list[float]]()
    for number, message in enumerate(odometry, start=1):
        epoch = _nanoseconds(message) if epoch is None else epoch
        sample = [(_nanoseconds(message) - epoch) * 1e-9, *state_from_odometry(mission.model, message, origin)]
        if (starts and sample[0] < 0) or (samples and sample[0] == samples[-1][0]):
            continue
        if not np.isfinite(sample).all():
            raise InputError(f"{path}: odometry message {number} holds a NaN, an infinity or no orientation")
        labels.append(f"odometry message {number}")
        samples.append(sample)
    return labels, np.array(samples).T


def _nanoseconds(message: Any) -> int:
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


def _bag_messages(path: Path, topic: str | None) -> tuple[list[Any], list[Any]]:
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:

            def messages(name: str) -> Iterator[Any]:
                if connections := [it for it in reader.connections if it.topic == name]:
                    yield from (reader.deserialize(data, it.msgtype) for it, _, data in reader.messages(connections))

            topics = sorted({it.topic for it in reader.connections if it.msgtype == "nav_msgs/msg/Odometry"})
            chosen = [it for it in topics if topic is None or it.strip("/") == topic.strip("/")]
            chosen = [it for it in chosen if it.endswith("/odom")] or chosen
            if len(chosen) != 1:
                cause = (
                    unknown("odometry topic", topic, topics)
                    if topic
                    else f"it has {len(topics)} odometry topics {topics}; choose one with --topic"
                )
                raise InputError(f"{path}: {cause}")
            starts = {it.topic for it in reader.connections if it.topic.endswith("mission_start")}
            beside = chosen[0].rpartition("/")[0] + "/mission_start"
            return list(messages(chosen[0])), list(messages(starts.pop() if len(starts) == 1 else beside))
    except InputError:
        raise
    except Exception as error:  # Each storage format's reader has errors of its own.
        raise InputError(f"{path}: not a readable rosbag: {error}") from None
