"""A named robot's dealings with the others, tick by tick: it hears them, gives way, and tells them its intent."""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from feasibn_ros.control.local.local_planner import LocalPlanner
from feasibn_ros.control.nominal import Progress
from feasibn_ros.control.plan_progress import PlanProgress
from feasibn_ros.errors import InputError, brief
from feasibn_ros.executive.auctioneer import Auctioneer
from feasibn_ros.executive.battery_model import BatteryModel
from feasibn_ros.executive.bidder import Bidder
from feasibn_ros.executive.episode import Episode
from feasibn_ros.fleet.detours import Floor
from feasibn_ros.fleet.exclusive_places import ExclusivePlace, TakenPlace
from feasibn_ros.fleet.fields import MAX_NAME
from feasibn_ros.fleet.floor_graph import FloorGraph
from feasibn_ros.fleet.intent import FOR_GOOD
from feasibn_ros.fleet.message import Message
from feasibn_ros.fleet.roster import Roster
from feasibn_ros.fleet.stopping_zones import StoppingZones
from feasibn_ros.fleet.traffic import Task, Traffic
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.predicates import Region
from feasibn_ros.perception.scene import Discs, Scene
from feasibn_ros.planning.work import BackgroundWork, Work
from feasibn_ros.safety.constraint import Constraint
from feasibn_ros.safety.shield import Nominal
from feasibn_ros.safety.stop_check import Situation
from feasibn_ros.safety.stops import StopLibrary
from feasibn_ros.stl.formula import Formula

_TELLING = 0.2  # s between messages
_MISPLACED = (0.25, 0.3)  # m by which a robot may be off where it says, and so many seconds of its travel more
_WORK_A_TICK = 12.0  # ms, on a new floor's graph
_TO_COME_BACK = 15.0  # s that a robot on its goal must have to spare, if it is to leave it for another
_BESIDE = 1.0  # m from a charger, within which a robot may only just have made room
_LEAST_ROBUSTNESS = 0.05  # m


