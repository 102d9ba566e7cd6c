"""From the nominal input to the one that is sent: a QP over barrier rows, and then the stop check."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import clip
from feasibn_ros.models.robot import Robot
from feasibn_ros.safety import qp
from feasibn_ros.safety.barriernet import BarrierNet, Reference
from feasibn_ros.safety.constraint import Constraint, rows_reach, standing_off
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.safety.qp import Rank
from feasibn_ros.safety.stop_check import Finding, Ruling, Situation, StopCheck

_HOLDS = 1e-6  # by which a row may be missed, in units of the input limits


class Nominal(NamedTuple):
    """What a nominal controller proposes."""

    reference: Reference
    x: np.ndarray  # the state on which it expects the input to act
    rows: Sequence[Rows] = ()  # barrier rows of its own
    covers: tuple[type[Constraint], ...] = ()  # the constraints for which those stand in the QP
    goal_give: float = 1.0  # how cheaply its goal rows give way
    standoff: float = 0.0  # m for the rows to keep, where it keeps no clearance of its own

    @classmethod
    def of(cls, robot: Robot, u: np.ndarray, now: Situation) -> "Nominal":
        """A plain (inputs, 1) input."""
        u = clip(u, *robot.input_range(now.previous, robot.dt))
        return cls(Reference(u / robot.input_scale), now.ahead)

    @classmethod
    def braking(cls, robot: Robot, now: Situation) -> "Nominal":
        return cls.of(robot, robot.model.brake(now.ahead, robot.dt), now)


class Shield:
    """The barrier rows steer the robot clear smoothly. The guarantee rests on the stop check that follows them."""

    def __init__(self, robot: Robot, enforcing: bool = True) -> None:
        """Unless it is `enforcing`, the QP has no rows of the robot's limits, and the stop check only reports."""
        self.robot, self.enforcing = robot, enforcing
        self.net = BarrierNet(robot, enforcing)
        self.stop_check = StopCheck(robot)
        self.infeasible = 0  # ticks so far at which a safety row or a limit gave way in the QP
        self.overruled = 0  # and at which the stop check changed the QP's input

    def filter(self, nominal: Nominal, now: Situation, constraints: Sequence[Constraint]) -> Ruling | None:
        """None if the QP's numbers were unusable."""
        robot, rows = self.robot, self._rows(nominal, now, constraints)
        program = self.net.program(nominal.x, now.previous, nominal.reference, rows)
        solution = qp.solve(qp.Program(program.normals, program.demands, program.ranks, nominal.goal_give))
        scaled, yielded = nominal.reference.scaled_input(solution.z), Rank(solution.yielded[0])
        if yielded == Rank.INPUT_LIMIT or not math.isfinite(scaled.sum()):
            return None
        u = clip(scaled * robot.input_scale, *robot.input_range(now.previous, robot.dt))

        ruling = self.stop_check.vet(u, now, constraints)
        objects = ruling.tempered or ruling.finding == Finding.REFUSED
        self.infeasible += yielded >= Rank.SAFETY
        self.overruled += objects
        if objects and not self.enforcing:
            return ruling._replace(u=u, finding=Finding.UNHEEDED, yielded=yielded)
        if ruling.tempered:
            sent = Reference(ruling.u / robot.input_scale)
            missed = self.net.program(nominal.x, now.previous, sent, rows).demands > _HOLDS
            yielded = Rank(max(yielded, program.ranks[missed].max(initial=0)))
        return ruling._replace(yielded=yielded)

    def _rows(self, nominal: Nominal, now: Situation, constraints: Sequence[Constraint]) -> list[Rows]:
        """The nominal controller's own, and one for each other constraint that an input could break."""
        robot, x = self.robot, nominal.x
        reach, time = rows_reach(robot, x), now.time + robot.delay.seconds
        near = (it for it in constraints if not (isinstance(it, nominal.covers) or it.is_beyond(reach, x)))
        found = [(it, rows) for it in near if (rows := it.rows(robot, x, time))]
        if not nominal.standoff:
            return [*nominal.rows, *(rows for _, rows in found)]
        # From within the standoff it only comes no nearer.
        kept = (float(np.clip(it.rough_gaps(x, np.array([time]))[0], 0.0, nominal.standoff)) for it, _ in found)
        return [*nominal.rows, *(standing_off(rows, robot, it) for (_, rows), it in zip(found, kept, strict=True))]
