"""The costs by which the local planner chooses a trajectory. Each is in seconds, so that they add up."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from feasibn_ros import kernels
from feasibn_ros.arrays import clip
from feasibn_ros.control.local.rollouts import Trajectories
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.models.robot import Robot
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.keep_out import Fence, Mapped
from feasibn_ros.safety.sensed import STANDING, People, Points, Unseen
from feasibn_ros.safety.surroundings import in_the_way

_ROOM_PER_SPEED = 0.04  # s: the clearance that a trajectory needs for each m/s
_BEYOND_LEGS = 0.08  # m by which a body stands out
_NO_NEARER = 0.004  # m by which a robot that is short of clearance may come nearer
_ALONG_THE_WAY = (np.arange(8) + 0.5) / 8


def _mean(samples: np.ndarray) -> np.ndarray:
    """Of each motion. It costs a third of NumPy's own."""
    return np.add.reduce(samples, axis=1) / samples.shape[1]


@dataclass(eq=False)
class Candidates:
    """The trajectories of one tick, and what the critics may ask about them. Arrays are (motions, samples)."""

    robot: Robot
    path: ReferencePath
    trajectories: Trajectories
    previous: np.ndarray  # the last command
    time: float  # of the first sample
    courtesy: float  # the share of their usual weight that people get
    constraints: Sequence[Constraint]
    crowd: People | None  # if anyone is near

    @cached_property
    def times(self) -> np.ndarray:
        return self.time + self.trajectories.ahead

    @cached_property
    def distances(self) -> list[tuple[Constraint, np.ndarray]]:
        """Signed, to each thing that is steered round."""
        return [(it, it.rough_gaps(self.trajectories.x, self.times)) for it in in_the_way(self.constraints)]

    @cached_property
    def clearance(self) -> np.ndarray:
        """Beyond the margins. A limit on the position is no thing to keep room from."""
        return self.least(gaps - self._margin(it) for it, gaps in self.distances if not isinstance(it, Fence))

    def _margin(self, constraint: Constraint) -> float:
        """Where people walk, what stands may be someone's legs."""
        return self.path.margin(constraint) + _BEYOND_LEGS * bool(self.crowd and isinstance(constraint, Points))

    @cached_property
    def passable(self) -> np.ndarray:
        """Which samples each trajectory gets to."""
        x, speeds = self.trajectories.x, self.trajectories.speeds
        short = self.clearance < np.minimum(_ROOM_PER_SPEED * np.abs(speeds), self.clearance[:, :1] - _NO_NEARER)
        if fences := [gaps - self.path.margin(it) for it, gaps in self.distances if isinstance(it, Fence)]:
            fenced = self.least(fences)
            short |= fenced < np.minimum(fenced[:, :1] - _NO_NEARER, 0.0)
        if (reverses := speeds.min(axis=1) < -STANDING).any():
            for unseen in (it for it in self.constraints if isinstance(it, Unseen)):
                short[reverses] |= (unseen.gaps(x[:, reverses], self.times) < 0) & (speeds[reverses] < 0)
        short[:, 0] = False
        return ~np.logical_or.accumulate(short, axis=1)

    def least(self, distances: Iterable[np.ndarray]) -> np.ndarray:
        some = list(distances)
        return reduce(np.minimum, some) if some else np.full(self.trajectories.speeds.shape, np.inf)


class Critic(ABC):
    # If all the critics that do this find the path itself harmless, no other trajectory is rolled out.
    judges_the_path = True

    @abstractmethod
    def cost(self, candidates: Candidates) -> np.ndarray:
        """(motions,) seconds."""


@dataclass
class ObstacleCritic(Critic):
    comfort: float  # m of clearance, below which a trajectory is cramped
    blocked: float = 6.0  # for one that runs out of room at once
    fading: float = 0.8  # s over which that falls off
    cramped: float = 1.0  # for one that has no clearance throughout
    wariness: float = 0.3  # m more of comfort among people, where what stands may be someone about to step out

    def cost(self, candidates: Candidates) -> np.ndarray:
        speeds = candidates.trajectories.speeds
        wary = min(candidates.courtesy, 1.0) if candidates.crowd else 0.0
        comfort = self.comfort + self.wariness * wary
        is_ample = candidates.clearance.min() > max(comfort, _ROOM_PER_SPEED * speeds.max())
        if is_ample and speeds.min() > -STANDING and not any(isinstance(it, Fence) for it, _ in candidates.distances):
            return np.zeros(len(speeds))
        blocked = (~candidates.passable * np.exp(-candidates.trajectories.ahead / self.fading)).max(axis=1)
        cramped = _mean(clip(1 - candidates.clearance / comfort, 0.0, 2.0) ** 2)
        return self.blocked * blocked + self.cramped * cramped * (1 + wary)


