"""Weights that are trained once for a robot: the law, the file, and the command."""

import json
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from feasibn_ros import Controller, InputError
from feasibn_ros.control.learned.robot_law import RobotLaw, RobotObservation, Things
from feasibn_ros.control.learned.weights import RobotWeights
from feasibn_ros.deployment.sites import assumed_site
from feasibn_ros.files import BUNDLED
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.models.robot import PRESETS
from feasibn_ros.models.traits import Traits

import plant
from support import HOLONOMIC, box, circle, feasibn, integrate, without

ROBOT = {"model": "unicycle", "radius": 0.2, "limits": {"omega": 2, "a": 1.2, "v": [0, 0.9]}, "laser": {"range": 6}}
NOISE = {"delay": 0.1, "lag": 0.1, "position_noise": 0.005, "speed_noise": 0.01, "input_gain": [0.9, 1.1]}
WALLS = {"north": box(-1, 7, 1.1, 1.3), "south": box(-1, 7, -1.3, -1.1), "post": circle(3, 0.75, 0.15)}
HALL = {
    "robot": ROBOT,
    "regions": WALLS | {"goal": circle(6, 0, 0.4)},
    "spec": "F[0,16] goal and G (not north and not south and not post)",
    "disturbance": NOISE,
}
FILE = BUNDLED / "weights" / "presets.npz"
TRAIN = ("train", "--robot", "jackal", "--iterations", 3, "--json", "-o")


@pytest.fixture(scope="module")
def bundled():
    return RobotWeights.load("presets")


def through_the_hall(weights):
    def solid(t):
        return [*WALLS.values(), circle(6.5 - 0.5 * t, -0.3, 0.2)]

    return plant.run(Controller.for_mission(HALL, weights), HALL, [0, 0, 0, 0], solid=solid, early=True)


def test_a_row_is_the_second_derivative_of_the_true_gap(bundled):
    """With p₁ and p₂ read off two barriers that are at rest, ψ₂ must equal b̈ + (p₁ + p₂)·ḃ + p₁·p₂·b."""
    traits = Traits(*np.array([[0.3, 1.2, 0.5, 2, 1.5, 30, 0, 0.2, 0.1]]).T)
    law = RobotLaw(bundled.values, replace(bundled.method, varying=False), traits)

    def decide(speed, place, velocity):
        things = Things(*np.reshape([place, velocity], (2, 2, 1, 1)), *np.ones((3, 1, 1)))
        return law(RobotObservation(np.array([speed]), np.zeros(1), np.array([[1.0], [0]]), *np.ones((3, 1)), things))

    at_rest = decide(0.0, [1.52, 0], [0, 0])
    first, product = at_rest.feasibility.item(), at_rest.rows.offset.item()
    rng, step = np.random.default_rng(0), 1e-3
    for _ in range(20):
        speed, place, velocity, u = rng.uniform(-0.5, 1.2), rng.uniform(0.6, 2, 2), *rng.normal(size=(2, 2))
        path = integrate("unicycle", [0, 0, 0, speed], u, 2 * step, 3)[:2].T
        b = np.linalg.norm(place + np.outer(np.arange(3) * step, velocity) - path, axis=1) - 0.52
        expected = np.diff(b, 2)[0] / step**2 + (first + product / first) * np.diff(b)[0] / step + product * b[0]
        rows = decide(speed, place, velocity).rows
        assert rows.gain[:, 0, 0] @ u + rows.offset.item() == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_no_weights_can_drive_the_robot_into_a_wall(bundled, seed):
    rng = np.random.default_rng(seed)
    scrambled = replace(bundled, values={name: rng.normal(0, 0.5, it.shape) for name, it in bundled.values.items()})
    motion, sane = through_the_hall(scrambled), through_the_hall("untrained")
    assert np.abs(motion.x[:2, :500] - sane.x[:2, :500]).max() > 0.1, "the networks never drove"
    assert max(plant.depth(it, motion.x).max() for it in WALLS.values()) < -ROBOT["radius"]


def test_the_bundled_weights_pass_a_walker_in_a_hall_without_a_touch():
    motion = through_the_hall("presets")
    assert plant.holds(("F", 0, 12, "goal"), HALL, motion)[0]
    assert np.hypot(motion.x[0] - (6.5 - 0.5 * motion.times), motion.x[1] + 0.3).min() > 0.4


def test_with_nobody_about_the_weights_change_nothing():
    learned, untrained = (
        plant.run(Controller.for_mission(HALL, it), HALL, [0, 0, 1, 0], solid=lambda t: WALLS.values(), early=True)
        for it in ("presets", "untrained")
    )
    assert np.array_equal(learned.x, untrained.x)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_bundled_weights_serve_each_preset(bundled, preset):
    for site in (assumed_site("", preset), {"robot": {"preset": preset}, "rules": "G true"}):
        assert bundled.misfit(load_mission(site, site_allowed=True)) is None


@pytest.mark.parametrize(
    ("mission", "cause"),
    [
        (HOLONOMIC, "it is a double_integrator"),
        (HALL | {"robot": ROBOT | {"radius": 0.8}}, "its radius is 0.8"),
        (HALL | {"disturbance": {"delay": 0.5, "lag": 0.3}}, "its delay plus lag is 0.8"),
    ],
)
def test_a_robot_that_is_too_different_is_told_so(mission, cause):
    with pytest.raises(InputError, match=f"too different.*{cause}"):
        Controller.for_mission(mission, "presets")


