"""Floors for several robots, and runs on them."""

import numpy as np

from feasibn_ros.executive.subject import Subject
from feasibn_ros.geometry.frames import Pose
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.simulation.floor import FloorSimulation

from support import box, circle, floor_plan

CART = {
    "robot": {
        "model": "unicycle",
        "radius": 0.3,
        "limits": {"v": [-0.3, 1], "omega": 2, "a": 1},
        "laser": {"range": 8},
    },
    "regions": {},
    "disturbance": {"delay": 0.1, "lag": 0.1, "position_noise": 0.005, "heading_noise": 0.01, "position_bias": 0.02},
}
CELL = 1.15  # m; wide enough for one


def two_rooms(folder, lane, keys=CART):
    """Of 4 by 5 m each, joined by a lane for one, that is so long."""
    walls = [box(-4.2, -4, -2.7, 2.7), box(lane + 4, lane + 4.2, -2.7, 2.7)]
    walls += [box(-4.2, lane + 4.2, *it) for it in ((-2.7, -2.5), (2.5, 2.7))]
    return keys | floor_plan(folder, keys, [*walls, box(0, lane, -2.7, -0.55), box(0, lane, 0.55, 2.7)])


def drawn(folder, picture, keys=CART):
    """From rows of cells, parted by `/`. `#` is a wall. Returns the keys, and the middle of each cell by its letter."""
    rows = ["#" * (picture.index("/") + 2), *(f"#{it}#" for it in picture.split("/")), "#" * (picture.index("/") + 2)]
    cells = [(it, CELL * x, -CELL * y) for y, row in enumerate(rows) for x, it in enumerate(row)]
    walls = [box(x - CELL / 2, x + CELL / 2, y - CELL / 2, y + CELL / 2) for it, x, y in cells if it == "#"]
    return keys | floor_plan(folder, keys, walls), {it: (x, y) for it, x, y in cells if it.isalpha()}


class Run:
    def __init__(self, keys, starts, seed=0):
        """`starts` has a pose by each robot's name."""
        subject = Subject(load_mission(keys, site_allowed=True))
        states = {name: subject.mission.model.at_rest(Pose(*it)) for name, it in starts.items()}
        self.floor = FloorSimulation(subject, np.random.default_rng(seed), states)
        self.robots = {it.name: it for it in self.floor.robots}
        self.least_gap, self.reasons, self.trails = np.inf, set(), {name: [] for name in starts}
        self.floor.advance()

    def send(self, name, place, spec="F[0,100] goal"):
        return self.robots[name].controller.submit(spec, {"goal": circle(*place, 0.35)})

    def until(self, condition, seconds=100):
        """Whether it came about. No robot may touch another, or a wall."""
        end, site = self.floor.time + seconds, self.floor.site
        while not condition() and self.floor.time < end:
            self.floor.advance()
            self.least_gap = min(self.least_gap, self.floor.least_gap())
            self.reasons |= {it.step.reason for it in self.floor.robots if it.step}
            for name, robot in self.robots.items():
                self.trails[name].append(robot.place)
        assert self.least_gap > 0
        for trail in map(np.array, filter(None, self.trails.values())):
            assert site.walls[0].value(np.array([trail.real, trail.imag]), inside=False).min() > site.robot.radius
        return bool(condition())

    def meets(self, orders, seconds=100):
        self.until(lambda: not any(it.is_open for it in orders), seconds)
        return [str(it.state) for it in orders] == ["met"] * len(orders)
