import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from feasibn_ros import InputError
from feasibn_ros.recordings.traces import read_trace

from support import ERRAND, HOLONOMIC, mission_of

MISSION = mission_of(HOLONOMIC)
CLEAN = "t,x,y,vx,vy\n0.0,0.5,1.5,1.0,0.0\n0.1,0.6,1.5,1.0,0.0\n0.2,0.7,1.5,1.0,0.0\n"


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "é run.csv").write_bytes(text.encode(encoding))
    return read_trace(path, MISSION)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        ("Essai n° 3\n\n" + CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        (CLEAN.upper().replace(",", ", ").replace("\n", "\n\n") + ",,,,\n", "utf-8"),
        (
            "".join(f"{note},{line},\n" for note, line in zip(["note", "a", '"b,c"', ""], CLEAN.split(), strict=True)),
            "utf-8",
        ),
        (CLEAN.replace("\n0.", "\n1766000000.").replace("t,x", "# Time (s),x [m]"), "utf-8"),
        (CLEAN.replace("1.5", '"1,5"').replace("0.1", "1e-1"), "utf-8"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    messy, clean = read(tmp_path, text, encoding), read(tmp_path, CLEAN)
    assert messy.times == pytest.approx(clean.times, abs=1e-6)
    assert np.array_equal(messy.x[:2], clean.x[:2])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.6", "NaN", "row 3: x is 'NaN'"),
        ("0.6", "", "row 3: x is ''"),
        ("0.1,", "#N/A,", "row 3: t is '#N/A'"),
        ("0.2,", "0.05,", "row 4: its time is not after"),
        (",y", ",why", "the column 'y' is missing"),
        (",x", ",x (mm)", "SI units"),
        ("0.6", "0,6", "row 3: has 6 cells"),
        (CLEAN, "t,x,y\n", "no samples"),
    ],
)
def test_bad_traces_name_the_row(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, CLEAN.replace(old, new))


def test_a_wrapped_heading_is_unwrapped_and_unneeded_columns_are_not_read(tmp_path):
    (tmp_path / "run.csv").write_text("t,theta,v\n0,3.1,\n1,-3.1,\n")
    trace = read_trace(tmp_path / "run.csv", mission_of(ERRAND | {"spec": "F[0,1] theta > 3.15"}))
    assert trace.x[2] == pytest.approx([3.1, 2 * np.pi - 3.1])


@given(st.integers(0, len(CLEAN)), st.integers(0, 5), st.text(max_size=4))
def test_any_damage_gives_a_trace_or_our_error(tmp_path, at, lost, junk):
    with contextlib.suppress(InputError):
        assert np.isfinite(read(tmp_path, CLEAN[:at] + junk + CLEAN[at + lost :]).x[:2]).all()


@pytest.mark.parametrize("storage", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def test_a_bag_is_read_in_the_missions_frame_and_time(tmp_path, storage):
    store = get_typestore(Stores.ROS2_JAZZY)

    def make(kind, *values):
        return store.types[kind.replace("/", "/msg/")](*values)

    def stamped(seconds):
        return make("std_msgs/Header", make("builtin_interfaces/Time", seconds, 0), "odom")

    def facing_north(x, y):
        return make(
            "geometry_msgs/Pose",
            make("geometry_msgs/Point", x, y, 0),
            make("geometry_msgs/Quaternion", 0, 0, 0.5**0.5, 0.5**0.5),
        )

    twist = make("geometry_msgs/Twist", make("geometry_msgs/Vector3", 1, 0, 0), make("geometry_msgs/Vector3", 0, 0, 0))
    messages = [("/r1/mission_start", make("geometry_msgs/PoseStamped", stamped(101), facing_north(5, 5)))]
    for second in range(4):
        pose = make("geometry_msgs/PoseWithCovariance", facing_north(5, 4 + second), np.zeros(36))
        velocity = make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
        messages.append(("/r1/odom", make("nav_msgs/Odometry", stamped(100 + second), "base_link", pose, velocity)))
    with Writer(tmp_path / "bag", version=8, storage_plugin=storage) as writer:
        topics = {
            topic: writer.add_connection(topic, it.__msgtype__, typestore=store) for topic, it in dict(messages).items()
        }
        for count, (topic, message) in enumerate(messages):
            writer.write(topics[topic], count, store.serialize_cdr(message, message.__msgtype__))
    for path in (tmp_path / "bag", *(tmp_path / "bag").iterdir()):
        times, x, *_ = read_trace(path, MISSION)
        assert times.tolist() == [0, 1, 2]
        assert pytest.approx(np.array([[0, 0, 1, 0], [1, 0, 1, 0], [2, 0, 1, 0]])) == x.T
