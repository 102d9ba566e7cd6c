"""The watchdog node: stops a base that has no time-out of its own when its commands stop coming."""

from typing import Any

from geometry_msgs.msg import Twist

from feasibn_ros.deployment.drive import Command
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.shell import Shell, spin

_ZERO_COMMANDS = 3


class WatchdogNode(Shell):
    """It speaks only after a moving command has gone unrenewed, so it shares `cmd_vel` with anything."""

    def __init__(self, **options: Any) -> None:
        super().__init__("watchdog", **options)
        self.timeout = self.setting("timeout", 0.5)
        self.velocity = messages.VelocityTopic(self, self.setting("stamped", True)).advertise().listen(self.on_command)
        self.moving_since: float | None = None
        self.zeros = 0
        self.mismatch: str | None = None
        self.create_timer(0.05, self.on_timer)
        self.create_timer(1.0, self.check_type)

    def check_type(self) -> None:
        mismatch = self.velocity.mismatch()
        if mismatch and not self.mismatch:
            self.get_logger().error(f"the watchdog cannot guard this base: {mismatch}")
        self.mismatch = mismatch

    def on_command(self, twist: Twist) -> None:
        moving = twist != Twist()  # NaN counts: it does not stop a base.
        self.moving_since, self.zeros = (self.now(), 0) if moving else (None, self.zeros)

    def on_timer(self) -> None:
        if self.moving_since is not None and abs(self.now() - self.moving_since) > self.timeout:
            self.get_logger().warning(f"no command for {self.timeout:g} s: stopping the base")
            self.moving_since, self.zeros = None, _ZERO_COMMANDS
        if self.zeros:
            self.zeros -= 1
            self.velocity.publish(Command(), messages.header(self.now(), "base_link"))


def main() -> None:
    spin(WatchdogNode)


if __name__ == "__main__":
    main()
