"""Motions that the robot could make in the next few seconds: hold a course for a while, then follow the path."""

from itertools import product
from typing import NamedTuple

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.control.reference_path import SETTLING, ReferencePath
from feasibn_ros.models.robot import TURN_BRAKING, Robot
from feasibn_ros.safety.sensed import StoppingRule

RESPONSE = 0.2  # s in which the speed follows its target; a unicycle's heading takes twice that
_STEP = 0.16  # s between the samples of a trajectory
_STEPS = 16
_WAITS = (0.45, 1.2, np.inf)  # s
_BACKING = (0.0, 0.6, -0.6)  # rad from the heading
BACKING_PACE = 0.4  # of the top speed forwards


class Repertoire(NamedTuple):
    swerves: tuple[float, ...]  # rad to either side of the path's bearing
    paces: tuple[float, ...]  # of the path's speed
    holds: tuple[float, ...]  # s


ROUND_THINGS = Repertoire((0.25, 0.55, 0.95, 1.5), (1.0, 0.6, 0.25), (0.45, 1.2))
ROUND_PEOPLE = Repertoire((0.3, 0.65, 1.1, 1.6, 2.4), (1.0, 0.5), (0.6, 1.3, 2.6))


class Primitives(NamedTuple):
    """A batch of motions. Each holds its courses in turn, and then follows the path."""

    turn: np.ndarray  # (courses, motions): rad from the path's bearing, or from the heading if `own`
    pace: np.ndarray  # likewise: of the path's speed; negative to reverse
    until: np.ndarray  # likewise: s from now
    own: np.ndarray  # (motions,)
    keeps_path: np.ndarray  # (motions,): whether it changes only the pace

    @classmethod
    def library(cls, robot: Robot, repertoire: Repertoire) -> "Primitives":
        """Each has one course. The first just follows the path."""
        swerves = [side * it for it in repertoire.swerves for side in (1, -1)]
        _, paces, holds = repertoire
        rows = [(0.0, 1.0, 0.0, False, True)]
        rows += [(0.0, pace, hold, False, True) for pace, hold in product((*paces[1:], 0.0), _WAITS)]
        rows += [(*it, False, False) for it in product(swerves, paces, holds)]
        if robot.model.heading:
            rows += [(0.0, pace, hold, True, False) for pace, hold in product((*paces, 0.0), holds)]
            if robot.limit("v")[0] < 0:
                rows += [(turn, -BACKING_PACE, hold, True, False) for turn, hold in product(_BACKING, holds)]
        else:
            rows += [(np.pi, paces[1], hold, False, False) for hold in holds]
        turn, pace, until, own, keeps_path = map(np.array, zip(*rows, strict=True))
        return cls(turn[None], pace[None], until[None], own, keeps_path)

    def pick(self, motions: np.ndarray | slice) -> "Primitives":
        return Primitives(*(it[..., motions].copy() for it in self))


class Trajectories(NamedTuple):
    """Arrays end in (motions, samples). The first sample is where they all begin."""

    x: np.ndarray
    speeds: np.ndarray  # negative in reverse
    progress: np.ndarray
    inputs: np.ndarray  # (inputs, motions): the first of each
    directions: np.ndarray  # (courses, motions)
    ahead: np.ndarray  # (1, samples): s from the first sample
    paces: np.ndarray  # (motions,): of the path's speed, at which each sets off


class Steering(NamedTuple):
    """How a robot of a built-in model makes for its path: by pure pursuit, with a speed that it can brake from."""

    turns: bool  # whether it is a unicycle
    order: int
    input_limits: np.ndarray
    speed_limits: np.ndarray
    track: float
    alpha: float
    turn_braking: float  # rad/s² that a turn counts on to end
    step: float  # s between samples
    response: float  # s in which its speed follows the target
    lead: float  # s by which its direction trails the target
    rejoin: float = 2.25  # times the lead, over which it comes back to the path
    least_rejoin: float = 0.15  # m
    settling: float = SETTLING

    @classmethod
    def of(cls, robot: Robot) -> "Steering":
        model, response = robot.model, max(RESPONSE, 1.25 * robot.dt)
        limits = robot.input_limits.copy(), robot.state_limits[:, -1].copy()
        turning = robot.track, robot.alpha, TURN_BRAKING * robot.alpha
        times = max(_STEP, robot.dt), response, response * model.steering_lag
        return cls(bool(model.heading), model.order, *limits, *turning, *times)


class TrajectoryGenerator:
    def __init__(self, robot: Robot) -> None:
        self.steering = Steering.of(robot)
        self.ahead = np.arange(_STEPS + 1)[None] * self.steering.step

    def roll_out(
        self,
        path: ReferencePath,
        x: np.ndarray,
        previous: np.ndarray,
        options: Primitives,
        cap: float = np.inf,
        rule: StoppingRule | None = None,
    ) -> Trajectories:
        """From the (states, 1) state `x`. No trajectory begins faster than `cap`, and each brakes by the `rule`."""
        rolled = kernels.roll_out(path, self.steering, options, x, previous, self.ahead[0], cap, rule)
        return Trajectories(*rolled, self.ahead, options.pace[0])
