"""One robot's part in the traffic: it keeps to its plan while that meets no claim, and else takes a detour.

This is prioritised planning, with no centre. A robot plans round the intents of those that rank before it, twice a
second and from where all then are. So a robot that is late makes others wait longer, and nothing hangs on a clock.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.fleet.claims import Claims
from feasibn_ros.fleet.detours import Detour, Floor, Way
from feasibn_ros.fleet.exclusive_places import ExclusivePlace, Visitor
from feasibn_ros.fleet.intent import FOR_GOOD, SLOTS, Intent
from feasibn_ros.fleet.right_of_way import FIXED, IDLE, RightOfWay
from feasibn_ros.fleet.roster import Peer, Roster
from feasibn_ros.geometry.tree import PointTree
from feasibn_ros.models.robot import Robot

_SLOT = 2.2  # robot radii of travel at top speed...
_LEAST_SLOT = 0.5  # ...and at least so many seconds
_DECIDING = 0.4  # s between decisions
_SEARCHING = 1.0  # s between searches, unless a detour has been driven to its end
_ROOM = (0.33, 0.17)  # m between two robots that a detour leaves, and that a way under way must keep
_TIGHTEST = 0.1  # m between them, for one that begins nearer than that
_LENIENT = 0.5  # of the doubt about another's timing, that a way under way must allow for
_SOON = 12  # slots; a later conflict counts only at a narrow place, since in the open it may never come about
_HOLDS = (4, 10, 28)  # slots for which others may be asked to wait
_ON_THE_PATH = 0.25  # m
_THERE = 0.45  # robot radii from a detour's end...
_STALLED = (2.5, 0.1)  # ...or the s in which it has gained no more than so many m along it
_NEXT_DOOR = 5.0  # robot radii, within which no place to wait is better than a free one that the robot has
_STANDING = (3.0, 0.3)  # s and m
_STANDOFF = 0.5  # m short of a robot on its path, so that one can turn and go
_NEW_GOAL = 0.5  # m


class Task(NamedTuple):
    """What the robot would do if it were alone."""

    path: ReferencePath | None  # None if it has nowhere to go
    slack: float
    stay: float  # s at the path's end; or where it is, if it `is_fixed`
    is_fixed: bool = False  # whether it may not give way
    is_due: bool = True  # Otherwise it only has to be there by and by, and is idle once it has arrived.
    comes_back: bool = True  # to where it stood, if it has nowhere to go and has made room


class Traffic:
    def __init__(self, robot: Robot, roster: Roster, top_speed: float, exclusive: Sequence[ExclusivePlace]) -> None:
        self.robot, self.roster, self.exclusive = robot, roster, exclusive
        self.slot = round(max(_SLOT * robot.radius / top_speed, _LEAST_SLOT), 2)
        self.right_of_way = RightOfWay(roster.name, roster.boot)
        self.intent = Intent.standing(0j, self.slot)
        self.detour: Detour | None = None
        self.holds: tuple[str, ...] = ()  # the robots that it asks to wait
        self.giving_way_to = ""
        self._x = np.empty((0, 1))
        self._place = 0j
        self._goal: complex | None = None  # of the leg; or, for a robot that has none, where it stood
        self._is_idle = True
        self._refuge: complex | None = None  # that it makes for, out of a dead end, ahead of the one that wants in
        self._decided_at = self._searched_at = -math.inf

    @property
    def held_by(self) -> Peer | None:
        """One that needs time to get out of this robot's way."""
        asking = (it for it in self.roster.peers if self.roster.boot in it.message.holds)
        return next((it for it in asking if not self.right_of_way.yields_to(it)), None)

    def arrival(self) -> float:
        """The seconds until a detour is over."""
        return float(self._detour_motion()[1][-1]) if self.detour else 0.0

    def update(self, task: Task, x: np.ndarray, floor: Floor | None, obstacles: np.ndarray, elapsed: float) -> None:
        """`x` is the (states, 1) state, and `obstacles` the (2, n) points that are neither mapped nor robots."""
        self._x, self._place, time = x, complex(x[0, 0], x[1, 0]), self.roster.time
        self._take_up(task)
        self.right_of_way.note(task.slack, elapsed * bool(self.detour and not self.detour.path))
        if self.detour and (path := self.detour.path):
            path.locate(self._place)
            if path.progress > self.detour.headway + _STALLED[1]:
                self.detour.headway, self.detour.gained_at = path.progress, time
            to_go = max(abs(path.points[-1] - self._place), (path.length - path.progress) / 2)
            is_there = to_go < _THERE * self.robot.radius
            if is_there or time > self.detour.gained_at + _STALLED[0] + np.pi / self.robot.input_scale.item(0):
                self.detour.path, self._searched_at, self._decided_at = None, -math.inf, -math.inf
        if floor and not task.is_fixed and time >= self._decided_at + _DECIDING - 1e-6:
            self._decided_at = time
            self._decide(task, floor, obstacles)

    def tell(self, task: Task) -> Intent:
        if self.detour:
            return Intent.through(*self._detour_motion(), self.slot, task.stay)
        return self._direct(task)

    def first_in_the_way(self, path: ReferencePath) -> tuple[float, Peer | None]:
        """How far along a path the robot may go before it waits for one that is on it, and which that is."""
        first, found = int(path.index(path.progress)), list[tuple[float, Peer | None]]()
        ahead = path.points[first : int(path.index(path.progress + _SOON * self.robot.radius)) + 1]
        for peer in (it for it in self.roster.peers if abs(it.place - self._place) < (_SOON + 3) * self.robot.radius):
            reach = min(self._apart(peer, _TIGHTEST / 2), abs(peer.place - ahead[0]) - _TIGHTEST / 2)
            if len(near := np.flatnonzero(np.abs(ahead - peer.place) < reach)):
                found.append((path.along[first + near[0]] - _STANDOFF, peer))
        return min(found, key=lambda it: it[0], default=(math.inf, None))

    def _take_up(self, task: Task) -> None:
        """A new goal begins a new leg, with a new rank."""
        path, order = task.path, self.right_of_way
        if task.is_fixed:
            self.detour, self.holds, self._goal, order.rank = None, (), None, FIXED
            return
        is_away = self.detour and (self.detour.path or task.comes_back)
        goal = complex(path.points[-1]) if path else self._goal if is_away else self._place
        is_new = self._goal is None or (goal is not None and abs(goal - self._goal) > _NEW_GOAL)
        has_arrived = not path or abs(path.points[-1] - self._place) < _ON_THE_PATH
        was_idle, self._goal = self._is_idle, goal
        self._is_idle = not path or (not task.is_due and (has_arrived or (was_idle and not is_new)))
        if is_new:
            self.detour, self._refuge, self._decided_at = None, None, -math.inf
        if is_new or was_idle != self._is_idle:
            order.follow(None) if self._is_idle else order.begin_leg(task.slack)

    def _apart(self, peer: Peer, room: float) -> float:
        return self.robot.radius + peer.message.radius + room

    def _direct(self, task: Task) -> Intent:
        if not task.path or task.path.end <= task.path.progress:
            return Intent.standing(self._place, self.slot, task.stay)
        return Intent.through(*self._motion(task.path), self.slot, task.stay)

    def _motion(self, path: ReferencePath) -> tuple[np.ndarray, np.ndarray]:
        """Places and times, along what is left of a path."""
        first, last = int(path.index(path.progress)), int(path.index(path.end))
        times = path.times[first : max(first, last) + 1] - path.times[first]
        delay = path.setting_off(
            self.robot, self._x, self.robot.model.ground_speed(self._x, 0 * self.robot.input_scale)
        )
        return np.append(self._place, path.points[first : first + len(times)]), np.append(0.0, times + delay + 1e-3)

    def _detour_motion(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.detour
        path, (later, due, _) = self.detour.path, self.detour.rest
        places, times = self._motion(path) if path else (np.array([self._place]), np.zeros(1))
        due = due - (self.roster.time - self.detour.found_at)
        leaves = int(np.logical_and.accumulate(later == later[0]).sum()) - 1
        due = due[leaves:] + max(times[-1] + 1e-3 - due[leaves], 0.0)
        return np.append(places, later[leaves:]), np.append(times, due)

    def _claims(
        self, peers: Sequence[Peer], room: float, doubt: float, held: Sequence[int] = (), hold: float = 0.0
    ) -> Claims:
        """Of those that go first. The ones with those indices are `held` for so many seconds."""
        found, own = list[Claims](), Visitor(self._place, self.robot.radius, self.slot, self._is_idle)
        for index, peer in enumerate(peers):
            if yields := self.right_of_way.yields_to(peer):
                claims = Claims.of(peer, index, self._apart(peer, room), hold * (index in held), doubt)
                found.append(self._eased(claims, peer))
            found += filter(None, (it.claim_of(peer, index, yields, own, room) for it in self.exclusive))
        return Claims.joined(found)

    def _eased(self, claims: Claims, peer: Peer) -> Claims:
        """Where the two are near each other already, or their goals are, it is enough to come no nearer."""
        radius, touching, last = self.robot.radius, self._apart(peer, 0.0), claims.places[-1]
        claims = claims.sparing(self._place, radius / 2, touching, claims.begins <= 0)
        if self._goal is None or abs(last - self._goal) < touching + _TIGHTEST:
            return claims
        return claims.sparing(self._goal, radius / 2, touching, np.abs(claims.places - last) < radius)

    def _decide(self, task: Task, floor: Floor, obstacles: np.ndarray) -> None:
        direct, time = self._direct(task), self.roster.time
        own = self.tell(task) if self.detour else direct
        peers = [it for it in self.roster.peers if self._may_meet(it, own) or self._may_meet(it, direct)]
        if self._refuge is not None and abs(self._refuge - self._place) < _ON_THE_PATH:
            self._refuge, self._goal = None, self._goal if self._is_idle else None
        if self._is_idle and self._refuge is None:
            self._inherit_a_rank(peers)
        is_on_its_path = abs(self._own_place(task) - self._place) < _ON_THE_PATH
        may_rejoin = self.detour and is_on_its_path and self._refuge is None
        if may_rejoin and not self._conflict(direct, peers, floor, self._claims(peers, _ROOM[0], 1.0)):
            self.detour, self.holds, self.giving_way_to = None, (), ""
            return
        rival = self._conflict(own, peers, floor, self._claims(peers, _ROOM[1], _LENIENT))
        blocker = rival
        if self.detour and not rival:
            blocker = self._conflict(direct, peers, floor, self._claims(peers, _ROOM[1], _LENIENT))
        if blocker and self._goes_before(blocker, direct, is_on_its_path) and self.right_of_way.overtake(blocker, time):
            self._decided_at = self._searched_at = -math.inf
            return
        is_due = self.detour and (not self.detour.path or self.holds or self._is_blocked(self.detour.path, obstacles))
        if (rival or is_due) and time >= self._searched_at + _SEARCHING - 1e-6:
            self._searched_at = time
            self.giving_way_to = blocker.name if blocker else self.giving_way_to
            self._search(task, floor, obstacles)

    def _own_place(self, task: Task) -> complex:
        """The nearest at which the robot is back on its plan."""
        if task.path:
            return complex(task.path.at(task.path.progress))
        return self._place if self._goal is None else self._goal

    def _may_meet(self, peer: Peer, own: Intent) -> bool:
        theirs, ours = peer.message.intent.places, own.places
        reach = self._apart(peer, _ROOM[0]) + 2 * _SLOT * self.robot.radius
        return bool(self.exclusive) or bool(np.abs(theirs[::2, None] - ours[::2]).min() < reach)

    def _inherit_a_rank(self, peers: Sequence[Peer]) -> None:
        assert self._goal is not None
        busy = (it for it in peers if FIXED < it.message.rank < IDLE and len(it.message.intent.places) > 2)
        pushing = [it for it in busy if it.message.intent.passes(self._goal, self._apart(it, _ROOM[0]))]
        self.right_of_way.follow(min(pushing, key=lambda it: it.message.rank, default=None))

    def _conflict(self, own: Intent, peers: Sequence[Peer], floor: Floor, claims: Claims) -> Peer | None:
        """The first robot that calls for another way."""
        soon = _SOON * self.slot
        places, times, owners = claims.met_by(own)
        last = complex(own.places[-1])
        if own.duration < soon and (pushed := claims.first_over(last, own.duration))[1] >= 0:
            places, times, owners = np.append(places, last), np.append(times, pushed[0]), np.append(owners, pushed[1])
        if len(times) and times[0] > soon:
            owners = owners[floor.is_narrow(places)]
        if len(owners):
            return peers[owners[0]]
        ahead = Intent(own.places[:_SOON], own.period)
        in_the_way = (it for it in self._standing(peers) if ahead.passes(it.place, self._reach(it, _ROOM[1])))
        return next(in_the_way, None) if len(own.places) > 2 else None

    def _reach(self, peer: Peer, room: float) -> float:
        return min(self._apart(peer, room), abs(peer.place - self._place) - _TIGHTEST / 2)

    def _standing(self, peers: Sequence[Peer]) -> list[Peer]:
        """Those that would make room, but are better gone round."""
        return [it for it in peers if not self.right_of_way.yields_to(it) and it.message.intent.stands_for(*_STANDING)]

    def _goes_before(self, peer: Peer, direct: Intent, is_on_its_path: bool) -> bool:
        order, reach = self.right_of_way, self._apart(peer, _ROOM[1])
        if self._is_idle or not order.yields_to(peer) or direct.passes(peer.place, reach):
            return False
        return order.is_more_pressed(peer) or (is_on_its_path and order.has_entered(direct, peer, reach))

    def _is_blocked(self, path: ReferencePath, obstacles: np.ndarray) -> bool:
        ahead = path.leg.points[:, int(path.index(path.progress)) :]
        return bool(obstacles.size) and bool(
            np.isfinite(PointTree(obstacles).distances(ahead, self.robot.half_width)).any()
        )

    def _search(self, task: Task, floor: Floor, obstacles: np.ndarray) -> None:
        """As things stand; or if those that make for this place wait a while; or else ahead of them."""
        peers, time = self.roster.peers, self.roster.time
        standing = [(it.place, self._apart(it, _ROOM[0])) for it in self._standing(peers)]
        prices = floor.prices(standing, obstacles)
        goal = complex(task.path.at(task.path.end)) if task.path else self._goal
        goal = goal if self._refuge is None else self._refuge
        if not task.path and self._refuge is None and self._is_exclusive(goal):
            goal = None  # It has no need of the place, and leaves it for good.
        first = (it for it, peer in enumerate(peers) if self.right_of_way.yields_to(peer) and peer.message.rank > FIXED)
        pushers = [
            it for it in first if peers[it].message.intent.passes(self._place, self._apart(peers[it], 2 * _ROOM[0]))
        ]
        for hold in (0, *_HOLDS) if pushers else (0,):
            claims = self._claims(peers, _ROOM[0], 1.0, pushers, hold * self.slot)
            if way := floor.search(self._x, goal, claims, prices, self.slot):
                self.holds = tuple(peers[it].message.boot for it in pushers if hold)
                is_waiting, self.detour = self.detour and not self.detour.path, floor.detour(way, self._place, time)
                self._goal = complex(way.places[-1]) if goal is None else self._goal
                if is_waiting and self._only_shuffles(self.detour):
                    self.detour.path = None
                return
        self.holds, way = (), Way(np.array([self._place]), np.zeros(1), False)
        pusher = min((peers[it] for it in pushers), key=lambda it: abs(it.place - self._place), default=None)
        if pusher and self.right_of_way.overtake(pusher, time):
            self._searched_at = -math.inf
            way = self._way_out(pusher, goal, floor, prices) or way
        self.detour = floor.detour(way, self._place, time)

    def _is_exclusive(self, place: complex | None) -> bool:
        return place is not None and any(it.holds(place, self.robot.radius) for it in self.exclusive)

    def _only_shuffles(self, detour: Detour) -> bool:
        """Whether it leads from a place that nobody needs to another nearby, to wait there."""
        later = detour.rest.places
        if len(later) < 2 or later[0] != later[1] or abs(later[0] - self._place) > _NEXT_DOOR * self.robot.radius:
            return False
        return self._claims(self.roster.peers, _ROOM[1], 1.0).first_over(self._place)[1] < 0

    def _way_out(self, pusher: Peer, goal: complex | None, floor: Floor, prices: np.ndarray) -> Way | None:
        """For a robot that is cornered, and whose own goal is in the other's way too."""
        if goal is None or not pusher.message.intent.passes(goal, self._apart(pusher, _ROOM[0])):
            return None
        route = Claims.of(pusher, 0, self._apart(pusher, _ROOM[0]))
        no_rest = route._replace(begins=np.full(len(route.ends), SLOTS * self.slot), ends=route.ends + FOR_GOOD)
        if way := floor.search(self._x, None, no_rest, prices, self.slot):
            self._refuge = complex(way.places[-1])
        return way
