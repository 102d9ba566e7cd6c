"""Missions that come at run time: a clicked goal, and RunMission."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.node import Node
from rclpy.task import Future

from feasibn_ros.deployment.active_goal import ActiveGoal
from feasibn_ros.deployment.goal import Goal, Outcome
from feasibn_ros.deployment.supervisor import Supervisor
from feasibn_ros.documents.yaml_file import parse_yaml
from feasibn_ros.errors import FeasibnError, InputError
from feasibn_ros.geometry.frames import Pose

if TYPE_CHECKING:
    from feasibn_ros.nodes.controller import ControllerNode


class _Ticket(NamedTuple):
    goal: Goal
    handle: Any  # of the action's goal; None for a click
    feedback: Callable[[ActiveGoal], Any]
    ended: Future


class Goals:
    """An action's goal is always accepted, and aborted if it is refused, since a rejection cannot carry a reason."""

    def __init__(self, node: "ControllerNode") -> None:
        self.node, self.supervisor = node, node.supervisor
        self._tickets: list[_Ticket] = []
        node.create_subscription(PoseStamped, "goal_pose", self._on_click, 10)
        self._mission = node.optional("feasibn_msgs.action.RunMission", "missions and orders cannot be sent")
        if self._mission:
            serve(node, self._mission, "run_mission", self._run_mission)

    def update(self) -> None:
        """Once a tick."""
        active = self.supervisor.active
        for ticket in list(self._tickets):
            if ticket.handle and ticket.handle.is_cancel_requested:
                self.supervisor.cancel(ticket.goal)
            if outcome := ticket.goal.outcome:
                self._tickets.remove(ticket)
                ticket.ended.set_result(outcome)
            elif ticket.handle and active and active.goal is ticket.goal:
                ticket.handle.publish_feedback(ticket.feedback(active))

    def _on_click(self, message: PoseStamped) -> None:
        self._submit(lambda: Goal.to_pose(in_mission_frame(self.supervisor, message)), None, lambda _: None)

    async def _run_mission(self, handle: Any) -> Any:
        def goal() -> Goal:
            text = handle.request.regions
            return Goal(handle.request.spec, parse_yaml(text, "regions") if text.strip() else None)

        outcome = await self._submit(goal, handle, self._mission_feedback)
        conclude(handle, outcome.met)
        return self._mission.Result(met=outcome.met, robustness=float(outcome.robustness), reason=outcome.reason)

    def _submit(self, make: Callable[[], Goal], handle: Any, feedback: Callable[[ActiveGoal], Any]) -> Future:
        try:
            goal = self.node.request(make)
        except FeasibnError as error:
            goal = Goal(outcome=Outcome(False, str(error)))
        ticket = _Ticket(goal, handle, feedback, Future(executor=self.node.executor))
        ticket.ended.add_done_callback(lambda _: self.node.log_end(goal))
        self._tickets.append(ticket)
        return ticket.ended

    def _mission_feedback(self, active: ActiveGoal) -> Any:
        step = active.step
        assert step
        return self._mission.Feedback(
            status=str(step.status), reason=step.reason, elapsed=float(active.elapsed), slack=float(step.slack)
        )


def conclude(handle: Any, met: bool) -> None:
    if met:
        handle.succeed()
    elif handle.is_cancel_requested:
        handle.canceled()
    else:
        handle.abort()


def serve(node: Node, action: Any, name: str, execute: Callable[[Any], Any]) -> None:
    ActionServer(node, action, name, execute, cancel_callback=lambda _: CancelResponse.ACCEPT)


def in_mission_frame(supervisor: Supervisor, message: PoseStamped) -> Pose:
    pose = supervisor.senses.locator.in_mission_frame(message)
    if not math.isfinite(sum(pose)):
        raise InputError("the goal holds a NaN, an infinity or no orientation")
    return pose
