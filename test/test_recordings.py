"""Recordings as people really have them."""

import json
import os
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import Reader, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from feasibn_ros.cli import main

FILES = Path(__file__).parent / "fixtures" / "files"
CASES = json.loads((FILES / "expected.json").read_text())
STORE = get_typestore(Stores.ROS2_JAZZY)
EPOCH = 1_750_000_000
TIMES = np.arange(0, 10.01, 0.02)


@pytest.fixture
def score(capsys, monkeypatch):
    monkeypatch.chdir(FILES)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments):
        main(["score", *map(str, arguments), "--json"])
        return json.loads(capsys.readouterr().out)

    return run


def write_bag(path, stamps, recorded, xs, storage=StoragePlugin.MCAP, compression=None, calls=()):
    def make(kind, *values):
        return STORE.types[kind.replace("/", "/msg/")](*values)

    still = make("geometry_msgs/Vector3", 0, 0, 0)
    twist = make("geometry_msgs/TwistWithCovariance", make("geometry_msgs/Twist", still, still), np.zeros(36))
    writer = Writer(path, version=8, storage_plugin=storage)
    if compression:
        modes = pytest.importorskip("rosbags.rosbag2")
        writer.set_compression(modes.CompressionMode[compression], modes.CompressionFormat.ZSTD)
    with writer:
        topic = writer.add_connection("/odom", "nav_msgs/msg/Odometry", typestore=STORE)
        for stamp, time, x in zip(stamps, recorded, xs, strict=True):
            header = make(
                "std_msgs/Header", make("builtin_interfaces/Time", *divmod(round(stamp * 1e9), 10**9)), "odom"
            )
            pose = make(
                "geometry_msgs/Pose", make("geometry_msgs/Point", x, 0, 0), make("geometry_msgs/Quaternion", 0, 0, 0, 1)
            )
            pose = make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
            message = make("nav_msgs/Odometry", header, "base_link", pose, twist)
            writer.write(topic, round(time * 1e9), STORE.serialize_cdr(message, message.__msgtype__))
        button = calls and writer.add_connection("/call", "std_msgs/msg/Bool", typestore=STORE)
        for time, is_on in calls:
            writer.write(button, round(time * 1e9), STORE.serialize_cdr(make("std_msgs/Bool", is_on), button.msgtype))
    return path


@pytest.mark.parametrize("name", CASES)
def test_each_case_has_its_right_result(score, name):
    case = CASES[name]
    result = score(case["mission"], case["trace"], *case["flags"])
    assert result["verdict"] == case["verdict"]
    assert result["robustness"] == pytest.approx(case.get("robustness", result["robustness"]))


def test_the_output_names_what_was_used_and_the_flag_that_changes_it(score):
    result = score("room.yaml", "nav2")
    assert (result["topic"], result["frame"]) == ("/odom", "map, through TF")
    assert "stamps" in result["clock"]
    assert score("room.yaml", "nav2", "--frame", "odom")["robustness"] != result["robustness"]
    assert "--frame may be map, odom" in score("room.yaml", "nav2", "--frame", "world")["error"]
    assert "--frame map" in score("limit.yaml", "nav2")["warnings"][0]


@pytest.mark.parametrize(
    ("stamps", "noticed"),
    [
        (EPOCH + 0 * TIMES, "frozen"),
        (EPOCH + np.minimum(TIMES, 0.4), "frozen"),
        (np.where(TIMES < 0.1, 5.0, EPOCH) + TIMES, "jump"),
        (np.where(TIMES < 0.1, 0.0, EPOCH + TIMES), "zero"),
        (50 + TIMES, "simulated time"),
    ],
)
def test_stamps_that_cannot_be_right_are_noticed(score, tmp_path, stamps, noticed):
    result = score("limit.yaml", write_bag(tmp_path / "bag", stamps, EPOCH + TIMES, 2 * TIMES))
    assert result["robustness"] == pytest.approx(-1)
    assert noticed in result["warnings"][0]


