"""A unicycle at a small site, for tests of orders. It shares no code with the controller."""

import numpy as np
import pytest

from feasibn_ros import Controller, Scan

import plant
from support import box, circle

ROBOT = {"model": "unicycle", "radius": 0.2, "limits": {"omega": 2, "a": 1, "v": [0, 1]}}
STATIONS = {"a": circle(4, 0, 0.4), "b": circle(8, 0, 0.4), "c": circle(-6, 0, 0.4), "d": circle(4, 4, 0.4)}
SITE = {"robot": ROBOT, "regions": STATIONS | {"wet": box(1, 3, 1, 3)}, "rules": "G not wet"}
DT = 0.1


class Robot:
    def __init__(self, site=SITE, spec=None):
        self.site, self.x, self.tick, self.solid, self.signals = site, np.zeros(4), 0, [], {}
        self.track, self.steps, self.controller = [self.x], [], Controller.for_mission(site)
        self.controller.reset(self.x, spec)

    @property
    def t(self):
        return self.tick * DT

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds / DT)):
            angles = self.x[2] + plant.BEAMS
            scan = Scan(self.x[:2], angles, plant.ranges(self.solid, self.x[:2], angles), 6.0)
            self.before_a_tick()
            step = self.controller.step(
                self.x, self.t, scan=scan if "laser" in self.site["robot"] else None, signals=self.signals
            )
            self.x = self.x + DT * plant.RATES["unicycle"](
                self.x + DT / 2 * plant.RATES["unicycle"](self.x, step.u), step.u
            )
            self.tick, self.steps, self.track = self.tick + 1, [*self.steps, step], [*self.track, self.x]
            if until():
                break
        return self

    def before_a_tick(self):
        pass

    def ask(self, spec, how="submit", **options):
        order = getattr(self.controller, how)(spec, **options)
        assert order.state == "pending"
        self.run(2, until=lambda: order.state != "pending")
        return order

    def finish(self):
        return self.run(120, until=lambda: not any(it.is_open for it in self.controller.orders))

    def lose_power(self, path, downtime):
        self.controller.save(path)
        self.x, self.controller = np.array([*self.x[:3], 0]), Controller.for_mission(self.site)
        assert self.controller.restore(path, self.x, downtime) == pytest.approx(self.t - DT + downtime)
        self.tick, self.track = self.tick + round(downtime / DT), self.track + [self.x] * round(downtime / DT)
        return {it.name: it for it in self.controller.orders}

    def stays(self, region):
        """The beginning and the end of each."""
        inside = plant.depth(STATIONS.get(region) if isinstance(region, str) else region, np.array(self.track).T) > 0
        return np.flatnonzero(np.diff(np.r_[False, inside, False])).reshape(-1, 2) * DT
