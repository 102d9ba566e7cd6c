"""The controller's parameters; docs/ros.md describes them."""

from dataclasses import dataclass

from feasibn_ros.deployment.beam_timing import AUTO, ORDERS, STAMPS
from feasibn_ros.errors import InputError, unknown


@dataclass(frozen=True)
class Settings:
    allow_unverified: bool = False
    allow_outside_start_set: bool = False
    global_frame: str = ""  # the mission's; empty for the odometry's own
    start_pose: tuple[float, ...] = ()
    localization_topic: str = ""
    max_correction: float = 0.5
    max_jump: float = 0.2
    odom_timeout: float = 0.5
    tf_timeout: float = 1.0
    speed_lag: float = 0.5
    require_scan: bool = False
    scan_timeout: float = 0.7
    scan_pose: tuple[float, ...] = ()
    scan_sweep: float = 0.0
    scan_stamp: str = AUTO
    scan_order: str = AUTO
    scan_inverted: bool = False
    state_file: str = ""
    robot_name: str = ""
    filter: bool = False

    @property
    def is_on_call(self) -> bool:
        """Whether it stands by when it has nothing to run: to make room for others, or to follow `cmd_vel_in`."""
        return bool(self.robot_name or self.filter)

    def __post_init__(self) -> None:
        if {len(self.start_pose), len(self.scan_pose)} - {0, 3}:
            raise InputError("the parameters start_pose and scan_pose are each [x, y, yaw]")
        if self.start_pose and self.localization_topic:
            raise InputError("give start_pose or localization_topic, not both: each says where the robot is")
        if self.scan_stamp.lower() not in (AUTO, *STAMPS):
            raise InputError(f"the parameter scan_stamp: {unknown('beam', self.scan_stamp, (AUTO, *STAMPS))}")
        if self.scan_order.lower() not in (AUTO, *ORDERS):
            raise InputError(f"the parameter scan_order: {unknown('order', self.scan_order, (AUTO, *ORDERS))}")
        if self.scan_sweep > self.scan_timeout:
            raise InputError(f"scan_sweep is in seconds, and {self.scan_sweep:g} is longer than scan_timeout")
