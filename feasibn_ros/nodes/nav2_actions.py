"""Nav2's three actions for going somewhere. Their fields differ between distributions, so only those found are set."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.duration import Duration
from rclpy.task import Future

from feasibn_ros.deployment.goal import CANCELLED, Failure, Outcome
from feasibn_ros.deployment.tour import Tour
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.goals import conclude, in_mission_frame, serve

if TYPE_CHECKING:
    from feasibn_ros.nodes.controller import ControllerNode

# Nav2 passes on the code of the server that failed: FollowPath's from 100, and ComputePathToPose's from 200.
_CODES = {Failure.OTHER: 100, Failure.SENSES: 102, Failure.NO_PROGRESS: 105, Failure.START: 205, Failure.NO_ROUTE: 208}
_GOAL_OCCUPIED = 206
_PENDING, _COMPLETED, _FAILED = 0, 1, 3  # of a WaypointStatus


class _Ticket(NamedTuple):
    tour: Tour
    handle: Any
    feedback: Callable[[Tour], Any]
    ended: Future


class Nav2Actions:
    def __init__(self, node: "ControllerNode") -> None:
        self.node, self.supervisor = node, node.supervisor
        self._tickets: list[_Ticket] = []
        self._has_told_of_trees = False
        self._kinds = {}
        for name, kind, execute in (
            ("navigate_to_pose", "NavigateToPose", self._navigate_to_pose),
            ("navigate_through_poses", "NavigateThroughPoses", self._navigate_through_poses),
            ("follow_waypoints", "FollowWaypoints", self._follow_waypoints),
        ):
            if action := node.optional(f"nav2_msgs.action.{kind}", "Nav2's actions are not served"):
                self._kinds[kind] = action
                serve(node, action, name, execute)

    def update(self) -> None:
        """Once a tick."""
        for ticket in list(self._tickets):
            if ticket.handle.is_cancel_requested:
                ticket.tour.cancel()
            ticket.tour.update(self.node.now())
            if ticket.tour.outcome:
                self._tickets.remove(ticket)
                ticket.ended.set_result(None)
            elif ticket.tour.is_driving:
                ticket.handle.publish_feedback(ticket.feedback(ticket.tour))

    def end_all(self, reason: str) -> None:
        for ticket in self._tickets:
            ticket.tour.end(Outcome(False, reason))

    async def _navigate_to_pose(self, handle: Any) -> Any:
        return await self._navigate(self._kinds["NavigateToPose"], handle, [handle.request.pose])

    async def _navigate_through_poses(self, handle: Any) -> Any:
        poses = getattr(handle.request.poses, "goals", handle.request.poses)  # Kilted wraps them.
        return await self._navigate(self._kinds["NavigateThroughPoses"], handle, poses)

    async def _navigate(self, kind: Any, handle: Any, poses: Sequence[PoseStamped]) -> Any:
        if handle.request.behavior_tree and not self._has_told_of_trees:
            self._has_told_of_trees = True
            self.node.get_logger().warning("a goal names a behavior_tree, which is ignored: there are none here")
        tour = await self._drive(handle, poses, lambda it: self._navigation_feedback(kind, it, poses), False)
        assert tour.outcome
        code = self._code(tour, tour.index, tour.outcome, kind.Result)
        return _filled(
            kind.Result, error_code=code, error_msg=tour.outcome.reason, waypoint_statuses=self._statuses(tour, poses)
        )

    async def _follow_waypoints(self, handle: Any) -> Any:
        kind, asked = self._kinds["FollowWaypoints"], handle.request
        first, loops = getattr(asked, "goal_index", 0), getattr(asked, "number_of_loops", 0)
        tour = await self._drive(
            handle, asked.poses, lambda it: kind.Feedback(current_waypoint=it.index), True, first, loops
        )
        assert tour.outcome
        missed = [self._missed(kind, tour, asked.poses[index], index, outcome) for index, outcome in tour.missed]
        code = 0 if tour.outcome.met or tour.outcome.reason == CANCELLED else getattr(kind.Result, "UNKNOWN", 0)
        return _filled(kind.Result, missed_waypoints=missed, error_code=code, error_msg=tour.outcome.reason)

    async def _drive(
        self, handle: Any, poses: Sequence[PoseStamped], feedback: Callable[[Tour], Any], *habits: Any
    ) -> Tour:
        def placed() -> list[Pose]:
            return [in_mission_frame(self.supervisor, it) for it in poses]

        tour = Tour(self.supervisor, self.node.request, placed, *habits)
        for waiting in (it.tour for it in self._tickets if not it.tour.is_driving):
            waiting.end(Outcome(False, "a newer goal replaced it"))
        self._tickets.append(ticket := _Ticket(tour, handle, feedback, Future(executor=self.node.executor)))
        tour.update(self.node.now())
        await ticket.ended
        assert tour.outcome
        self.node.get_logger().info("arrived" if tour.outcome.met else f"gave up a goal: {tour.outcome.reason}")
        conclude(handle, tour.outcome.met)
        return tour

    def _navigation_feedback(self, kind: Any, tour: Tour, poses: Sequence[PoseStamped]) -> Any:
        locator, now, (seconds, metres) = self.supervisor.senses.locator, self.node.now(), tour.left()
        return _filled(
            kind.Feedback,
            current_pose=PoseStamped(header=messages.header(now, locator.frame), pose=messages.pose(locator.pose)),
            navigation_time=Duration(seconds=max(now - tour.began, 0.0)).to_msg(),
            estimated_time_remaining=Duration(seconds=seconds).to_msg(),
            distance_remaining=metres,
            number_of_poses_remaining=len(poses) - tour.index,
            waypoint_statuses=self._statuses(tour, poses),
        )

    def _code(self, tour: Tour, index: int, outcome: Outcome, result: Any = None) -> int:
        if outcome.met or outcome.reason == CANCELLED:
            return 0
        if outcome.failure == Failure.NO_ROUTE:
            goal = np.array([tour.poses[index][:2]]).T
            if any(
                it.value(goal, inside=False)[0] < self.supervisor.site.robot.inner_radius
                for it in self.supervisor.site.walls
            ):
                return _GOAL_OCCUPIED
        own = {Failure.OTHER: "UNKNOWN", Failure.SENSES: "TF_ERROR"}.get(outcome.failure, "")  # since Kilted
        return getattr(result, own, _CODES[outcome.failure])

    def _statuses(self, tour: Tour, poses: Sequence[PoseStamped]) -> list[Any]:
        if not (kind := messages.optional("nav2_msgs.msg.WaypointStatus")):
            return []
        last = _PENDING if not tour.outcome else _COMPLETED if tour.outcome.met else _FAILED
        states = [_COMPLETED] * tour.index + [last] + [_PENDING] * len(poses)
        return [
            kind(waypoint_status=states[index], waypoint_index=index, waypoint_pose=it)
            for index, it in enumerate(poses)
        ]

    def _missed(self, action: Any, tour: Tour, pose: PoseStamped, index: int, outcome: Outcome) -> Any:
        """Humble lists indices, Jazzy has a MissedWaypoint for each, and Kilted a WaypointStatus."""
        name = action.Result.get_fields_and_field_types()["missed_waypoints"].strip(">").rpartition("/")[2]
        if not (kind := messages.optional(f"nav2_msgs.msg.{name}")):
            return index
        failed = {
            "waypoint_status": _FAILED,
            "waypoint_index": index,
            "waypoint_pose": pose,
            "error_msg": outcome.reason,
        }
        return _filled(kind, index=index, goal=pose, error_code=self._code(tour, index, outcome), **failed)


def _filled(kind: Any, **values: Any) -> Any:
    return kind(**{name: it for name, it in values.items() if name in kind.get_fields_and_field_types()})
