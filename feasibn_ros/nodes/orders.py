"""The controller's orders in ROS: the action `run_order`, the topic `orders`, and the service `cancel_order`."""

import json
import math
from typing import TYPE_CHECKING, Any, NamedTuple

from rclpy.task import Future

from feasibn_msgs.action import RunOrder
from feasibn_msgs.msg import Order as OrderMessage
from feasibn_msgs.msg import Orders as OrdersMessage
from feasibn_msgs.msg import StopEvent
from feasibn_msgs.srv import CancelOrder
from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.documents.yaml_file import parse_yaml
from feasibn_ros.errors import FeasibnError, InputError, unknown
from feasibn_ros.executive.order import Order, OrderState
from feasibn_ros.mission.predicates import Predicates
from feasibn_ros.mission.request import read_request
from feasibn_ros.nodes import messages
from feasibn_ros.nodes.goals import conclude, serve
from feasibn_ros.nodes.messages import LATCHED
from feasibn_ros.stl.formula import InRegion, literals

if TYPE_CHECKING:
    from feasibn_ros.nodes.controller import ControllerNode

_LEFT = 0.05  # m outside a stop, so that noise at its edge tells nothing
_PERIOD = 1.0  # s between words on an order whose state has not changed


class _Ticket(NamedTuple):
    order: Order
    handle: Any
    ended: Future


