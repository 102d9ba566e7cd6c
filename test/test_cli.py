import shutil
import signal
import subprocess
import sys

import pytest
import yaml
from PIL import Image

from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.files import BUNDLED
from feasibn_ros.models.robot import PRESETS

from support import HOLONOMIC, ROOT, feasibn, without


@pytest.fixture
def mission(tmp_path):
    (path := tmp_path / "mission.yaml").write_text(yaml.dump(HOLONOMIC))
    return path


def test_check_shows_the_choice_without_torch_and_draws_it(tmp_path):
    result = feasibn("check", "either_or", "--plot", tmp_path / "plot.png", python=without("torch", "rclpy"))
    assert result.returncode == 0
    assert "\n  right " in result.stdout
    assert "\n  left " not in result.stdout
    assert Image.open(tmp_path / "plot.png").width > 500


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["check", "too_far"], 1, "at least 20.7 s"),
        (["train", "too_far"], 1, "too far"),
        (["check", "unicicle"], 2, "Did you mean 'unicycle'"),
        (["check", "absent.yaml"], 2, "no such mission file"),
        (["train", "unicycle", "-o", "absent/policy.npz"], 2, "does not exist"),
        (["train", "unicycle"], 2, "pip install '.[train]'"),
        (["evaluate", ROOT / "LICENSE"], 2, "not a feasibn policy"),
        (["check", ROOT / "examples/jerk_robot.yaml"], 2, "--import FILE.py"),
        (["run", "unicycle"], 2, "source your ROS 2 installation"),
    ],
)
def test_failures_have_a_status_and_one_message(tmp_path, arguments, status, message):
    result = feasibn(*arguments, "--json", cwd=tmp_path, python=without("torch", "rclpy"))
    assert (result.returncode, result.stderr.count("\n")) == (status, 1)
    assert message in result.stderr
    assert not list(tmp_path.iterdir())


def test_train_then_evaluate(mission):
    result = feasibn("train", mission, "--iterations", 3, "--json", cwd=mission.parent)
    assert (result.returncode, result.json["verified"], result.json["iterations"]) == (0, True, 3)
    assert "3/3" in result.stderr
    mission.unlink()
    statistics = feasibn(
        "evaluate", "mission.npz", "--runs", 200, "--json", cwd=mission.parent, python=without("torch")
    ).json
    assert (statistics["runs"], statistics["success_rate"]) == (200, 1)
    assert statistics["success_lower_bound"] == pytest.approx(0.05 ** (1 / 200))
    assert 0 < statistics["robustness_min"] <= statistics["robustness_mean"]
    assert statistics["worst_start"] != result.json["worst_start"]


def test_the_qpth_path_trains(mission):
    assert feasibn("train", mission, "--iterations", 1, "--qp", "qpth", cwd=mission.parent).returncode == 0


def test_a_failed_training_keeps_the_verified_policy(mission, holonomic):
    shutil.copy(holonomic, kept := mission.with_suffix(".npz"))
    assert feasibn("train", mission, "-o", kept, "--cold-start", "--method", "fcnet", "--iterations", 0).returncode == 1
    assert kept.read_bytes() == holonomic.read_bytes()
    assert not Policy.load(kept.with_suffix(".unverified.npz")).verified
    assert feasibn("evaluate", kept.with_suffix(".unverified.npz"), "--runs", 5).returncode == 1


def test_the_mission_is_not_overwritten_by_its_policy(mission):
    assert feasibn("train", mission, "-o", mission).returncode == 2
    assert yaml.safe_load(mission.read_text()) == HOLONOMIC


def test_a_plot_or_a_report_does_not_overwrite_its_input(tmp_path, holonomic):
    Image.new("L", (200, 200), 254).save(tmp_path / "lab.png")
    (tmp_path / "lab.yaml").write_text((BUNDLED / "maps/lab.yaml").read_text().replace("pgm", "png"))
    feasibn("new", "--map", "lab.yaml", cwd=tmp_path)
    assert "the map's own image" in feasibn("check", "mission.yaml", "--plot", "lab.png", cwd=tmp_path).stderr
    assert "must end in .html" in feasibn("evaluate", holonomic, "--report", holonomic).stderr


def test_ctrl_c_keeps_the_best_so_far_beside_the_verified_policy(mission, holonomic):
    shutil.copy(holonomic, kept := mission.with_suffix(".npz"))
    command = [sys.executable, "-m", "feasibn_ros", "train", mission, "-o", kept, "--iterations", "99999"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
        next(line for line in process.stderr if "success" in line)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert kept.read_bytes() == holonomic.read_bytes()
    assert 0 < Policy.load(kept.with_suffix(".interrupted.npz")).training["iterations"] < 99999


@pytest.mark.parametrize(
    ("rows", "status", "verdict", "robustness"),
    [
        (["0,0,0", "5,3,0.1", "6,3,0"], 0, "satisfied", 0.3),
        (["0,0,0", "5,3,0"], 1, "undecided", None),
        (["0,0,0", "1,1.5,0"], 1, "violated", None),
    ],
)
def test_score(mission, rows, status, verdict, robustness):
    (trace := mission.with_suffix(".csv")).write_text("\n".join(["t,x,y", *rows]))
    result = feasibn("score", mission, trace, "--json")
    assert (result.returncode, result.json["verdict"], result.json["robustness"]) == (
        status,
        verdict,
        pytest.approx(robustness),
    )


@pytest.mark.parametrize("options", [*(["--preset", name] for name in PRESETS), ["--map", BUNDLED / "maps/lab.yaml"]])
def test_new_writes_a_mission_that_can_be_met_and_overwrites_nothing(tmp_path, options):
    assert feasibn("new", "my mission.yaml", *options, cwd=tmp_path).returncode == 0
    assert feasibn("check", tmp_path / "my mission.yaml").returncode == 0
    assert "already exists" in feasibn("new", "my mission.yaml", cwd=tmp_path).stderr
