"""The messages of a bag that say where the robot was. Each file is known by its first bytes, and not by metadata."""

import io
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from feasibn_ros.errors import InputError
from feasibn_ros.files import read_text
from feasibn_ros.recordings import mcap, sqlite
from feasibn_ros.recordings.samples import Source
from feasibn_ros.recordings.storage import ZSTD_MAGIC, CutShort, Message, unpacked

ODOMETRY, TF, TEXT = "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage", "std_msgs/msg/String"
POSES = ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped")
METADATA = "metadata.yaml"
_KINDS = (ODOMETRY, TF, TEXT, "tf/msg/tfMessage", *POSES)
_ROS_1 = b"#ROSBAG"
_PART = r"(.*?)(?:_(\d+))?\.(?:mcap|db3|bag)(?:\.zstd)?"
_DATED_PART = r"(\d+)_.*\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d\."  # Newer rosbag2 puts the number first, and the time last.
_METADATA_BYTES = 2**24


class Bag(NamedTuple):
    topics: dict[str, list[Message]]  # each in the order of recording
    lost_start: int | None  # ns at which the recording began, if its first file is missing


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.name.lower() == METADATA or bool(re.fullmatch(_PART, path.name, re.IGNORECASE))


def read_bag_files(path: Path, source: Source, signals: Sequence[str] = ()) -> Bag:
    """`signals` are more topics to read, of any standard type and in any namespace."""
    path = path.parent if path.name.lower() == METADATA else path
    files, lost_start = _files_in(path, source) if path.is_dir() else ([path], None)
    if not path.is_dir() and _number(path):
        source.warn(f"{path.name} is a later part of a split bag; give the folder to judge the whole run")
    topics = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        for file in files:
            try:
                for message in _messages(file, Path(scratch), signals):
                    topics[message.topic].append(message)
            except CutShort:
                source.warn(f"{file.name} is cut short or damaged: what is whole was read, and the rest is lost")
            except OSError as error:
                raise InputError(f"cannot read {file.name}: {error.strerror}") from None
    if not topics and source.warnings:
        raise InputError(f"not a readable rosbag: {source.warnings[-1]}")
    return Bag({name: sorted(it, key=lambda it: it.recorded) for name, it in topics.items()}, lost_start)


def _number(file: Path) -> int:
    if dated := re.match(_DATED_PART, file.name):
        return int(dated[1])
    match = re.fullmatch(_PART, file.name, re.IGNORECASE)
    return int(match[2]) if match and match[2] and len(match[2]) < 5 else 0


def _files_in(folder: Path, source: Source) -> tuple[list[Path], int | None]:
    found = sorted(it for it in folder.iterdir() if it.is_file() and re.fullmatch(_PART, it.name, re.IGNORECASE))
    parts = {it.name.removesuffix(".zstd"): it for it in found}  # A player may leave an unpacked copy beside each.
    if not parts:
        raise InputError("not a readable rosbag: the folder holds no .mcap, .db3 or .bag file")
    metadata = ""
    with suppress(InputError):
        metadata = read_text(folder / METADATA, _METADATA_BYTES)
    listed = dict.fromkeys(re.findall(r"([^\s/\\'\"\[,]+\.(?:mcap|db3))", metadata))
    if listed.keys() & parts.keys():
        missing, files = [it for it in listed if it not in parts], [parts[it] for it in listed if it in parts]
        files += [it for name, it in parts.items() if name not in listed and _number(it) > _number(files[-1])]
    else:
        source.warn(f"{METADATA} is missing or does not name the bag's files, so the files are read as they are")
        files = sorted(parts.values(), key=_number)
        if len({*map(_number, files)}) < len(files):
            raise InputError(f"the folder holds several recordings; give one of {', '.join(it.name for it in files)}")
        missing = [f"part {it}" for it in range(_number(files[-1])) if it not in map(_number, files)]
    if missing:
        source.warn(f"what was in {', '.join(missing[:5])} is lost")
    began = re.findall(r"nanoseconds_since_epoch: *(\d+)", metadata)
    return files, min(map(int, began)) if began and missing[:1] == [*listed][:1] != [] else None


def _messages(file: Path, scratch: Path, signals: Sequence[str]) -> Iterator[Message]:
    with file.open("rb") as stream:
        magic = stream.read(len(sqlite.MAGIC))
    if magic.startswith(ZSTD_MAGIC) and file.parent != scratch:
        with file.open("rb") as packed, (scratch / file.stem).open("wb") as plain, suppress(CutShort):
            plain.writelines(unpacked(packed, "zstd"))
        yield from _messages(scratch / file.stem, scratch, signals)
    elif magic.startswith(_ROS_1):
        yield from _read_ros_1(file, signals)
    elif magic.startswith(mcap.MAGIC):
        yield from _decoded(mcap.read_mcap(file), signals)
    elif magic == sqlite.MAGIC:
        yield from _decoded(sqlite.read_sqlite(file, partial(_is_wanted, signals), scratch), signals)
    else:
        raise CutShort


@cache
def _standard_types() -> Typestore:
    return get_typestore(Stores.ROS2_HUMBLE)


def _is_wanted(signals: Sequence[str], topic: str, kind: str) -> bool:
    if any(f"/{topic}".endswith(f"/{it.lstrip('/')}") for it in signals):
        return kind in _standard_types().types
    return kind in _KINDS and (kind != TEXT or topic.endswith("running_mission"))


def _decoded(messages: Iterator[Message], signals: Sequence[str]) -> Iterator[Message]:
    types = _standard_types()
    for message in (it for it in messages if _is_wanted(signals, it.topic, it.kind)):
        try:
            data = message.data
            data = b"".join(unpacked(io.BytesIO(data), "zstd")) if data.startswith(ZSTD_MAGIC) else data
            decoded = types.deserialize_cdr(data, message.kind)
        except Exception:  # A damaged message may fail in any way.
            raise CutShort from None
        yield message._replace(data=decoded)


def _read_ros_1(file: Path, signals: Sequence[str]) -> Iterator[Message]:
    try:
        with AnyReader([file]) as reader:
            wanted = [it for it in reader.connections if _is_wanted(signals, it.topic, it.msgtype)]
            for it, recorded, data in reader.messages(wanted) if wanted else ():
                kind = TF if it.msgtype.startswith("tf") else it.msgtype
                yield Message(it.topic, kind, recorded, reader.deserialize(data, it.msgtype))
    except Exception as error:  # Its reader has errors of many kinds.
        raise InputError(f"not a readable rosbag: {error}") from None