@dataclass
class RobustnessCritic(Critic):
    weight: float = 6.0  # for a trajectory that has none of the plan's robustness throughout
    worst_share: float = 0.3  # of the cost, that goes by its worst moment alone

    def cost(self, candidates: Candidates) -> np.ndarray:
        kept = candidates.least(gaps for it, gaps in candidates.distances if isinstance(it, Mapped))
        lost = clip(1 - kept[:, 1:] / candidates.path.target_robustness, 0.0, 1.0) ** 2
        return self.weight * (self.worst_share * lost.max(axis=1) + (1 - self.worst_share) * _mean(lost))


@dataclass
class ProgressCritic(Critic):
    """The time still to drive, averaged over the later samples. A trajectory gains nothing once it is blocked."""

    judges_the_path = False
    straying: float = 0.6  # of the time that it would take to drive back to the path
    straying_among_people: float = 0.25
    in_reach: float = 4.0  # m from the path's end. Among people, a trajectory that passes through the goal has arrived.
    on_the_spot: float = 0.12  # m from there, within which it has at any rate
    arriving: float = 5.0  # what that is worth, since to hover beside a crowded goal would else cost next to nothing
    at_the_end: float = 0.3  # m from the path's end, within which that has no bearing to speak of

    def cost(self, candidates: Candidates) -> np.ndarray:
        path, robot, (x, _, progress, *_) = candidates.path, candidates.robot, candidates.trajectories
        straying = self.straying_among_people if candidates.crowd else self.straying
        turn_rate = 2 * robot.input_scale[0, 0] if robot.model.heading else np.inf  # It turns while it drives.
        left = kernels.times_to_go(path, x, progress, turn_rate, straying, self.at_the_end)
        if candidates.crowd and path.length - path.progress < self.in_reach and path.end == path.length:
            is_there = np.abs(robot.model.point(x) - path.points[-1]) < max(path.near_enough, self.on_the_spot)
            left = (left + self.arriving) * ~np.logical_or.accumulate(is_there, axis=1)
        reached = np.minimum(np.arange(left.shape[1]), candidates.passable.sum(axis=1, keepdims=True) - 1)
        return _mean(left[np.arange(len(left))[:, None], reached[:, left.shape[1] // 2 :]])


@dataclass
class SmoothnessCritic(Critic):
    judges_the_path = False
    jerk: float = 0.15  # for a change of steering by its whole limit
    jerk_among_people: float = 0.5  # where the best motion changes with every scan
    reversing: float = 0.3

    def cost(self, candidates: Candidates) -> np.ndarray:
        robot, trajectories = candidates.robot, candidates.trajectories
        change = (trajectories.inputs - candidates.previous) / robot.input_scale
        jerk = self.jerk_among_people if candidates.crowd else self.jerk
        return jerk * robot.model.steering_effort(change) + self.reversing * (trajectories.paces < 0)


@dataclass
class PeopleCritic(Critic):
    """The chance of a touch, at each person's closest approach, and the time spent in their personal space."""

    judges_the_path = False
    personal_space: float  # m
    caution: float
    touch: float = 30.0  # for one that is certain, and at once
    crowding: float = 1.0  # for a second spent with none of that space
    fading: float = 2.0  # s over which both fall off
    least_doubt: float = 0.04  # m: the scale of the error in a person's place
    doubt: float = 0.11  # m/s at which that grows

    def cost(self, candidates: Candidates) -> np.ndarray:
        x, ahead, crowd = candidates.trajectories.x, candidates.trajectories.ahead[0], candidates.crowd
        if not crowd:
            return np.zeros(x.shape[1])
        seconds, contact = ahead + candidates.time - crowd.time, candidates.robot.radius + crowd.radius
        weights, doubts = np.exp(-ahead[1:] / self.fading), self.least_doubt + self.doubt * seconds[1:]
        touches, crowding = kernels.touch_risks(
            crowd.expected, x, seconds, weights, doubts, contact, self.personal_space
        )
        total = self.touch * touches + self.crowding * crowding * ahead[1]
        return self.caution * candidates.courtesy * total


@dataclass
class CongestionCritic(Critic):
    """The time that people will cost after a trajectory, on a straight way from its end to far along the path.

    That grows with the square of their density, so the robot goes round a knot of them before it is caught in it.
    """

    judges_the_path = False
    slowing: float = 0.36  # of the driving time, that is lost right beside one person
    reach: float = 2.5  # m from a person, beyond which they add nothing to the density
    sight: float = 8.0  # m along the path
    foresight: float = 4.0  # s over which someone's present velocity fades

    def cost(self, candidates: Candidates) -> np.ndarray:
        path, trajectories = candidates.path, candidates.trajectories
        if not candidates.crowd:
            return np.zeros(len(trajectories.speeds))
        ends = candidates.robot.model.point(trajectories.x[..., -1:])
        ways = path.at(min(path.progress + self.sight, path.end)) - ends
        driving = np.abs(ways) / path.limits[path.index(path.progress)]
        walked = -self.foresight * np.expm1((trajectories.ahead.item(-1) + driving * _ALONG_THE_WAY) / -self.foresight)
        density = kernels.crowd_density(candidates.crowd.expected, ends + ways * _ALONG_THE_WAY, walked, self.reach)
        return self.slowing * _mean(driving * density**2)
