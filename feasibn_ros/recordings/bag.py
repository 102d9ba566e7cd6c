"""From a bag's messages to samples in the mission's frame and on the mission's clock."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.geometry.frames import Pose, planar_pose, seconds_of
from feasibn_ros.geometry.fusion import Fusion
from feasibn_ros.geometry.transforms import MissingTransform, Transforms, frame_name
from feasibn_ros.mission.mission import Mission
from feasibn_ros.recordings.bag_files import ODOMETRY, POSES, TF, read_bag_files
from feasibn_ros.recordings.clocks import RECORDER, choose_times
from feasibn_ros.recordings.samples import Choices, Samples, Source, only_topic
from feasibn_ros.recordings.signals import in_bag
from feasibn_ros.recordings.storage import Message

_NOT_THE_ROBOT = ("mission_start", "goal_pose", "initialpose", "goal", "goal_update")  # pose topics
_DRIFT = 0.1  # m or rad between the odometry's topic and TF, that is worth a warning
_SAME_CLOCK = 86_400.0  # s within which a stamp and the recorder's time are taken to be of one clock


def read_bag(path: Path, mission: Mission, choices: Choices, source: Source) -> Samples:
    topics, lost_start = read_bag_files(path, source, [it.topic for it in mission.sources.values()])
    poses = sorted(name for name, it in topics.items() if it[0].kind in POSES and _leaf(name) not in _NOT_THE_ROBOT)
    odometry = sorted(name for name, it in topics.items() if it[0].kind == ODOMETRY)
    source.topic = topic = only_topic(odometry + poses if choices.topic or not odometry else odometry, choices.topic)
    track = _Track(topics[topic], choices, source)
    tree = _transforms(topics, topic, source)
    if topic in odometry:
        track.fuse(tree, source)
    starts = _own(topics, "mission_start", topic, odometry, source)
    run = [it for it in starts if _stamp(it) == _stamp(starts[-1])]
    if len(run) < len(starts):
        source.warn(f"it holds {len({*map(_stamp, starts)})} runs, and the last is judged")
    if run:
        _compare_specs(_own(topics, "running_mission", topic, odometry, Source()), mission, source)

    if run and not choices.frame and _frame(run[0]) in ("", track.frame):
        source.frame = f"the mission's, as {run[0].topic} places it in {track.frame}"
        origins = _latest([it.recorded for it in run], [planar_pose(it.data.pose) for it in run], track.recorded)
    else:
        localisers = [topics[it] for it in poses if it != topic and topic.startswith(_namespace(it))]
        origins = _origins(track, tree, localisers, mission, choices, source)

    epoch, since = track.times.min(), "the first sample"
    if run:
        is_stamp_usable = source.clock != RECORDER or abs(_stamp(run[0]) - epoch) < _SAME_CLOCK
        epoch, since = (is_stamp_usable and _stamp(run[0])) or run[0].recorded * 1e-9, run[0].topic
    elif lost_start:
        epoch, since = epoch - (track.recorded[0] - lost_start) * 1e-9, "the start of the recording"
    source.clock += f", from {since}"
    labels = [f"message {number + 1} on {topic}" for number in range(len(origins))]
    times = track.times - epoch
    heard = {name: in_bag(topics, it, _namespace(topic), track.recorded, times) for name, it in mission.sources.items()}
    return Samples(times, track.columns(origins), labels, {name: it for name, it in heard.items() if it})


class _Track:
    """The messages of the chosen topic."""

    def __init__(self, messages: list[Message], choices: Choices, source: Source) -> None:
        self.messages = messages
        self.poses = [planar_pose(_pose(it)) for it in messages]
        if broken := [number for number, it in enumerate(self.poses, 1) if not math.isfinite(sum(it))]:
            raise InputError(f"message {broken[0]} on {source.topic} holds a NaN, an infinity or no orientation")
        frames = sorted({*map(_frame, messages)} - {""})
        if len(frames) > 1:
            raise InputError(f"{source.topic} mixes the frames {', '.join(frames)}; has it two publishers?")
        self.frame = frames[0] if frames else "odom"
        self.recorded = np.array([it.recorded for it in messages])
        stamps = np.array([*map(_stamp, messages)])
        self.times = choose_times(stamps, self.recorded * 1e-9, np.array(self.poses).T, choices.clock, source)

    def fuse(self, tree: Transforms, source: Source) -> None:
        """Take the poses from TF, where that has them. They are odometry's."""
        fusion, own = Fusion(tree), self.poses
        self.poses = [fusion.pose(it.data, time) for it, time in zip(self.messages, self.times, strict=True)]
        if (drift := max(max(it.gap(other)) for it, other in zip(own, self.poses, strict=True))) > _DRIFT:
            source.warn(f"the pose is TF's, from which {source.topic} differs by up to {drift:.2f} m or rad")

    def columns(self, origins: list[Pose]) -> dict[str, np.ndarray]:
        """`origins` are of the mission's frame in the track's, at each sample."""
        x, y, theta = np.array([at.inverse().then(it) for at, it in zip(origins, self.poses, strict=True)]).T
        columns = {"x": x, "y": y, "theta": theta, "z": np.array([_pose(it).position.z for it in self.messages])}
        if self.messages[0].kind == ODOMETRY:
            twists = (it.data.twist.twist for it in self.messages)
            v, sideways, vz, omega = np.array(
                [(it.linear.x, it.linear.y, it.linear.z, it.angular.z) for it in twists]
            ).T
            velocity = (v + 1j * sideways) * np.exp(1j * theta)
            columns |= {"v": v, "vx": velocity.real, "vy": velocity.imag, "vz": vz, "omega": omega}
        return columns


