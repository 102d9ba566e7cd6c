"""The controller's diagnostics and its log: each problem is told when it begins, and when all is well again."""

import math
import re
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from feasibn_ros.deployment.supervisor import Supervisor
from feasibn_ros.executive.snapshot import telemetry_of
from feasibn_ros.executive.step import Status
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.shell import Shell

_DISCOVERY = 4.0  # s for which a missing peer is no cause for a warning in the log
_FROZEN = 2.0  # s of real time for which simulated time may stand still without remark


class Health:
    def __init__(self, node: Shell, supervisor: Supervisor) -> None:
        self.node, self.supervisor = node, supervisor
        self.born = time.monotonic()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._logged: set[str] = set()
        self._clock = (0.0, self.born)  # its last reading, and when that was new
        self._recovered = False  # from the fault that ended the last run

    def clock_is_frozen(self) -> bool:
        if (now := self.node.now()) != self._clock[0]:
            self._clock = now, time.monotonic()
        return now > 0 and time.monotonic() - self._clock[1] > _FROZEN

    def report(self, more: list[str | None]) -> None:
        supervisor, now = self.supervisor, self.node.now()
        step = supervisor.active.step if supervisor.active else None
        fault = supervisor.fault and f"stopped: {supervisor.fault}"
        strained = step and step.status in (Status.RELAXED, Status.BRAKING)
        candidates = [
            fault,
            "use_sim_time is set, but simulated time has not come on /clock" if now == 0 else None,
            "/clock has frozen, so the base is told to stand still" if self.clock_is_frozen() else None,
            *more,
            *supervisor.senses.warnings(),
            f"the status is {step.status}: {step.reason}" if step and strained else None,
        ]
        problems = [it for it in candidates if it]
        self._log(problems if fault or supervisor.active or time.monotonic() - self.born > _DISCOVERY else [])
        self._log_recovery()
        state = "running" if supervisor.active else "fault" if fault else "idle"
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if fault else DiagnosticStatus.WARN if problems else DiagnosticStatus.OK,
            name=f"feasibn_ros: {self.node.get_fully_qualified_name()}",
            message="; ".join(problems) or state,
            hardware_id=supervisor.site.name,
            values=[KeyValue(key=key, value=value) for key, value in ({"state": state} | self._values(now)).items()],
        )
        self._publisher.publish(DiagnosticArray(header=messages.header(now, ""), status=[status]))

    def _values(self, now: float) -> dict[str, str]:
        active = self.supervisor.active
        step = active.step if active else None
        telemetry = telemetry_of(self.supervisor.controller) if step else None
        values = {
            "odometry age (s)": f"{self.supervisor.senses.odometer.age(now):.3f}",
            "solve time (s)": f"{active.solve_time if active else 0.0:.5f}",
            "least barrier margin (m)": f"{telemetry.values.min(initial=math.inf):.3f}" if telemetry else "",
            "QP status": str(step.status) if step else "",
            "reason": step.reason if step else "",
            "slack (s)": f"{step.slack:.1f}" if step else "",
        }
        if active and (mismatch := active.controller.executive.observer.base_check.mismatch):
            values[mismatch.key] = f"{mismatch.measured:.2f}"
        return values

    def _log(self, problems: list[str]) -> None:
        """The numbers in a problem may change while it lasts, so its words identify it."""
        lasting = {re.sub(r"[-+.\d]+(e-?\d+)?", "", problem): problem for problem in problems}
        for key in lasting.keys() - self._logged:
            self.node.get_logger().warning(lasting[key])
        self._logged = set(lasting)

    def _log_recovery(self) -> None:
        supervisor = self.supervisor
        recovered = bool(supervisor.fault) and (self._recovered or not supervisor.senses.complaint(self.node.now()))
        if recovered and not self._recovered:
            self.node.get_logger().info("recovered: the senses are in order again, and a new run may be started")
        self._recovered = recovered