class Orders:
    """An action's goal is always accepted, and aborted if the order is refused: a rejection cannot carry a reason."""

    def __init__(self, node: "ControllerNode") -> None:
        self.node, self.supervisor = node, node.supervisor
        self._tickets: list[_Ticket] = []
        self._told: object = None
        self._told_at = -math.inf
        self._list = node.create_publisher(OrdersMessage, "orders", LATCHED)
        self._stops = node.create_publisher(StopEvent, "stops", 10)
        self._reached: dict[str, Predicates] = {}  # the stops that the robot is in
        serve(node, RunOrder, "run_order", self._run)
        if self.supervisor.settings.robot_name:
            serve(node, RunOrder, "run_fleet_order", self._run_in_the_fleet)
        node.create_service(CancelOrder, "cancel_order", self._on_cancel)

    def update(self) -> None:
        """Once a tick. Nothing is acknowledged before it is saved."""
        supervisor, now = self.supervisor, self.node.now()
        for ticket in (it for it in self._tickets if it.handle.is_cancel_requested):
            supervisor.controller.cancel(ticket.order)
        supervisor.save()
        self._tell_of_stops(now)
        self._refuse_what_was_not_saved()
        orders = supervisor.orders
        news = (
            supervisor.is_paused,
            [(it.number, it.state, it.lapses) for it in orders],
            [it.order.state for it in self._tickets],
        )
        if news == self._told and not (
            (supervisor.has_orders or self._tickets) and abs(now - self._told_at) >= _PERIOD
        ):
            return
        self._told, self._told_at = news, now
        listed = [self._message(it, now) for it in orders]
        self._list.publish(
            OrdersMessage(stamp=messages.header(now, "").stamp, paused=supervisor.is_paused, orders=listed)
        )
        for ticket in self._tickets:
            self._tell(ticket, now)
        self._tickets = [it for it in self._tickets if it.order.is_open]

    def abandon(self, reason: str) -> None:
        """The clients are let go. Their orders stay in the state file, if there is one."""
        for ticket in self._tickets:
            ticket.ended.set_result(reason if ticket.order.is_open else None)
        self._tickets = []

    def _tell_of_stops(self, now: float) -> None:
        if not (active := self.supervisor.active):
            return
        executive, progress, events = active.controller.executive, active.episode.progress, []
        x, time = executive.measured, executive.clock.time
        for name, predicates in list(self._reached.items()):
            if predicates.value(InRegion(name), x, 0.0)[0] < -_LEFT:
                del self._reached[name]
                events.append((name, False))
        if isinstance(progress, PlanProgress) and progress.is_at_its_stop and progress.visits.visit:
            predicates = progress.mission.predicates
            asked = (
                it
                for it in literals(progress.visits.visit.obligation.formula)
                if isinstance(it, InRegion) and it.inside
            )
            for it in asked:
                if it.name not in self._reached and predicates.value(it, x, time - progress.visits.began)[0] > 0:
                    self._reached[it.name] = predicates
                    events.append((it.name, True))
        for name, reached in events:
            self._stops.publish(StopEvent(stamp=messages.header(now, "").stamp, region=name, reached=reached))

    def _refuse_what_was_not_saved(self) -> None:
        keeper, episode = self.supervisor.keeper, self.supervisor.controller.executive.episode
        if keeper and keeper.complaint and episode:
            for booking in episode.book.pending:
                episode.book.end(booking, OrderState.REFUSED, keeper.complaint)

    def _tell(self, ticket: _Ticket, now: float) -> None:
        order = ticket.order
        if not order.is_open:
            ticket.ended.set_result(None)
            return
        told = self._message(order, now)
        ticket.handle.publish_feedback(
            RunOrder.Feedback(state=told.state, eta=told.eta, next_stop=told.next_stop, reason=told.reason)
        )

    def _message(self, order: Order, now: float) -> Any:
        supervisor = self.supervisor
        is_stopped = order.is_open and not supervisor.active
        return OrderMessage(
            number=order.number,
            name=order.name,
            spec=order.spec,
            regions=json.dumps(order.regions) if order.regions else "",
            priority=order.priority,
            state=str(order.state),
            reason=f"{supervisor.fault or 'the robot is stopped'}; call resume" if is_stopped else _reason(order),
            next_stop=order.next_stop,
            lapses=order.lapses,
            submitted=messages.header(max(supervisor.began + order.submitted, 0.0), "").stamp,
            eta=math.inf if is_stopped else float(supervisor.began + order.eta - now),
        )

    async def _run_in_the_fleet(self, handle: Any) -> Any:
        return await self._run(handle, is_offered=True)

    async def _run(self, handle: Any, is_offered: bool = False) -> Any:
        asked, farewell = handle.request, None
        try:
            regions: Any = parse_yaml(asked.regions, "regions") if asked.regions.strip() else None
            given = asked.spec, regions, asked.priority or None, asked.name
            read_request(self.supervisor.site, *given)  # A bad order must not set the robot standing by.
            controller = self.node.stand_by()
            order = controller.offer(*given) if is_offered else controller.submit(*given)
        except FeasibnError as error:
            order = Order(asked.name, asked.spec, asked.priority, 0.0, OrderState.REFUSED, str(error))
        if order.is_open:
            self._tickets.append(ticket := _Ticket(order, handle, Future(executor=self.node.executor)))
            farewell = await ticket.ended
        met = order.state == OrderState.MET
        self.node.get_logger().info(f"{order.state}: {order.name!r}" + f": {order.reason}" * bool(order.reason))
        conclude(handle, met)
        return RunOrder.Result(met=met, state=str(order.state), reason=farewell or _reason(order))

    def _on_cancel(self, request: Any, response: Any) -> Any:
        try:
            executive, offered = self.supervisor.controller.executive, self.supervisor.offered
            if request.name not in (names := [it.name for it in (*self.supervisor.orders, *offered) if it.is_open]):
                raise InputError(unknown("open order", request.name, names))
            controller = self.supervisor.controller if executive.episode else self.node.stand_by()
            for order in (it for it in (*offered, *controller.orders) if it.name == request.name):
                controller.cancel(order)
            self.supervisor.save()
            response.success, response.message = True, "cancelled"
        except FeasibnError as error:
            response.message = str(error)
        return response


def _reason(order: Order) -> str:
    return "; ".join(filter(None, (f"given to '{order.robot}'" * bool(order.robot), order.reason)))