def _origins(
    track: _Track, tree: Transforms, localisers: list[list[Message]], mission: Mission, choices: Choices, source: Source
) -> list[Pose]:
    by_tf = {it for it in tree.frames if tree.connects(it, track.frame)}
    by_topic = {_frame(it[0]): it for it in reversed(localisers)}
    known = sorted((by_tf | by_topic.keys() | {track.frame}) - {""})
    frame = frame_name(choices.frame) if choices.frame else _default_frame(track.frame, known, mission, source)
    if frame not in known:
        raise InputError(f"nothing in it leads from '{track.frame}' to '{frame}'; --frame may be {', '.join(known)}")
    source.frame = frame
    if frame == track.frame:
        return [Pose()] * len(track.poses)
    if frame in by_tf:
        source.frame += ", through TF"
        return [_placed(tree, frame, track.frame, it) for it in track.times]
    if len(rivals := [it[0].topic for it in localisers if _frame(it[0]) == frame]) > 1:
        raise InputError(f"{' and '.join(rivals)} both give a pose in '{frame}'; choose one with --topic")

    fixes = by_topic[frame]
    source.frame += f", through {fixes[0].topic}"
    by_recorder = source.clock == RECORDER
    times = [it.recorded * 1e-9 if by_recorder else _stamp(it) for it in fixes]
    x, y, yaw = np.array(track.poses).T
    then = zip(*(np.interp(times, track.times, it).tolist() for it in (x, y, np.unwrap(yaw))), strict=True)
    origins = [Pose(*here).then(planar_pose(_pose(it)).inverse()) for here, it in zip(then, fixes, strict=True)]
    return _latest(times, origins, track.times)


def _default_frame(own: str, known: list[str], mission: Mission, source: Source) -> str:
    maps = [it for it in known if _leaf(it).lower() == "map"]
    if own in maps or not (maps or mission.is_on_a_map):
        return own
    if mission.is_on_a_map and len(maps) > 1:
        raise InputError(f"it has the frames {', '.join(maps)}; say which is the mission's with --frame")
    if mission.is_on_a_map and maps:
        return maps[0]
    if mission.is_on_a_map:
        source.warn(f"the mission is on a map, but nothing leads from '{own}' to a frame 'map'; --frame names another")
    else:
        source.warn(f"it is judged in '{own}', though the bag also has '{maps[0]}'; --frame {maps[0]} uses that")
    return own


def _transforms(topics: dict[str, list[Message]], topic: str, source: Source) -> Transforms:
    tree = Transforms()
    for leaf in ("tf", "tf_static"):
        for name in sorted((it for it in topics if _leaf(it) == leaf and topic.startswith(_namespace(it))), key=len):
            for message in (it for it in topics[name] if it.kind == TF):
                for transform in message.data.transforms:
                    is_unstamped = source.clock == RECORDER or not seconds_of(transform.header.stamp)
                    tree.add(transform, leaf == "tf_static", message.recorded * 1e-9 if is_unstamped else None)
    return tree


def _placed(tree: Transforms, frame: str, parent: str, time: float) -> Pose:
    """Unknown before the localiser began."""
    with suppress(MissingTransform):
        return tree.place(frame, parent, time, math.inf).pose
    return Pose(math.nan, math.nan, math.nan)


def _own(topics: dict[str, list[Message]], leaf: str, topic: str, odometry: list[str], source: Source) -> list[Message]:
    """The controller's topic that goes with this robot's: in its namespace, and not beside another's odometry."""
    found = sorted((it for it in topics if _leaf(it) == leaf), key=len, reverse=True)
    for name in found:
        space = _namespace(name)
        is_anothers = space != _namespace(topic) and f"{space}odom" in odometry
        if topic.startswith(space) and not is_anothers:
            return topics[name]
    # Beside Nav2, the controller of the only robot has a namespace within the robot's.
    if len(found) == len(odometry) == 1 and found[0].startswith(_namespace(topic)):
        return topics[found[0]]
    if found:
        source.warn(f"{found[0]} is not in the namespace of {topic}, and is ignored")
    return []


def _compare_specs(announcements: list[Message], mission: Mission, source: Source) -> None:
    with suppress(IndexError, ValueError, KeyError, TypeError, AttributeError):
        if (spec := json.loads(announcements[-1].data.data)["spec"]) and " ".join(spec.split()) != mission.spec:
            source.warn(f"the robot was running '{spec}', which is not this file's spec")


def _latest(times: Any, values: list[Pose], wanted: np.ndarray) -> list[Pose]:
    """At each wanted time, the last value up to then, or else the first."""
    return [values[max(it - 1, 0)] for it in np.searchsorted(times, wanted, side="right")]


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _namespace(topic: str) -> str:
    return topic.removesuffix(_leaf(topic))


def _stamp(message: Message) -> float:
    return seconds_of(message.data.header.stamp)


def _frame(message: Message) -> str:
    return frame_name(message.data.header.frame_id)


def _pose(message: Message) -> Any:
    return getattr(message.data.pose, "pose", message.data.pose)
