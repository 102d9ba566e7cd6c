"""Drawn missions, and the two promises about a run of one, for the property test and its benchmark."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feasibn_ros import Controller, ImpossibleMission, UnsafeStart

import plant
from support import box, circle, trained

ROBOTS = [
    {"model": "unicycle", "limits": {"omega": 2.0, "a": 1.0, "v": [0, 0.8]}},
    {"model": "unicycle", "limits": {"omega": 2.5, "a": 1.5, "v": 1.0, "alpha": 2.5}},
    {"model": "double_integrator", "limits": {"ax": 1.2, "ay": 1.2, "vx": 1.0, "vy": 1.0}},
    {"model": "single_integrator", "limits": {"vx": 0.8, "vy": 0.8}},
]
DISTURBANCES = [
    {"delay": 0.1, "position_noise": 0.01, "heading_noise": 0.02, "speed_noise": 0.01, "input_gain": [0.9, 1.1]},
    {"delay": 0.1, "lag": 0.1, "position_noise": 0.004, "speed_noise": 0.01, "input_gain": [0.85, 1.1]},
    {"delay": 0.2, "position_noise": 0.005, "position_bias": 0.01, "heading_bias": 0.01},
]
GOALS = [
    ("F", 0, 14, "a"),
    ("F", 0, 14, ("or", "a", "b")),
    ("and", ("U", 0, 12, ("not", "b"), "a"), ("F", 0, 19, "b")),
    ("F", 0, 12, ("and", "a", ("F", 0, 7, "b"))),
    ("F", 0, 13, ("G", 0, 2, "b")),
    ("and", ("G", 13, 15, "a"), ("G", 0, 15, ("not", "cart"))),
]
HORIZONS = [14, 14, 19, 19, 15, 15]
STANDING = ("north", "south", "post")
NEAR = 0.4  # m from an obstacle, within which a hard start lies
MARGIN = 0.15  # m; it is above the stop check's margin at rest, for each of the disturbances


class Case(NamedTuple):
    document: dict
    formula: tuple


class Result(NamedTuple):
    refused: bool = False
    all_ok: bool = False
    met: bool = False
    collided: bool = False
    kept_margin: bool = True


def draw_case(seed, tight=False):
    """A wall with a gap, a post before it, and goals beyond."""
    rng = np.random.default_rng([12, seed])
    radius = round(rng.uniform(0.05, 0.25), 2)
    half = radius + (rng.uniform(0.04, 0.16) if tight else rng.uniform(0.4, 0.7))
    middle, kind = rng.uniform(-0.4, 0.4), (seed // len(ROBOTS) + seed) % len(GOALS)
    regions = {
        "north": box(1.9, 2.2, middle + half, 2.0),
        "south": box(1.9, 2.2, -2.0, middle - half),
        "post": circle(0.9, rng.choice([-1, 1]) * rng.uniform(0.8, 1.2), 0.2),
        "a": circle(rng.uniform(3.2, 3.8), rng.uniform(0.7, 1.0), 0.4),
        "b": circle(rng.uniform(3.2, 3.8), rng.uniform(-1.0, -0.7), 0.4),
        "cart": circle(3.0, -3.0, 0.25, path=[[0, 0, 0], [15, 0, rng.uniform(2, 3)]]),
    }
    formula = ("and", GOALS[kind], *(("G", 0, HORIZONS[kind], ("not", it)) for it in STANDING))
    robot = ROBOTS[seed % len(ROBOTS)] | {"radius": radius}
    start = {"x": [-0.15, 0.15], "y": [-0.15, 0.15]} | ({"theta": [-0.5, 0.5]} if robot["model"] == "unicycle" else {})
    disturbance = DISTURBANCES[rng.integers(len(DISTURBANCES))]
    document = {"robot": robot, "start": start, "regions": regions, "disturbance": disturbance}
    return Case(document | {"spec": plant.text(formula)}, formula)


def clearance(document, x):
    depths = [plant.depth(document["regions"][it], x) for it in STANDING]
    return -np.max(depths) - document["robot"]["radius"]


def draw_start(document, rng, hard):
    """From the start set; or if `hard`, beside an obstacle, at any heading, and rolling."""
    model = document["robot"]["model"]
    x = np.array([*rng.uniform(-0.15, 0.15, 2), rng.uniform(-0.5, 0.5) * (model == "unicycle"), 0.0])
    while hard and not 0 < clearance(document, x[:, None]) < NEAR:
        x[:2] = rng.uniform([0, -2], [2.2, 2])
    if hard:
        x[2:] = rng.uniform([-np.pi, 0], [np.pi, 0.3]) if model == "unicycle" else rng.uniform(-0.3, 0.3, 2)
    return x[:2] if model == "single_integrator" else x


def draw_policy(case, seed, iterations=0, scrambled=False, **training):
    """None if the mission is refused."""
    try:
        policy = trained(case.document, seed=seed, iterations=iterations, verify_runs=1, **training)
    except ImpossibleMission:
        return None
    rng = np.random.default_rng(seed)
    weights = {name: it + scrambled * rng.normal(0, 0.5, it.shape) for name, it in policy.weights.items()}
    return replace(policy, weights=weights)


def attempt(case, policy, seed, hard):
    document = case.document
    x0 = draw_start(document, np.random.default_rng([13, seed]), hard)
    controller = Controller(policy) if policy else Controller.for_mission(document)
    try:
        motion = plant.run(controller, document, x0, seed)
    except (UnsafeStart, ImpossibleMission):
        return Result(refused=True)
    met = bool(plant.holds(case.formula, document, motion)[0])
    collided = clearance(document, motion.x) <= 0
    return Result(False, motion.statuses == {"ok"}, met, collided, clearance(document, x0[:, None]) > MARGIN)
