"""Answers what Nav2's scripts and RViz's panel ask of Nav2's own nodes, so long as those are not there themselves."""

from typing import TYPE_CHECKING, Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger

from feasibn_ros.nodes import messages
from feasibn_ros.nodes.messages import LATCHED

if TYPE_CHECKING:
    from feasibn_ros.nodes.controller import ControllerNode

_DISCOVERY = 12  # looks, of four a second, before a node is taken to be absent
_NAVIGATOR, _LOCALISER, _MANAGER = "bt_navigator", "amcl", "lifecycle_manager_navigation"
_ACTIVE, _INACTIVE = (3, "active"), (2, "inactive")  # of lifecycle_msgs/State
_STARTUP, _PAUSE, _RESUME = range(3)  # of ManageLifecycleNodes; the other commands all end what is running


class Nav2Lifecycle:
    def __init__(self, node: "ControllerNode") -> None:
        self.node, self.supervisor = node, node.supervisor
        self._get_state = node.optional("lifecycle_msgs.srv.GetState", "waitUntilNav2Active is not answered")
        self._manage = messages.optional("nav2_msgs.srv.ManageLifecycleNodes")
        self._absences = dict.fromkeys((_NAVIGATOR, _LOCALISER, _MANAGER), 0)
        if self.supervisor.settings.localization_topic.endswith("amcl_pose"):  # It is waited for, and not played.
            del self._absences[_LOCALISER]
        self._services: dict[str, list[Any]] = {}
        self._poses: Any = None

    def look(self) -> None:
        node = self.node
        present = {name for name, space in node.get_node_names_and_namespaces() if space == node.get_namespace()}
        for name, looks in self._absences.items():
            self._absences[name] = 0 if name in present else looks + 1
            if self._absences[name] == _DISCOVERY:
                self._services[name] = self._stand_in_for(name)
            for service in self._services.pop(name, ()) if name in present else ():
                node.destroy_service(service)
        if self._poses and _LOCALISER not in self._services:
            node.destroy_publisher(self._poses)
            self._poses = None
        if self._poses and self._is_located():
            locator = self.supervisor.senses.locator
            message = PoseWithCovarianceStamped(header=messages.header(node.now(), locator.frame))
            message.pose.pose = messages.pose(locator.pose)
            self._poses.publish(message)

    def _stand_in_for(self, name: str) -> list[Any]:
        node = self.node
        if name == _LOCALISER and self._get_state:  # A script waits for its pose, too.
            self._poses = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
        if name == _MANAGER:
            served = [(Trigger, "is_active", self._on_is_active), (self._manage, "manage_nodes", self._on_manage)]
        else:
            is_active = self._is_located if name == _LOCALISER else self._is_ready
            served = [(self._get_state, "get_state", lambda _, response: _with_state(response, is_active()))]
        return [node.create_service(kind, f"{name}/{leaf}", callback) for kind, leaf, callback in served if kind]

    def _is_located(self) -> bool:
        senses = self.supervisor.senses
        return bool(senses.odometer.readings) and not senses.locator.complaint()

    def _is_ready(self) -> bool:
        return not (self.supervisor.pauses or self.supervisor.senses.complaint(self.node.now()))

    def _on_is_active(self, _: Any, response: Any) -> Any:
        """The panel asks only once, perhaps before an initial pose is given, so the senses do not count."""
        response.success = _MANAGER not in self.supervisor.pauses
        return response

    def _on_manage(self, request: Any, response: Any) -> Any:
        if request.command not in (_STARTUP, _RESUME):
            self.supervisor.pause(_MANAGER)
        elif _MANAGER in self.supervisor.pauses:
            self.supervisor.resume(_MANAGER)
        if request.command > _RESUME:
            self.node.stop("the navigation was reset")
        response.success = True
        return response


def _with_state(response: Any, is_active: bool) -> Any:
    response.current_state.id, response.current_state.label = _ACTIVE if is_active else _INACTIVE
    return response
