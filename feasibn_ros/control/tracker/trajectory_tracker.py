"""The paper's law as a nominal controller: RefNet's input, behind the barrier rows of the route's tasks."""

from collections.abc import Callable, Sequence
from functools import partial

from feasibn_ros.control.nominal import NominalController
from feasibn_ros.control.tracker import unmapped
from feasibn_ros.control.tracker.route_progress import RouteProgress
from feasibn_ros.control.tracker.telemetry import Telemetry
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.hocbf import Rows
from feasibn_ros.safety.keep_out import KeepOut
from feasibn_ros.safety.qp import Rank
from feasibn_ros.safety.sensed import Points
from feasibn_ros.safety.shield import Nominal
from feasibn_ros.safety.stop_check import Situation

_DROPPED = 1e6  # added to the offset of a row that is to have no effect


class TrajectoryTracker(NominalController[RouteProgress]):
    telemetry: Callable[[], Telemetry] | None = None  # of the last tick; it is worked out only if asked for

    def propose(self, progress: RouteProgress, now: Situation, constraints: Sequence[Constraint]) -> Nominal:
        return self._nominal(progress, now, resting=False)

    def brake(self, progress: RouteProgress, now: Situation) -> Nominal:
        """Behind the same safety rows."""
        return self._nominal(progress, now, resting=True)

    def reset(self) -> None:
        self.telemetry = None

    def _nominal(self, progress: RouteProgress, now: Situation, resting: bool) -> Nominal:
        law, run = progress.law, progress.run
        run.pending, run.previous = list(now.pending), now.previous
        x, moment, observation, reference = run.look(progress.x, now.time - progress.began, resting)
        tasks = law.rows(run.weights, run.settings, x, observation)
        self.telemetry = partial(Telemetry.of, law, moment, observation, tasks, run.settings)
        rows = [Rows(it.gain, it.offset + _DROPPED * resting * (it.ranks == Rank.GOAL), it.ranks) for it in tasks]
        if progress.points.size:
            rows.append(unmapped.point_rows(law.mission.robot, law.plan.scales, x, progress.points))
        return Nominal(reference, x, rows, (KeepOut, Points), law.goal_give)
