"""From the input that the robot would like to the input that it gets: one QP, and then the stop check."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.arrays import clip
from feasibn_ros.mission.mission import Mission
from feasibn_ros.safety import qp
from feasibn_ros.safety.barriernet import BarrierNet, Reference, Rows
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.stop_check import Finding, Ruling, Situation, StopCheck

_HOLDS = 1e-6  # by which a row may be missed, in units of the input limits


class Request(NamedTuple):
    x: np.ndarray  # as predicted for when the input acts
    reference: Reference
    net: BarrierNet
    blocks: Sequence[Rows] = ()  # rows that the reference brings along


class Filtered(NamedTuple):
    ruling: Ruling
    yielded: qp.Rank  # the highest rank of rows that the input sent does not keep


class Shield:
    def __init__(self, mission: Mission, enforcing: bool = True) -> None:
        """Unless it is `enforcing`, the stop check only reports."""
        self.mission = mission
        self.enforcing = enforcing
        self.check = StopCheck(mission)
        self.infeasible = 0  # ticks so far at which a safety row or a limit gave way in the QP
        self.overruled = 0  # and at which the stop check changed the QP's input

    def __call__(self, request: Request, now: Situation, constraints: Sequence[Constraint]) -> Filtered | None:
        """None if the numbers were unusable."""
        program = request.net.program(request.x, now.previous, request.reference, request.blocks)
        solution = qp.solve(program)
        scaled = request.reference.scaled_input(solution.z)
        yielded = qp.Rank(solution.yielded[0])
        if yielded == qp.Rank.INPUT_LIMIT or not math.isfinite(scaled.sum()):
            return None
        robot = self.mission.robot
        u = clip(scaled * robot.input_scale, *robot.input_range(now.previous, self.mission.dt))
        ruling = self.check.vet(u, now, constraints)
        objects = ruling.tempered or ruling.finding == Finding.REFUSED
        self.infeasible += yielded >= qp.Rank.SAFETY
        self.overruled += objects
        if objects and not self.enforcing:
            return Filtered(ruling._replace(u=u, finding=Finding.CRAMPED), yielded)
        if ruling.tempered:
            sent = Reference(ruling.u / robot.input_scale)
            missed = request.net.program(request.x, now.previous, sent, request.blocks).demands > _HOLDS
            yielded = qp.Rank(max(yielded, program.ranks[missed].max(initial=0)))
        return Filtered(ruling, yielded)
