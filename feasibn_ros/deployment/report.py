"""What the controller tells the monitor, as JSON."""

import json
from typing import NamedTuple

import numpy as np

from feasibn_ros.control.picture import picture_of
from feasibn_ros.deployment.pilot import Pilot
from feasibn_ros.deployment.trip import Trip
from feasibn_ros.documents.fields import Field
from feasibn_ros.world.scan import Sweep, in_plane

_MOST_POINTS = 600  # of each kind

Points = list[list[float]]  # the x of each, then the y


class Report(NamedTuple):
    """Places are in the mission's frame."""

    status: str = "idle"
    reason: str = ""
    slack: float | None = None
    pose: list[float] | None = None
    route: Points | None = None
    scan: Points | None = None
    remembered: Points | None = None
    walkers: Points | None = None  # and then each one's vx and vy

    @classmethod
    def of(cls, pilot: Pilot, waiting: str) -> "Report":
        """`waiting` is why an idle robot does not go."""
        senses, trip = pilot.senses, pilot.trip
        report = cls("fault" if pilot.fault else "idle", waiting)
        if senses.odometer.readings and not senses.locator.complaint():
            report = report._replace(pose=list(senses.locator.pose))
            if senses.scanner.message:
                sweep = Sweep.of(senses.scanner.scan(senses.locator.origin, 0.0), 0.0)
                report = report._replace(scan=_brief(in_plane(sweep.ends[sweep.hits])))
        if not (trip and trip.step):
            return report
        step, picture = trip.step, picture_of(pilot.controller)
        return report._replace(
            status=str(step.status),
            reason=step.reason,
            slack=step.slack if np.isfinite(step.slack) else None,
            route=_brief(picture.route),
            remembered=_brief(picture.remembered),
            walkers=_brief(np.vstack([in_plane(it) for it in picture.walkers])),
        )

    def dump(self) -> str:
        return json.dumps(self._asdict())

    @classmethod
    def load(cls, text: str) -> "Report":
        return cls(**json.loads(text))


def announcement(trip: Trip) -> str:
    """Which mission began when. A null spec is the file's own."""
    regions = trip.order.regions
    regions = regions.plain() if isinstance(regions, Field) else regions
    return json.dumps({"began": trip.began, "spec": trip.order.spec, "regions": regions})


def _brief(points: np.ndarray) -> Points:
    return points[:, :: 1 + points.shape[1] // _MOST_POINTS].round(3).tolist()
