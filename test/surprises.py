"""Drawn runs with rules, nested formulas, new goals at any tick and odd lasers, and their independent judge."""

from typing import NamedTuple

import numpy as np

from feasibn_ros import Controller, ImpossibleMission, UnsafeStart

import plant
from support import box, circle
from trials import Result

ROBOTS = [
    {"model": "unicycle", "radius": 0.2, "limits": {"omega": 2.0, "a": 1.0, "v": [-0.3, 1.0]}},
    {"model": "unicycle", "radius": 0.15, "limits": {"omega": 2.0, "a": 0.8, "v": [0, 0.7], "alpha": 3}},
    {"preset": "jackal", "radius": 0.3},
]
NOISE = {"position_noise": 0.004, "heading_noise": 0.005, "speed_noise": 0.01, "input_gain": [0.9, 1.1]}
DISTURBANCES = [{"delay": 0.3, "lag": 0.15}, {"delay": 0.1, "lag": 0.1} | NOISE, {"delay": 0.2} | NOISE]
ROOM = [box(-1.6, -1.5, -3, 3), box(5.5, 5.6, -3, 3), box(-1.6, 5.6, 3, 3.1), box(-1.6, 5.6, -3.1, -3)]
SLOW = ("slow", 0.6)


class Case(NamedTuple):
    document: dict
    response: tuple  # what must follow from being in the zone
    response_time: float
    goals: dict  # formulas, by the tick at which they are sent
    unmapped: list
    laser: plant.Laser


def draw_response(rng):
    seconds = int(rng.choice([4, 7, 30]))
    leaves = ("F", 0, seconds, ("not", "zone"))
    return [(leaves, seconds), (("and", SLOW, leaves), seconds), (("G", 0, 1, SLOW), 1)][rng.integers(3)]


def draw_goal(rng):
    first, second = map(str, rng.permutation(["a", "b", "home"])[:2])
    return [
        ("F", 0, 20, first),
        ("F", 0, 18, ("G", 0, 1, first)),
        ("F", 0, 18, ("and", first, ("F", 0, 16, second))),
        ("F", 0, 20, ("or", ("G", 0, 2, first), ("and", second, ("F", 0, 14, first)))),
        ("F", 14.06, 14.08, first),
    ][rng.integers(5)]


def draw_laser(rng):
    too_near, too_far = [(-np.inf, np.inf), (np.inf, np.inf), (0.0, 0.0), (np.nan, np.nan)][rng.integers(4)]
    blinded = (rng.uniform(1, 6), rng.choice([0.8, np.pi]), rng.choice([0.0, np.nan]))
    return plant.Laser(
        beams=np.linspace(-np.pi, np.pi, rng.choice([180, 360]), endpoint=False),
        reach=rng.choice([3.5, 8.0]),
        least=rng.choice([0.05, 0.5]),
        too_near=too_near,
        too_far=too_far,
        every=rng.choice([1, 2]),
        ghosts=0.04 * (rng.random() < 0.25),
        blinded=blinded if rng.random() < 0.15 else plant.Laser().blinded,
    )


def draw_case(seed):
    """A wall between home and two goals, a zone round one of them, and a pole and a crate that no map shows."""
    rng = np.random.default_rng([21, seed])
    a, b = (circle(rng.uniform(3.6, 4.2), side * rng.uniform(0.8, 1.8), 0.35) for side in (1, -1))
    regions = {"a": a, "b": b, "home": circle(0, 0, 0.35), "zone": circle(*a["center"], 0.5)}
    regions["wall"] = box(1.8, 2.1, rng.uniform(-0.9, -0.3), rng.uniform(0.3, 0.9))
    (response, seconds), laser = draw_response(rng), draw_laser(rng)
    rule = f"(zone -> {plant.text(response)})"
    rules = [f"G (not wall and {rule})", f"not wall and {rule}", f"G not wall and G {rule}"][rng.integers(3)]
    robot = ROBOTS[rng.integers(len(ROBOTS))] | {"laser": {"range": float(laser.reach)}}
    document = {"robot": robot, "regions": regions, "rules": rules, "disturbance": DISTURBANCES[rng.integers(3)]}
    goals = {int(tick): draw_goal(rng) for tick in [0, *np.sort(rng.integers(1, 110, rng.integers(4)))]}
    pole = circle(rng.uniform(0.9, 3.0), rng.choice([-1, 1]) * rng.uniform(1.1, 1.7), 0.012)
    x, y = b["center"]
    return Case(document, response, seconds, goals, [pole, box(x + 0.5, x + 0.8, y - 0.2, y + 0.2), *ROOM], laser)


def attempt(seed):
    case = draw_case(seed)
    document, accepted = case.document, case.goals
    solid = [document["regions"]["wall"], *case.unmapped]
    specs = {tick: plant.text(it) for tick, it in accepted.items()}
    controller = Controller.for_mission(document)
    try:
        motion = plant.run(
            controller, document, [0, 0, 0, 0], seed, solid=lambda _: solid, early=True, laser=case.laser, specs=specs
        )
    except (UnsafeStart, ImpossibleMission):
        return Result(refused=True)
    collided = max(plant.depth(it, motion.x).max() for it in solid) >= -document["robot"]["radius"]
    # The robot stays where it ends, so a response that it still owes then is never made.
    keeps_the_rule = plant.holds(("or", ("not", "zone"), case.response), document, motion).all()
    began = round(motion.began / motion.times[1])
    meets_the_goal = plant.holds(accepted[round(motion.began / controller.dt)], document, motion)[began]
    return Result(
        False, motion.statuses <= {"ok", "done"}, keeps_the_rule and meets_the_goal and not collided, collided
    )
