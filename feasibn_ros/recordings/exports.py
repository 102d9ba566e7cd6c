"""Messages as text: from `ros2 topic echo --csv`, `rostopic echo -p` and PlotJuggler."""

import re

import numpy as np

from feasibn_ros.errors import InputError
from feasibn_ros.geometry.frames import yaw_of
from feasibn_ros.geometry.transforms import frame_name
from feasibn_ros.recordings.clocks import RECORDER, choose_times
from feasibn_ros.recordings.samples import Choices, Samples, Source, only_topic
from feasibn_ros.recordings.table import Table, delimiters_for, number, rows_of

_POSITION = re.compile(r"(.*?)(?:[./]?pose)*[./]?position[./]x")  # with the topic before it
_POSE = [f"position.{it}" for it in "xyz"] + [f"orientation.{it}" for it in "xyzw"]
_TWIST = [f"{part}.{it}" for part in ("linear", "angular") for it in "xyz"]
_HEADER = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_COVARIANCE = ["covariance"] * 36
_ECHOES = [  # Odometry, PoseWithCovarianceStamped and PoseStamped
    [*_HEADER, "child_frame_id", *_POSE, *_COVARIANCE, *_TWIST, *_COVARIANCE],
    [*_HEADER, *_POSE, *_COVARIANCE],
    [*_HEADER, *_POSE],
]
_NANOSECONDS = 1e19  # the most that a time may read


def is_export(names: list[str]) -> bool:
    return any(map(_POSITION.fullmatch, names))


def echo_table(lines: list[str], source: Source) -> Table | None:
    """`ros2 topic echo --csv` writes no header, so the message is known by its number of fields."""
    for names in _ECHOES:

        def fits(row: list[str], width: int = len(names)) -> bool:
            return len(row) == width and (row[0].strip() + row[1].strip()).isdigit() and np.isnan(number(row[2]))

        for delimiter in delimiters_for(lines, 0, ",", fits):
            rows = list(rows_of(lines, delimiter))
            if skipped := [label for label, row in rows if not fits(row)]:
                source.warn(f"{len(skipped)} rows are not whole messages and are left out, from {skipped[0]} on")
            return Table(names, [""] * len(names), [it for it in rows if fits(it[1])])
    return None


def read_export(table: Table, choices: Choices, source: Source) -> Samples:
    topics = sorted({match[1] for it in table.names if (match := _POSITION.fullmatch(it))})
    topic = topics[0] if topics in ([""], ["field"]) else only_topic(topics, choices.topic)
    source.topic = None if topic in ("", "field") else topic
    table = _of_topic(table, topic)
    if not table.rows:
        raise InputError("holds no samples")
    has, read = set(table.names).issuperset, table.numbers

    columns = {axis: read(f"position.{axis}") for axis in "xyz" if has([f"position.{axis}"])}
    if has(_POSE[3:]):
        columns["theta"] = yaw_of(*map(read, _POSE[3:]))
    for state, name in (("v", "linear.x"), ("vz", "linear.z"), ("omega", "angular.z")):
        columns |= {state: read(name)} if has([name]) else {}
    if has(["linear.x", "linear.y"]) and "theta" in columns:
        velocity = (read("linear.x") + 1j * read("linear.y")) * np.exp(1j * columns["theta"])
        columns |= {"vx": velocity.real, "vy": velocity.imag}

    frames = sorted({frame_name(it) for it in table.cells("header.frame_id")} - {""}) if has(_HEADER[2:]) else []
    if len(frames) > 1:
        raise InputError(f"it mixes the frames {', '.join(frames[:5])}")
    source.frame = frames[0] if frames else None
    times = _times(table, np.array(list(columns.values())), choices, source)
    source.clock += ", from the first sample"
    return Samples(times - times.min(), columns, table.labels)


def _of_topic(table: Table, topic: str) -> Table:
    """Its fields under their short names. PlotJuggler leaves them blank in the rows of other topics."""

    def shortened(name: str) -> str:
        if not name.startswith((f"{topic}.", f"{topic}/") if topic else ""):
            return name if name in ("time", "__time") else ""
        return re.sub(r"^((pose|twist)\.)+", "", name.removeprefix(topic).replace("/", ".").strip("."))

    table = Table([*map(shortened, table.names)], table.units, table.rows, table.place)
    table.rows = [
        row
        for row, cell in zip(table.rows, table.cells("position.x"), strict=True)
        if cell or "__time" not in table.names
    ]
    return table


def _times(table: Table, values: np.ndarray, choices: Choices, source: Source) -> np.ndarray:
    names, recorded = table.names, None
    unit = 1.0 if "__time" in names else 1e-9  # `rostopic` counts nanoseconds.
    for name in {"time", "__time"} & {*names}:
        recorded = table.numbers(name, _NANOSECONDS) * unit
    if {*_HEADER[:2]} <= {*names}:
        stamps = table.numbers(_HEADER[0]) + 1e-9 * table.numbers(_HEADER[1])
    elif "header.stamp" in names:
        stamps = table.numbers("header.stamp", _NANOSECONDS) * unit
    elif recorded is None:
        raise InputError(f"{table.place}: there is no column for the time")
    else:
        source.clock = RECORDER
        return recorded
    return choose_times(stamps, recorded, values, choices.clock, source)
