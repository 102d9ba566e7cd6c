"""Puts a bin that the map does not show on the open part of a policy's route, and drives past it with a laser."""

import argparse

import numpy as np

from feasibn_ros import Controller
from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.geometry.shapes import Circle
from feasibn_ros.mission.motion import dense_times, motion_robustness
from feasibn_ros.planning.lattice import invariants
from feasibn_ros.simulation.laser import SimulatedLaser
from feasibn_ros.simulation.scenery import Scenery
from feasibn_ros.simulation.simulate import Draw, between_ticks

BIN_RADIUS = 0.3
SUBSTEPS = 10


def open_places(policy: Policy) -> np.ndarray:
    """Points of the route with room for the robot beside the bin, and 2 m or more from the start and the goals."""
    mission, route = policy.mission, policy.plan.route
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(route.motion[0]), axis=0))])
    points = np.array([np.interp(np.arange(0, along[-1], 0.05), along, axis) for axis in route.motion[0]])
    x = np.vstack([points, np.zeros((len(mission.middle) - 2, points.shape[1]))])
    usable = np.ones(points.shape[1], dtype=bool)
    for wall in invariants(mission.formula, mission.horizon):
        usable &= mission.predicates.value(wall, x, 0.0) > BIN_RADIUS + mission.robot.radius
    for stop in route.at(np.array([0.0, *(task.due for task in policy.plan.tasks if not task.safety)]))[0][0].T:
        usable &= np.linalg.norm(points.T - stop, axis=1) > 2
    return points[:, usable]


def drive(policy: Policy, discs: np.ndarray, rng: np.random.Generator) -> tuple[float, float, np.ndarray]:
    """The mission's robustness, the least gap to a disc or a wall, and the states."""
    mission, controller = policy.mission, Controller(policy)
    laser = SimulatedLaser(Scenery(mission, rng, 0j, [Circle(it[:2], it[2]) for it in discs]), 360, 8.0)
    draw = Draw.random(mission, 1, rng)
    states, sent = [draw.starts], [np.zeros_like(draw.gains)] * policy.law.delay.count
    controller.reset((draw.starts + draw.noise[0])[:, 0])
    for tick in range(mission.ticks):
        true, measured = states[-1][:, 0], (states[-1] + draw.noise[tick])[:, 0]
        poses = [Pose(*it[:3]) if mission.model.heading else Pose(*it[:2]) for it in (true, measured)]
        ranges = laser.ranges(poses[0], 0.0)
        seen = np.isfinite(ranges)
        points = poses[1].apply(ranges[seen] * np.array([np.cos(laser.angles[seen]), np.sin(laser.angles[seen])]))
        sent.append(controller.step(measured, tick * mission.dt, points.T).u[:, None])
        states.append(policy.law.delay.advance(states[-1], [draw.gains * u for u in sent[tick:][:2]], mission.dt))
    x = between_ticks(mission, np.stack(states, 2), np.stack(sent[-mission.ticks :], 2), draw.gains, SUBSTEPS)
    gaps = [np.linalg.norm(x[:2, 0].T - disc[:2], axis=1).min() - disc[2] - mission.robot.radius for disc in discs]
    gaps += [mission.predicates.value(wall, x, 0.0).min() for wall in invariants(mission.formula, mission.horizon)]
    return motion_robustness(mission, mission.formula, x, dense_times(mission, SUBSTEPS))[0], min(gaps), x[:, 0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policy")
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    policy, rng = Policy.load(arguments.policy), np.random.default_rng(0)
    places = open_places(policy)
    if not places.size:
        parser.error("this policy's route has no place that is open enough for a bin")
    bins = [np.array([[*places[:, rng.integers(places.shape[1])], BIN_RADIUS]]) for _ in range(arguments.runs)]
    robustness, gaps = np.array([drive(policy, it, rng)[:2] for it in bins]).T
    print(f"{(robustness > 0).sum()} of {arguments.runs} met the mission, {(gaps <= 0).sum()} collisions")
    print(f"least gap {gaps.min():.3f} m")


if __name__ == "__main__":
    main()