def test_a_bad_file_is_named_for_what_it_is(bundled, tmp_path):
    def saved(name, **values):
        replace(bundled, values=bundled.values | values).save(tmp_path / name)
        return tmp_path / name

    (tmp_path / "cut.npz").write_bytes(FILE.read_bytes()[:5000])
    arrays = dict(np.load(FILE))
    header = json.loads(arrays["feasibn_weights"].tobytes()) | {"format": 2}
    np.savez(tmp_path / "new.npz", **arrays | {"feasibn_weights": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    np.savez(tmp_path / "pickle.npz", **arrays | {"weights.init.0.bias": np.array([print])})
    causes = {
        tmp_path / "absent.npz": "no such weights file",
        tmp_path / "cut.npz": "truncated",
        tmp_path / "new.npz": "format 2 is newer",
        tmp_path / "pickle.npz": "not of numbers",
        BUNDLED / "unicycle.npz": "not a feasibn weights file",
        saved("nan.npz", **{"ref.2.bias": np.full((2, 1), np.nan)}): "not finite",
        saved("shape.npz", **{"ref.2.bias": np.zeros((3, 1))}): "do not fit",
    }
    for path, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            Controller.for_mission(HALL, path)


def test_a_file_of_format_1_keeps_its_meaning():
    weights = RobotWeights.load(Path(__file__).parent / "fixtures" / "weights_format_1.npz")
    law = RobotLaw(weights.values, weights.method, Traits(*np.array([[0.3, 1.2, 0.5, 2, 1.5, 30, 0.2, 0.25, 0.1]]).T))
    places, velocities = np.array([[[2, 0.3]], [[0.4, -1]]]), np.array([[[-1, 0]], [[-0.1, 0]]])
    things = Things(places, velocities, *np.array([[[0.3, 0]], [[1, 0]], [[1, 1]]]))
    speed, turn_rate, allowed, room, courtesy = np.array([[0.8, 0.1, 1.1, 0.5, 1]]).T
    decision = law(RobotObservation(speed, turn_rate, np.array([[0.96], [0.28]]), allowed, room, courtesy, things))
    assert [*decision.reference[:, 0], *decision.rows.offset[0]] == pytest.approx(
        [-1.4396, -1.494, 77.3143, 12.3159], abs=1e-3
    )


def test_weights_run_without_torch(tmp_path):
    (tmp_path / "hall.json").write_text(
        json.dumps(HALL | {"rehearsal": {"walkers": {"one": {"route": [[6.5, -0.6], [-6, -0.6]], "speed": 0.6}}}})
    )
    result = feasibn("evaluate", tmp_path / "hall.json", "--weights", "presets", "--runs", 1, python=without("torch"))
    assert result.returncode == 0


def test_training_lowers_the_cost_and_the_bundled_weights_are_far_lower(bundled):
    pytest.importorskip("torch")
    from feasibn_ros.learning.robot import trainer

    def spread(function, calls):
        return [function(*calls[0], runs=96)]

    fresh = trainer.fresh_weights(bundled.served, bundled.method, 0)
    *_, (trained, _) = trainer.descend(fresh, 25, spread)
    before, after, best = (trainer.gradient_of(it, [7], 400)[1] for it in (fresh, trained, bundled))
    assert best.cost < after.cost < 0.95 * before.cost
    assert best.touched < 0.5 * before.touched


def test_interrupted_training_resumes_to_the_same_weights(tmp_path):
    (tmp_path / "whole.npz").write_bytes(FILE.read_bytes())
    assert feasibn(*TRAIN, tmp_path / "whole.npz", "--jobs", 1).json["learned"]["collided"] == 0
    assert (tmp_path / "whole.npz").read_bytes() == FILE.read_bytes(), "so few runs verify nothing"
    path, unfinished = tmp_path / "jackal.npz", tmp_path / "jackal.unfinished.npz"
    command = [sys.executable, "-m", "feasibn_ros", *map(str, TRAIN), path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        progress = b""
        while b"cost" not in progress and process.poll() is None:
            progress += process.stderr.read1()
        process.send_signal(signal.SIGINT)
        answer = json.loads(process.communicate()[0])
    assert answer.get("interrupted"), answer
    assert RobotWeights.load(unfinished).training["iterations"] > 0
    assert not path.exists()

    assert "another robot, method or seed" in feasibn(*TRAIN, path, "--seed", 1).stderr
    assert "Resuming" in feasibn(*TRAIN, path).stderr
    whole, resumed = (RobotWeights.load(it) for it in (tmp_path / "whole.unverified.npz", path))
    assert all(np.array_equal(resumed.values[name], it) for name, it in whole.values.items())
    assert not unfinished.exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--robot", "jackel"], "jackal"),
        (["--robot", "double_integrator"], "trains for a unicycle"),
        (["unicycle", "--robot", "jackal"], "not both"),
        (["--robot", "jackal", "--memory"], "--memory goes with a mission"),
        (["--robot", "jackal", "--method", "fcnet"], "not fcnet"),
        (["--robot", "jackal", "-o", "policy.npz"], "not a weights file"),
        (["unicycle", "-o", "weights.npz"], "holds a robot's weights"),
        ([], "give a mission"),
    ],
)
def test_the_command_refuses_what_it_cannot_do(arguments, cause, tmp_path):
    (tmp_path / "policy.npz").write_bytes(policy := (BUNDLED / "unicycle.npz").read_bytes())
    (tmp_path / "weights.npz").write_bytes(FILE.read_bytes())
    result = feasibn("train", *arguments, cwd=tmp_path)
    assert (result.returncode, (tmp_path / "policy.npz").read_bytes()) == (2, policy)
    assert cause in result.stderr
