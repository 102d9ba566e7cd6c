"""Missions that come at run time: a clicked goal, Nav2's NavigateToPose, and RunMission."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.duration import Duration
from rclpy.task import Future

from feasibn_ros.deployment.active_goal import ActiveGoal
from feasibn_ros.deployment.goal import Goal, Outcome
from feasibn_ros.documents.yaml_file import parse_yaml
from feasibn_ros.errors import FeasibnError, InputError
from feasibn_ros.executive.snapshot import snapshot_of
from feasibn_ros.nodes import messages
from feasibn_ros.planning.paths import distances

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
        self._navigation = self._serve("nav2_msgs.action.NavigateToPose", "navigate_to_pose", self._navigate)
        self._mission = self._serve("feasibn_msgs.action.RunMission", "run_mission", self._run_mission)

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

    def _serve(self, kind: str, name: str, execute: Callable[[Any], Any]) -> Any:
        if action := messages.optional(kind):
            ActionServer(self.node, action, name, execute, cancel_callback=lambda _: CancelResponse.ACCEPT)
        return action

    def _on_click(self, message: PoseStamped) -> None:
        self._submit(lambda: self._to_pose(message), None, lambda _: None)

    async def _navigate(self, handle: Any) -> Any:
        outcome = await self._submit(lambda: self._to_pose(handle.request.pose), handle, self._navigation_feedback)
        conclude(handle, outcome.met)
        result = self._navigation.Result()
        if hasattr(result, "error_msg"):  # Humble's result is empty.
            result.error_msg = outcome.reason
        return result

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

    def _to_pose(self, message: PoseStamped) -> Goal:
        pose = self.supervisor.senses.locator.in_mission_frame(message)
        if not math.isfinite(sum(pose)):
            raise InputError("the goal holds a NaN, an infinity or no orientation")
        return Goal.to_pose(pose)

    def _mission_feedback(self, active: ActiveGoal) -> Any:
        step = active.step
        assert step
        return self._mission.Feedback(
            status=str(step.status), reason=step.reason, elapsed=float(active.elapsed), slack=float(step.slack)
        )

    def _navigation_feedback(self, active: ActiveGoal) -> Any:
        assert active.step
        locator, feedback = self.supervisor.senses.locator, self._navigation.Feedback()
        stamp = messages.header(self.node.now(), locator.frame)
        feedback.current_pose = PoseStamped(header=stamp, pose=messages.pose(locator.pose))
        feedback.navigation_time = Duration(seconds=active.elapsed).to_msg()
        to_go = max(active.mission.horizon - active.elapsed - active.step.slack, 0.0)
        feedback.estimated_time_remaining = Duration(seconds=to_go).to_msg()
        feedback.distance_remaining = float(distances(snapshot_of(self.supervisor.controller).route)[-1])
        return feedback


def conclude(handle: Any, met: bool) -> None:
    if met:
        handle.succeed()
    elif handle.is_cancel_requested:
        handle.canceled()
    else:
        handle.abort()
