"""Follows a manoeuvre's poses slowly, one gear at a time."""

import math

import numpy as np

from feasibn_ros.geometry.frames import wrapped
from feasibn_ros.models.robot import Robot
from feasibn_ros.planning.pose_path import BACKWARDS, FORWARDS, ON_THE_SPOT, PosePath

LEAST_TURN_RATE = 0.3  # rad/s, which is past a motor's dead band
_LEAST_SPEED = 0.06  # m/s, likewise
_RESPONSE = 0.2  # s in which the speed follows its target; the heading takes twice that
_REJOIN = 0.6  # m over which a sideways error is made good
_MOST_APPROACH = 0.2  # rad off the manoeuvre's heading, to that end
_ASKEW = 0.3  # rad from the wanted heading, at which it only turns
_BRAKING = 0.5  # of the acceleration limit
_ARRIVED = (0.015, 0.03)  # m and rad
_STANDING = 0.06  # m/s, below which a turn on the spot may begin
_ACTIVITIES = {FORWARDS: "edging forwards", ON_THE_SPOT: "turning on the spot", BACKWARDS: "reversing"}


class PoseTracker:
    def __init__(self, manoeuvre: PosePath, robot: Robot) -> None:
        self.manoeuvre, self.robot = manoeuvre, robot
        self.response = max(_RESPONSE, 1.25 * robot.dt)
        self.step = 0  # of the manoeuvre, that the robot is on
        self.time = 0.0  # on the manoeuvre's own clock
        self._turn_offset: float | None = None  # the whole turns between the robot's heading and the manoeuvre's

    @property
    def is_done(self) -> bool:
        return self.step == len(self.manoeuvre.gears)

    @property
    def gear(self) -> int:
        return int(self.manoeuvre.gears[min(self.step, len(self.manoeuvre.gears) - 1)])

    @property
    def activity(self) -> str:
        return _ACTIVITIES[self.gear]

    def input(self, x: np.ndarray, pace: float) -> np.ndarray:
        """For the (4,) state `x`, at that share of the manoeuvre's speeds."""
        if self._turn_offset is None:
            self._turn_offset = x[2] - self.manoeuvre.poses[2, 0] - wrapped(x[2] - self.manoeuvre.poses[2, 0])
        place, heading = complex(x[0], x[1]), x[2] - self._turn_offset
        wanted = None
        while wanted is None and not self.is_done:
            is_turn = self.manoeuvre.gears[self.step] == ON_THE_SPOT
            wanted = self._turn(heading, x[3]) if is_turn else self._drive(place, heading, x[3], pace)
        omega, speed = wanted or (0.0, 0.0)
        return np.array([[omega], [(speed - x[3]) / self.response]])

    def _end_of_gear(self) -> int:
        gears = self.manoeuvre.gears
        return self.step + int(np.append(gears[self.step :] != gears[self.step], True).argmax())

    def _turn(self, heading: float, speed: float) -> tuple[float, float] | None:
        """The turn rate and the speed; or None, once this gear is done with."""
        manoeuvre, end = self.manoeuvre, self._end_of_gear()
        whole, left = manoeuvre.poses[2, end] - manoeuvre.poses[2, self.step], manoeuvre.poses[2, end] - heading
        if left * math.copysign(1.0, whole) < _ARRIVED[1]:
            self.step = end
            return None
        self.time = max(manoeuvre.times[end] - abs(left) / manoeuvre.pace.turning, manoeuvre.times[self.step])
        rate = np.clip(self.robot.turn_rate(np.array(abs(left)), 2 * self.response), LEAST_TURN_RATE, None)
        return math.copysign(min(float(rate), manoeuvre.pace.turning), left) * (abs(speed) < _STANDING), 0.0

    def _drive(self, place: complex, heading: float, speed: float, pace: float) -> tuple[float, float] | None:
        """Likewise."""
        manoeuvre, step, end = self.manoeuvre, self.step, self._end_of_gear()
        gear, chord = manoeuvre.gears[step], manoeuvre.points[step + 1] - manoeuvre.points[step]
        length = abs(chord)
        offset = (place - manoeuvre.points[step]) * chord.conjugate() / length  # along the travel, and to its left
        left = (end - step) * length - offset.real
        if offset.real > length or left < _ARRIVED[0]:
            self.step += 1
            return None
        share, turn = max(offset.real / length, 0.0), manoeuvre.poses[2, step + 1] - manoeuvre.poses[2, step]
        self.time = manoeuvre.times[step] + share * (manoeuvre.times[step + 1] - manoeuvre.times[step])
        approach = np.clip(offset.imag / _REJOIN, -_MOST_APPROACH, _MOST_APPROACH)
        error = manoeuvre.poses[2, step] + share * turn - approach - heading
        omega = gear * speed * turn / length + float(self.robot.turn_rate(np.array(error), 2 * self.response))

        deceleration = _BRAKING * np.abs(self.robot.input_limits[:, 1]).min()
        stopping = max(min(math.sqrt(2 * deceleration * left), left / (2 * self.response)), _LEAST_SPEED)
        top = pace * (manoeuvre.pace.forwards if gear == FORWARDS else manoeuvre.pace.backwards)
        most = min(top, stopping, float(self.robot.top_speed(np.array(omega))))
        return omega, gear * most * max(1 - (error / _ASKEW) ** 2, 0.0)