@pytest.mark.parametrize(
    ("storage", "compression"),
    [*product([StoragePlugin.MCAP, StoragePlugin.SQLITE3], [None, "FILE", "MESSAGE"]), (StoragePlugin.MCAP, "STORAGE")],
)
def test_a_bag_that_lost_its_end_gives_what_is_whole(score, tmp_path, storage, compression):
    times = np.arange(0, 10.001, 0.005)
    bag = write_bag(tmp_path / "bag", EPOCH + times, EPOCH + times, np.sin(times), storage, compression)
    assert score("long.yaml", bag)["verdict"] == "satisfied"
    (file,) = (it for it in bag.iterdir() if it.suffix != ".yaml")
    os.truncate(file, file.stat().st_size * 5 // 10)
    result = score("long.yaml", bag)
    assert (result["verdict"], score("limit.yaml", bag)["verdict"]) == ("undecided", "satisfied")
    assert "cut short" in result["warnings"][0]


@pytest.mark.parametrize(("lost", "verdict"), [(None, "satisfied"), (0, "undecided"), (1, "undecided")])
def test_a_split_bag_is_read_in_order_and_a_lost_part_is_never_a_pass(score, tmp_path, lost, verdict):
    (bag := tmp_path / "bag").mkdir()
    for number, times in enumerate(np.array_split(EPOCH + np.arange(0, 24, 0.1), 12)):
        part = write_bag(tmp_path / str(number), times, times, 0 * times)
        if number != lost:
            shutil.move(next(part.glob("*.mcap")), bag / f"bag_{number}.mcap")
    names = ", ".join(f"bag_{it}.mcap" for it in range(12))
    metadata = f"storage_identifier: ''\nrelative_file_paths: [{names}]\nnanoseconds_since_epoch: {EPOCH * 10**9}"
    (bag / "metadata.yaml").write_text(metadata)
    assert score("long.yaml", bag)["verdict"] == verdict


def test_a_newer_bags_files_are_put_in_order_by_their_names_alone(score, tmp_path):
    (bag := tmp_path / "bag").mkdir()
    for number, times in enumerate(np.array_split(EPOCH + np.arange(0, 24, 0.1), 12)):
        part = write_bag(tmp_path / str(number), times, times, 0 * times)
        shutil.move(next(part.glob("*.mcap")), bag / f"{number}_run_2026_01_02-10_30_{2 * number:02}.mcap")
    assert score("long.yaml", bag)["verdict"] == "satisfied"
    assert not any("later part" in it for it in score("long.yaml", next(bag.glob("0_*")))["warnings"])


@pytest.mark.parametrize("name", ["ros2_echo", "rostopic_echo", "plotjuggler", "tum", "units_row", "savetxt"])
@pytest.mark.parametrize(("encoding", "delimiter"), [("utf-16", "\t"), ("cp1252", ";")])
def test_exports_that_went_through_a_spreadsheet(score, tmp_path, name, encoding, delimiter):
    text = (FILES / f"{name}.csv").read_text().upper().replace(",", delimiter).replace("\n", "\r\n")
    (tmp_path / "run.txt").write_bytes(text.encode(encoding))
    assert score("limit.yaml", tmp_path / "run.txt")["robustness"] == pytest.approx(-1)


@pytest.mark.parametrize("header", ["# t x y", "% t, x, y", "t (s)  x (m)  y (m)", "#t\tx\ty"])
def test_no_header_shifts_a_column(score, tmp_path, header):
    np.savetxt(tmp_path / "run.txt", np.c_[TIMES, 2 * TIMES, 0 * TIMES], header=header, comments="")
    assert score("limit.yaml", tmp_path / "run.txt")["robustness"] == pytest.approx(-1)


def test_a_tum_file_needs_no_header(score, tmp_path):
    (tmp_path / "run.tum").write_text((FILES / "tum.csv").read_text().partition("\n")[2])
    assert score("limit.yaml", tmp_path / "run.tum")["robustness"] == pytest.approx(-1)


def test_a_quaternion_of_two_decimals_is_one(score, tmp_path):
    rows = [f"{EPOCH + t:.2f} {2 * t:.2f} 0 0 0 0 0.71 0.72" for t in TIMES]
    (tmp_path / "run.tum").write_text("\n".join(rows))
    assert score("limit.yaml", tmp_path / "run.tum")["robustness"] == pytest.approx(-1)


def test_the_report_says_when_and_where_a_part_was_lost(score, tmp_path):
    score("pink.yaml", "plain.csv", "--report", tmp_path / "run.html")
    assert "<td>0.75</td><td>(1.50, 0.00)</td>" in (tmp_path / "run.html").read_text()


def test_the_pose_is_tfs_where_the_wheels_own_topic_drifts_from_it(score, tmp_path):
    """The wheels count 5 m, and reach the goal. The filter knows that it was 4."""

    def make(kind, *values):
        return STORE.types[kind.replace("/", "/msg/")](*values)

    (tmp_path / "m.yaml").write_text("robot: {preset: jackal}\nspec: F[0,10] x >= 4.5")
    bag = write_bag(tmp_path / "wheels", EPOCH + TIMES, EPOCH + TIMES, 0.5 * TIMES)
    assert score(tmp_path / "m.yaml", bag)["verdict"] == "satisfied"
    with Reader(bag) as wheels, Writer(tmp_path / "fused", version=8) as writer:
        odom = writer.add_connection("/odom", "nav_msgs/msg/Odometry", typestore=STORE)
        tf = writer.add_connection("/tf", "tf2_msgs/msg/TFMessage", typestore=STORE)
        for (_, recorded, data), t in zip(wheels.messages(), TIMES, strict=True):
            header = STORE.deserialize_cdr(data, odom.msgtype).header
            parts = make("geometry_msgs/Vector3", 0.4 * t, 0, 0), make("geometry_msgs/Quaternion", 0, 0, 0, 1)
            placed = make(
                "geometry_msgs/TransformStamped", header, "base_link", make("geometry_msgs/Transform", *parts)
            )
            writer.write(odom, recorded, data)
            writer.write(tf, recorded, STORE.serialize_cdr(make("tf2_msgs/TFMessage", [placed]), tf.msgtype))
    found = score(tmp_path / "m.yaml", tmp_path / "fused")
    assert (found["verdict"], found["robustness"]) == ("violated", pytest.approx(-0.5))
    assert "differs by up to 1.00" in found["warnings"][0]


@pytest.fixture
def on_call(tmp_path):
    """The robot of these tests drives at 1 m/s, and so is at the desk from 6.5 s on."""
    keys = {"robot": {"preset": "jackal"}, "regions": {"desk": {"shape": "box", "x": [6.5, 99], "y": [-1, 1]}}}
    keys |= {"signals": {"call": {}}, "spec": "G[0,inf] (call -> F[0,3] desk)"}
    (path := tmp_path / "on_call.yaml").write_text(json.dumps(keys))
    return path


@pytest.mark.parametrize("storage", StoragePlugin)
@pytest.mark.parametrize(("pressed", "verdict"), [(2.005, "violated"), (4.005, "satisfied"), (None, "undecided")])
def test_a_pulse_between_two_samples_of_a_bag_calls_for_its_answer(score, tmp_path, on_call, storage, pressed, verdict):
    calls = [(EPOCH, False), (EPOCH + pressed, True), (EPOCH + pressed + 0.005, False)] if pressed else ()
    result = score(on_call, write_bag(tmp_path / "bag", EPOCH + TIMES, EPOCH + TIMES, TIMES, storage, calls=calls))
    assert result["verdict"] == verdict
    assert any("the signal 'call'" in it for it in result["warnings"]) == (pressed is None)


@pytest.mark.parametrize(
    ("pressed", "end", "verdict"), [(2, 10, "violated"), (4, 10, "satisfied"), (2, 4, "satisfied")]
)
def test_a_table_has_signals_and_what_is_owed_at_its_end_is_no_lapse(score, tmp_path, on_call, pressed, end, verdict):
    cells = {0: "FALSE", 10 * pressed: "TRUE", 10 * pressed + 1: "0"}
    rows = [f"{k / 10};{k / 10};0;{cells.get(k, '')}" for k in range(10 * end)]
    (path := tmp_path / "run.csv").write_text("\n".join(["t;x;y;Call", *rows]))
    assert score(on_call, path)["verdict"] == verdict
