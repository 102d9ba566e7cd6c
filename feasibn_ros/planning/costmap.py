"""The scene as one plan sees it: where formulas hold, and how much room a disc has."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from feasibn_ros.geometry.tree import PointTree
from feasibn_ros.mission.mission import Mission
from feasibn_ros.perception.scene import Scene
from feasibn_ros.planning.envelope import Envelope
from feasibn_ros.planning.lattice import Lattice, workspace
from feasibn_ros.safety.keep_out import position_limits
from feasibn_ros.safety.margins import Margins
from feasibn_ros.stl.formula import And, Compare, Formula, InRegion, Junction, conjuncts, literals

_TIMED_ZONE_USAGE = 0.6  # A timed route seeks robustness, which a speed near its bound has little of.
_ATLAS_ENTRIES = 24


class Clearance(NamedTuple):
    """Of some points, in metres."""

    value: np.ndarray  # of the formulas that are kept: what robustness counts
    drawn: np.ndarray  # the same, less the margins that the stop check asks for
    sensed: np.ndarray  # likewise, from what only the laser shows

    @property
    def room(self) -> np.ndarray:
        return np.minimum(self.drawn, self.sensed)


class Costmap:
    def __init__(self, mission: Mission, scene: Scene, margins: Margins, sensed: np.ndarray) -> None:
        """The mission's robot is a disc. `sensed` are (dimension, n) points to go round."""
        self.mission, self.scene, self.margins, self.sensed = mission, scene, margins, sensed
        self.envelope = Envelope(mission)
        self.place = list(mission.model.place)
        self._limits = position_limits(mission.robot)
        low, high, self.complete, resolution = workspace(mission, self.envelope, sensed)
        if "lattice" not in scene.atlas or not scene.atlas["lattice"].serves(low, high):
            scene.atlas.clear()
            scene.atlas["lattice"] = Lattice.covering(low, high, resolution)
        self.lattice: Lattice = scene.atlas["lattice"]
        self.spacing = self.lattice.cell / 2  # between the points of a path
        self.zone_usage = _TIMED_ZONE_USAGE  # of a bound on the speed, that paths are timed for

    def as_drawn(self) -> "Costmap":
        return self._with(self.sensed[:, :0])

    def with_points(self, more: np.ndarray) -> "Costmap":
        return self._with(np.column_stack([self.sensed, more]))

    def _with(self, sensed: np.ndarray) -> "Costmap":
        other = Costmap(self.mission, self.scene, self.margins, sensed)
        other.zone_usage = self.zone_usage
        return other

    def recall(self, *key: Any) -> dict[str, Any]:
        """A page of the scene's atlas, which outlives this plan. Formulas are keyed with the regions that they name."""
        formulas = [it for it in key if isinstance(it, (InRegion, Compare, Junction))]
        names = [it.name for formula in formulas for it in literals(formula) if isinstance(it, InRegion)]
        key = (*key, self.mission.robot.radius, *(self.mission.regions[name].shape for name in names))
        atlas = self.scene.atlas
        atlas[key] = atlas.pop(key, {})  # The most recent comes last.
        while len(atlas) > _ATLAS_ENTRIES + 2 * len(self.mission.regions):
            del atlas[next(it for it in atlas if it != "lattice")]
        return atlas[key]

    def values(self, formula: Formula, points: np.ndarray, time: float | None = None) -> np.ndarray:
        """The best that a formula can be at each point, with the other states free.

        Without a `time`, regions that move are taken to be wherever suits.
        """
        mission = self.mission
        if isinstance(formula, Junction):
            values = [self.values(part, points, time) for part in formula.parts]
            if not values:
                return np.full(points.shape[1], np.inf)
            return np.minimum.reduce(values) if formula.every else np.maximum.reduce(values)
        if isinstance(formula, Compare) and not mission.predicates.is_spatial(formula):
            low, high = mission.robot.limit(formula.state)
            best = high - formula.bound if formula.above else formula.bound - (0.0 if formula.bound > 0 else low)
            return np.full(points.shape[1], best)
        if not isinstance(formula, InRegion):
            return mission.predicates.value(formula, self.states(points), 0.0)
        moves = mission.regions[formula.name].path is not None
        if time is None and moves:
            return np.full(points.shape[1], np.inf)
        return self.scene.rough_value(mission.predicates, formula, self.states(points), time or 0.0)

    def field(self, formulas: tuple[Formula, ...]) -> np.ndarray:
        """The value of a conjunction in every cell."""
        return self.values(And(formulas), self.lattice.points)

    def states(self, points: np.ndarray) -> np.ndarray:
        x = np.repeat(self.mission.middle[:, None], points.shape[1], axis=1)
        x[self.place] = points
        return x

    def clearance(self, keep: tuple[Formula, ...], points: np.ndarray, sensing: bool = True) -> Clearance:
        value = drawn = np.full(points.shape[1], np.inf)
        for limit in self._limits:
            drawn = np.minimum(drawn, self.values(limit, points) - self.margins.drawn)
        for part in (part for formula in keep for part in conjuncts(formula)):
            if self.mission.predicates.is_about_position(part):
                own = self.values(part, points)
                value = np.minimum(value, own)
                drawn = np.minimum(drawn, own - self.margin(part))
        return Clearance(value, drawn, self.sensed_room(points) if sensing else np.full(len(value), np.inf))

    def margin(self, formula: Formula) -> float:
        """At least enough that no thin wall fits between two points of a path."""
        seen = self.mission.robot.laser and self.mission.predicates.is_wall(formula)
        return max(self.margins.seen if seen else self.margins.drawn, self.spacing / 2 - self.mission.robot.radius)

    def sensed_room(self, points: np.ndarray) -> np.ndarray:
        """Infinite beyond `sensed_reach`."""
        if not self.sensed.size:
            return np.full(points.shape[1], np.inf)
        distance = self._tree.distances(points, self.sensed_reach)
        return distance - self.mission.robot.radius - self.margins.sensed

    @property
    def sensed_reach(self) -> float:
        return self.mission.robot.radius + self.margins.sensed + self.mission.tuning.clearance + self.lattice.cell

    @cached_property
    def _tree(self) -> PointTree:
        return PointTree(self.sensed)

    def cost(self, points: int, formulas: tuple[Formula, ...], sensing: bool = True) -> float:
        """About the milliseconds that `clearance` takes."""
        shapes = sum(len(literals(it)) for it in formulas) + 2 * bool(sensing and self.sensed.size)
        return 0.05 + shapes * (0.06 + 1.1e-4 * points)
