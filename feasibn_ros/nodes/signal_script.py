"""Publishes the signals that a rehearsal scripts, and the battery if it gives a level."""

from typing import Any

from sensor_msgs.msg import BatteryState
from std_msgs.msg import Bool, Float64

from feasibn_ros.deployment.simulated_base import SimulatedBase
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.signals import BATTERY
from feasibn_ros.nodes.shell import Shell
from feasibn_ros.simulation.signals import SimulatedSignals

_DEPTH = 10
_KINDS = {"": (Bool, "data", bool), "data": (Float64, "data", float), "percentage": (BatteryState, "percentage", float)}


class SignalScript:
    def __init__(self, node: Shell, site: Mission) -> None:
        """The other signals are left for the user to publish."""
        self.node, self.sources, self.world = node, site.sources, SimulatedSignals(site)
        names = {name for _, name, _ in site.rehearsal.signals}
        names |= {BATTERY} & site.sources.keys() & (site.document.get("rehearsal") or {}).keys()
        self._publishers: dict[str, Any] = {}
        for name, source in ((it, site.sources[it]) for it in sorted(names)):
            if source.field in _KINDS:
                self._publishers[name] = node.create_publisher(_KINDS[source.field][0], source.topic, _DEPTH)
            else:
                node.get_logger().warning(f"the signal '{name}' is not simulated: no message is known for its field")

    def publish(self, base: SimulatedBase) -> None:
        """The rehearsal's clock starts at the first command."""
        values = self.world.at(max(self.node.now() - base.began, 0.0), base.x[:, None])
        for name, publisher in self._publishers.items():
            kind, field, cast = _KINDS[self.sources[name].field]
            publisher.publish(kind(**{field: cast(values[name])}))
