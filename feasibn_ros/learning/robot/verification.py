"""Tries weights as a user would: the whole controller and a simulated laser, in fresh rooms, beside `untrained`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from feasibn_ros.control.learned.weights import UNTRAINED, RobotWeights
from feasibn_ros.evaluation.outcomes import VERIFICATION
from feasibn_ros.evaluation.rehearsals import rehearse
from feasibn_ros.evaluation.workers import Spread
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.models.traits import Traits

EVENTS = ("success", "collided", "touched", "at_fault")
_DRIVE = 7.0  # s that the way takes at top speed
_DEADLINE = 22  # s
_WALKERS, _POSTS = 7, 3
_STREET = 7.0  # m that a walker goes to either side of the way
FEWEST_RUNS = 20
_MOSTLY = 0.75  # of the runs must succeed in any case
_CHANCE = 0.1  # of the runs, by which the successes may fall short of those with no network


def verify(weights: RobotWeights, robots: Sequence[Mission], runs: int, spread: Spread) -> dict[str, Any]:
    """The count of each event, with the weights and without."""
    seed = weights.training["seed"]
    rooms = [
        draw_room(robots[run % len(robots)], np.random.default_rng([VERIFICATION, seed, run])) for run in range(runs)
    ]

    def tally(choice: RobotWeights | str) -> dict[str, int]:
        events = spread(_events, [(room, choice, seed, run) for run, room in enumerate(rooms)])
        return dict(zip(EVENTS, np.sum(events, axis=0).tolist(), strict=True))

    learned, untrained = tally(weights), tally(UNTRAINED)
    enough = max(untrained["success"] - _CHANCE * runs, _MOSTLY * runs)
    verified = runs >= FEWEST_RUNS and not learned["collided"] and learned["success"] >= enough
    return {"runs": runs, "learned": learned, UNTRAINED: untrained, "verified": verified}


def draw_room(robot: Mission, rng: np.random.Generator) -> dict[str, Any]:
    """A mission file's keys: a goal beyond some posts that are not on the map, with walkers across the way."""
    traits = Traits.of(robot.robot)
    length = _DRIVE * traits.v

    keys = robot.document["robot"]
    limits = {name: it for name, it in (keys.get("limits") or {}).items() if name not in ("x", "y", "theta")}

    def post() -> dict[str, Any]:
        aside = rng.choice([-1, 1]) * (traits.radius + rng.uniform(0.6, 1.8))
        return {"shape": "circle", "center": [rng.uniform(0, length), float(aside)], "radius": rng.uniform(0.1, 0.3)}

    def walker() -> dict[str, Any]:
        crossing, way = rng.uniform(0.1, 0.8) * length, _STREET * np.exp(1j * rng.uniform(0.15, 0.85) * np.pi)
        ends = [[float(it.real), float(it.imag)] for it in (crossing - way, crossing + way)]
        return {"route": ends, "speed": rng.uniform(0.7, 1.8), "legs": bool(rng.integers(2))}

    return {key: robot.document[key] for key in ("dt", "disturbance") if robot.document.get(key)} | {
        "robot": {"laser": {"range": 8}} | keys | {"limits": limits},
        "start": {"x": 0, "y": 0, "theta": [-0.5, 0.5]},
        "regions": {"goal": {"shape": "circle", "center": [length, 0], "radius": 0.4}},
        "spec": f"F[0,{_DEADLINE}] goal",
        "rehearsal": {
            "obstacles": {f"post{it}": post() for it in range(_POSTS)},
            "walkers": {f"walker{it}": walker() for it in range(_WALKERS)},
        },
    }


def _events(room: dict[str, Any], weights: RobotWeights | str, seed: int, run: int) -> list[bool]:
    """A robot that has finished does not step aside, so touches count until then."""
    mission = load_mission(room)
    outcomes, log, scenery, _ = rehearse(Subject(mission, None, weights), seed, run)
    if not log:
        return [False] * len(EVENTS)
    ticks = 2 + next((tick for tick, it in enumerate(log.steps) if it.finished), len(log.steps) - 1)
    touches = scenery.touches(log.x[:, :ticks], np.arange(ticks) * mission.dt)
    return [bool(outcomes.success[0]), bool(outcomes.collided[0]), *touches]
