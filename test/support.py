"""Missions, policies and an independent simulator for the tests."""

import json
import re
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.integrate import solve_ivp

from feasibn_ros import Controller
from feasibn_ros.control.methods import METHODS
from feasibn_ros.documents.fields import Field
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission, read_mission

# `colcon test` may have none of these.
OPTIONAL = (
    "daqp",
    "hypothesis",
    "jsonschema",
    "matplotlib",
    "playwright",
    "pybind11",
    "qpth",
    "rclpy",
    "rosbags",
    "rtamt",
    "starlette",
    "torch",
)
ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public maps are not beside this checkout")

for example in ("jerk_robot", "point_mass"):
    runpy.run_path(str(ROOT / "examples" / f"{example}.py"))


def circle(x, y, radius, **more):
    return {"shape": "circle", "center": [x, y], "radius": radius, **more}


def box(left, right, bottom, top):
    return {"shape": "box", "x": [left, right], "y": [bottom, top]}


UNICYCLE = {"model": "unicycle", "radius": 0.15, "limits": {"omega": 2.5, "a": 1, "v": [0, 0.8]}}
POINT = {"model": "double_integrator", "radius": 0.1, "limits": {"ax": 1.5, "ay": 1.5, "vx": 2, "vy": 2}}
NEAR_ORIGIN = {"x": [-0.1, 0.1], "y": [-0.1, 0.1]}
NOISY = {"delay": 0.15, "position_noise": 0.02, "heading_noise": 0.02, "speed_noise": 0.02, "input_gain": [0.9, 1.1]}

# It drives west, so its heading passes ±π.
ERRAND = {
    "robot": UNICYCLE,
    "start": NEAR_ORIGIN | {"theta": [2.9, 3.4]},
    "regions": {"goal": circle(-3, 0, 0.3), "crate": box(-2.2, -1.8, 1.2, 1.6)},
    "spec": "F[0,9] goal and G not crate",
    "disturbance": {"delay": 0.1, "position_noise": 0.005, "speed_noise": 0.005},
}
HOLONOMIC = {
    "robot": POINT,
    "start": NEAR_ORIGIN,
    "regions": {"goal": circle(3, 0, 0.4), "post": circle(1.5, 0.1, 0.3)},
    "spec": "G[5,6] goal and G not post",
}


def floor_plan(folder, document, boxes):
    """The keys that put a document on a Nav2 map of those boxes, in cells of 5 cm."""
    corners = np.array([[it["x"], it["y"]] for it in boxes])
    low, high = corners.min(axis=(0, 2)), corners.max(axis=(0, 2))
    x, y = np.meshgrid(*(np.arange(a + 0.025, b, 0.05) for a, b in zip(low, high, strict=True)))
    blocked = np.any(
        [(x > left) & (x < right) & (y > down) & (y < up) for (left, right), (down, up) in corners], axis=0
    )
    Image.fromarray(254 * (~blocked[::-1]).astype(np.uint8)).save(folder / "floor.pgm")
    keys = {"image": "floor.pgm", "resolution": 0.05, "origin": [*low.tolist(), 0], "negate": 0}
    (folder / "floor.yaml").write_text(json.dumps(keys | {"occupied_thresh": 0.65, "free_thresh": 0.196}))
    walls = {"shape": "map", "file": str(folder / "floor.yaml")}
    return {"regions": document["regions"] | {"walls": walls}, "rules": "G not walls"}


def mission_of(source, **training):
    """From a document, a path, a bundled name or a mission."""
    if isinstance(source, dict):
        mission = read_mission(Field.of(source, "test"), "test", None)
    else:
        mission = source if isinstance(source, Mission) else load_mission(source)
    return replace(mission, training=replace(mission.training, **training))


def trained(source, method="feasibn", seed=0, *, iterations, **training):
    pytest.importorskip("torch")
    from feasibn_ros.learning.trainer import train

    mission = mission_of(source, iterations=iterations, **{"verify_runs": 100} | training)
    return train(mission, METHODS[method], seed, quiet=True)


def untrained_policy(source, method="feasibn", **training):
    """The route's tracker behind the nominal barriers, without a gradient step."""
    return trained(source, method, iterations=0, **training)


def feasibn(*arguments, cwd=None, python=()):
    command = [sys.executable, *(python or ("-m", "feasibn_ros")), *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=600)
    if (missing := re.search(r"cannot import (\w+)", result.stderr)) and missing[1] in OPTIONAL and not python:
        pytest.importorskip(missing[1])
    assert "Traceback" not in result.stderr
    assert "unexpected" not in result.stderr
    result.json = json.loads(result.stdout) if "--json" in arguments else None
    return result


def without(*modules):
    """Arguments to Python that run the command as if these modules were not installed."""
    blocked = f"import sys; sys.modules.update(dict.fromkeys({modules!r}))"
    return "-c", f"{blocked}; from feasibn_ros.cli import main; sys.exit(main())"


RATES = {
    "unicycle": lambda x, u: [x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), *u],
    "double_integrator": lambda x, u: [*x[2:], *u],
    "single_integrator": lambda _, u: u,
    "jerk_robot": lambda x, u: [*x[2:], *u],
    "point_mass": lambda x, u: [*x[3:], *(np.array(u) / 1.5 - 0.1 * x[3:] - [0, 0, 9.81])],
}


def integrate(model, x, u, duration, samples=2):
    times = np.linspace(0, duration, samples)
    return solve_ivp(lambda _, y: RATES[model](y, u), (0, duration), x, t_eval=times, rtol=1e-10, atol=1e-12).y


def drive(policy, x0, obstacles=lambda t, x: None, overtime=0.0, substeps=10):
    """Controller on a plant integrated by SciPy, with the mission's delay in whole ticks and no noise."""
    mission, controller = policy.mission, Controller(policy)
    controller.reset(x0)
    path, steps = [np.array(x0, dtype=float)[:, None]], []
    queue = [np.zeros(len(mission.model.inputs))] * round(mission.robot.disturbance.delay / mission.dt)
    for tick in range(mission.ticks + round(overtime / mission.dt)):
        x, t = path[-1][:, -1], tick * mission.dt
        steps.append(controller.step(x, t, obstacles(t, x)))
        queue.append(steps[-1].u)
        path.append(integrate(mission.model.name, x, queue.pop(0), mission.dt, substeps + 1)[:, 1:])
    x = np.concatenate(path, axis=1)
    return np.arange(x.shape[1]) * mission.dt / substeps, x, steps
