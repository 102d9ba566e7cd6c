"""What the controller tells the monitor, as JSON."""

import json
from typing import NamedTuple

import numpy as np

from feasibn_ros.deployment.active_goal import ActiveGoal
from feasibn_ros.deployment.supervisor import Supervisor
from feasibn_ros.documents.fields import Field
from feasibn_ros.executive.snapshot import snapshot_of
from feasibn_ros.perception.scan import Beams, in_plane

_MOST_POINTS = 600  # of each kind

PointList = list[list[float]]  # the x of each, then the y


class Report(NamedTuple):
    """Places are in the mission's frame."""

    status: str = "idle"
    reason: str = ""
    slack: float | None = None
    pose: list[float] | None = None
    route: PointList | None = None
    scan: PointList | None = None
    remembered: PointList | None = None
    walkers: PointList | None = None  # and then each one's vx and vy

    @classmethod
    def of(cls, supervisor: Supervisor, waiting: str) -> "Report":
        """`waiting` is why an idle robot does not go."""
        senses, active = supervisor.senses, supervisor.active
        report = cls("fault" if supervisor.fault else "idle", waiting)
        if senses.odometer.readings and not senses.locator.complaint():
            report = report._replace(pose=list(senses.locator.pose))
            if senses.scanner.message:
                sweep = Beams.of(senses.scanner.scan(senses.locator.origin, 0.0), 0.0)
                report = report._replace(scan=_brief(in_plane(sweep.ends[sweep.hits])))
        if not (active and active.step):
            return report
        step, snapshot = active.step, snapshot_of(supervisor.controller)
        return report._replace(
            status=str(step.status),
            reason=step.reason,
            slack=step.slack if np.isfinite(step.slack) else None,
            route=_brief(snapshot.route),
            remembered=_brief(snapshot.remembered),
            walkers=_brief(np.vstack([in_plane(it) for it in snapshot.walkers])),
        )

    def dump(self) -> str:
        return json.dumps(self._asdict())

    @classmethod
    def load(cls, text: str) -> "Report":
        return cls(**json.loads(text))


def announcement(active: ActiveGoal) -> str:
    """Which mission began when. A null spec is the file's own, and an empty one a shift."""
    regions = active.goal.regions
    regions = regions.plain() if isinstance(regions, Field) else regions
    spec = "" if active.episode.dispatcher else active.goal.spec
    return json.dumps({"began": active.began, "spec": spec, "regions": regions})


def _brief(points: np.ndarray) -> PointList:
    return points[:, :: 1 + points.shape[1] // _MOST_POINTS].round(3).tolist()