class FleetMember:
    def __init__(self, site: Mission, name: str, scene: Scene, local_planner: LocalPlanner) -> None:
        if not (isinstance(name, str) and 0 < len(name) <= MAX_NAME and name.isprintable()):
            raise InputError(f"a robot's name is a line of 1 to {MAX_NAME} characters, not {brief(name)}")
        if not site.model.velocities:
            raise InputError(f"only the built-in models share a floor, and '{site.model.name}' is not one")
        self.robot, self.scene, self.local_planner = site.robot, scene, local_planner
        self.roster, self._stops = Roster(name), StopLibrary(site.robot)
        discs = (it.enclosing_circle for it in site.regions.values() if it.is_exclusive)
        exclusive = [ExclusivePlace(complex(*centre), radius) for centre, radius in discs]
        self.traffic = Traffic(site.robot, self.roster, self._stops.top_speed, exclusive)
        self.auctioneer, self.bidder = Auctioneer(self.roster), Bidder(site, self.roster)
        self.reason = ""  # whom it gives way to, or waits for
        self.is_engaged = False  # with a goal that no order may run beside
        self._task = Task(None, math.inf, FOR_GOOD, is_fixed=True)
        self._end = math.inf  # m along its path, at which it is to wait for another robot
        self._floor: Floor | None = None
        self._surveyed: object = None  # what the floor is, or is being, made for
        self._survey: BackgroundWork[Floor | None] | None = None
        self._sequence, self._told_at = 0, -math.inf

    def hear(self, messages: Iterable[bytes], elapsed: float) -> None:
        """Before the scan is taken in."""
        self.roster.hear(messages, elapsed)
        peers, (off, seconds) = self.roster.peers, _MISPLACED
        reaches = [it.message.radius + off + seconds * abs(it.message.velocity) for it in peers]
        self.scene.robots = Discs(np.array([it.place for it in peers], dtype=complex), np.array(reaches))
        self.scene.misses_a_robot = self.roster.misses_one

    def constraints(self, now: Situation) -> list[Constraint]:
        robot, stops, peers = self.robot, self._stops, self.roster.peers
        place, own_speed = complex(*now.belief.x[:2, 0]), robot.model.ground_speed(now.belief.x, 0 * robot.input_scale)
        speed = max(stops.top_speed, own_speed, *(abs(it.message.velocity) for it in peers))
        reach = 2 * (robot.radius + speed * (robot.reaction_time + speed / stops.deceleration))
        near = [it for it in peers if abs(it.place - place) < reach + it.message.radius]
        return [StoppingZones(self.robot, near, stops.deceleration)] if near else []

    def taken_places(self, now: Situation) -> list[Constraint]:
        """Those for one robot that another is in. The robot's own way waits clear of them, but a guest's would not."""
        place, radius = complex(now.ahead[0, 0], now.ahead[1, 0]), self.robot.radius
        elsewhere = (it for it in self.traffic.exclusive if not it.holds(place, radius))
        return [TakenPlace(it, radius) for it in elsewhere if it.is_taken(self.roster.peers)]

    def give_way(self, episode: Episode, now: Situation, elapsed: float, must_stop: bool, is_guided: bool) -> None:
        """Once the robot has moved on along its plan."""
        progress, traffic = episode.progress, self.traffic
        self._task = _task_of(progress, now.time, must_stop)._replace(comes_back=not is_guided)
        self._survey_floor(episode, now)
        obstacles = self.scene.obstacles() if self.roster.peers or traffic.detour else np.empty((2, 0))
        traffic.update(self._task, now.ahead, self._floor, obstacles, elapsed)
        path = traffic.detour.path if traffic.detour else self._task.path
        if path and traffic.detour:
            path.end = path.length
            path.restrict(now.pace, math.inf)
        end, blocker = traffic.first_in_the_way(path) if path else (math.inf, None)
        waited_for = traffic.held_by or (blocker if path and end < path.progress + self.robot.radius else None)
        self._end = 0.0 if traffic.held_by else end
        self.reason = f"giving way to '{traffic.giving_way_to}'" if traffic.detour and traffic.giving_way_to else ""
        self.reason = f"waiting for '{waited_for.name}' to make room" if waited_for else self.reason
        if isinstance(progress, PlanProgress):
            progress.note_traffic(self.reason, now.time + traffic.arrival() if traffic.detour else None)

    def contests(self, charger: Region, now: Situation) -> bool:
        """Whether another robot is in a charger for one, or makes for it. From afar, the nearer one goes on."""
        if not charger.is_exclusive:
            return False
        centre, radius = charger.enclosing_circle
        dock, place = ExclusivePlace(complex(*centre), radius), complex(now.ahead[0, 0], now.ahead[1, 0])
        coming = (it for it in self.roster.peers if dock.holds(it.message.intent.places[-1], it.message.radius))
        is_there = dock.holds(place, self.robot.radius + _BESIDE)
        return any(is_there or abs(it.place - dock.centre) <= abs(place - dock.centre) for it in coming)

    def trade(self, episode: Episode, battery: BatteryModel | None, now: float) -> None:
        """Its part in the orders to the fleet."""
        roster, book = self.roster, partial(episode.become_a_shift, battery)
        offers = {it.message.boot: it.message.offers for it in roster.peers}
        offers[roster.boot] = self.auctioneer.offers(now)
        refusal = "it is paused" if episode.is_paused else "its mission is over" * (now >= episode.horizon)
        self.bidder.update(offers, book, now, refusal or "it is on its way to a pose" * self.is_engaged)
        if self.auctioneer.orders:
            heard = [(it.message.boot, it.name, it.message.answers) for it in roster.peers]
            heard.append((roster.boot, roster.name, self.bidder.answers(now)))
            self.auctioneer.update({boot: (name, {it.key: it for it in some}) for boot, name, some in heard}, now)

    def propose(self, now: Situation, constraints: Sequence[Constraint]) -> Nominal | None:
        """None where the robot follows its plan."""
        detour = self.traffic.detour
        path = detour.path if detour else self._task.path
        if self._task.is_fixed or not (detour or (path and self._end < path.end)):
            return None
        if not path or self._end <= path.progress + path.spacing:
            return Nominal.braking(self.robot, now)
        whole, path.end = path.end, min(path.end, self._end)
        nominal, path.end = self.local_planner.follow(path, now, constraints, self._task.slack), whole
        return nominal

    def message(self, now: Situation) -> bytes | None:
        roster, traffic, x = self.roster, self.traffic, now.belief.x
        if roster.time < self._told_at + _TELLING - 1e-6:
            return None
        self._sequence, self._told_at = self._sequence + 1, roster.time
        intent, order = traffic.tell(self._task), traffic.right_of_way
        intent.places[0] = complex(x[0, 0], x[1, 0])
        velocity = complex(*self.robot.model.velocity(x, now.previous)[:2, 0])
        about = roster.name, roster.boot, self._sequence, self.robot.radius, velocity
        trade = self.auctioneer.offers(now.time), self.bidder.answers(now.time)
        return Message(*about, intent, order.rank, order.spare, traffic.holds, *trade).encode()

    def _survey_floor(self, episode: Episode, now: Situation) -> None:
        """The graph for the rules that are in force. It is made a little in each tick."""
        predicates, spans = episode.mission.predicates, episode.monitor.keep_outs
        keep = tuple(dict.fromkeys(it for it, start, _ in spans if start <= now.time and not predicates.moves(it)))
        wanted = keep, episode, self.scene.atlas.get("lattice")
        if wanted != self._surveyed and episode.replanner:
            self._survey = BackgroundWork(self._made_floor(episode, keep, now))
            self._floor = self._floor if self._floor and self._floor.keep == keep else None
            self._survey.advance(0.0)
            self._surveyed = keep, episode, self.scene.atlas.get("lattice")
        if self._survey and (self._survey.done or self._survey.advance(_WORK_A_TICK)):
            self._floor, self._survey = self._survey.result, None

    def _made_floor(self, episode: Episode, keep: tuple[Formula, ...], now: Situation) -> Work[Floor | None]:
        assert episode.replanner
        progress = episode.progress
        mission = progress.mission if isinstance(progress, PlanProgress) and progress.regions else episode.mission
        mission = mission.resumed(mission.formula, now.belief.x[:, 0], 0.0)
        costmap = episode.replanner.planner.search(mission).costmap.as_drawn()
        graph = yield from FloorGraph.of(costmap, keep)
        return Floor(costmap, keep, graph, _LEAST_ROBUSTNESS) if graph else None


def _task_of(progress: Progress | None, time: float, must_stop: bool) -> Task:
    if must_stop or (progress and not isinstance(progress, PlanProgress)):
        return Task(None, math.inf, FOR_GOOD, is_fixed=True)
    if not isinstance(progress, PlanProgress):
        return Task(None, math.inf, 0.0)
    visits, stay = progress.visits, progress.visits.stay(time)
    if visits.is_resting:
        return Task(None, math.inf, 0.0)
    is_under_way = progress.path and visits.visit and visits.current == len(visits.arrivals)
    if not is_under_way and (stay or visits.is_held):
        return Task(None, math.inf, stay or FOR_GOOD, is_fixed=True)
    if not visits.visit:
        return Task(None, math.inf, 0.0)
    opens_in = visits.earliest(visits.visit.obligation.start) - time
    is_pressed = progress.is_at_its_stop and progress.slack_alone < _TO_COME_BACK
    is_due = min(opens_in, progress.slack_alone) < _TO_COME_BACK
    return Task(progress.path, progress.slack_alone, stay, bool(progress.manoeuvre or is_pressed), is_due)
