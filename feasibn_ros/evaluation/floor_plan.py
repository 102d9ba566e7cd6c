"""A mission from above: its regions by what the formula makes of them, and routes among them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D

from feasibn_ros.control.nominal import TimetableEntry
from feasibn_ros.evaluation.figures import COLOURS, legend, literal_text, panels_of
from feasibn_ros.geometry.shapes import Map
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning import paths as polylines
from feasibn_ros.planning.timed_plan import TimedPlan
from feasibn_ros.stl.formula import Always, InRegion, conjuncts, disjuncts, literals
from feasibn_ros.stl.parser import NAME

_MOST_NAMES = 25
_MOST_TIMES = 30  # stops that are labelled with their time, and not only their number
_ARROW_SPACING = 0.12  # of the width of the view


class Kind(NamedTuple):
    label: str
    colour: str
    hatch: str = ""


GOAL = Kind("goal", "#2e9e6b")
KEEP_OUT = Kind("wall or keep-out", "#6b7280")
TIMED_KEEP_OUT = Kind("keep-out for a time", "#d55e00", "//")
SLOW_ZONE = Kind("zone with a rule", "#e69f00", "..")
UNUSED = Kind("not in the formula", "#c3c7cf")


def kind_of(mission: Mission, name: str) -> Kind:
    outside = InRegion(name, False)
    lasting = [it for it in conjuncts(mission.formula) if isinstance(it, Always)]
    ruled = {it.name for rule in mission.endless_rules for it in literals(rule) if isinstance(it, InRegion)}
    held = [(it, part) for it in lasting for part in conjuncts(it.operand)]
    if any(part == outside and it.start == 0 and (it.end >= mission.horizon or name in ruled) for it, part in held):
        return KEEP_OUT
    if any(outside in disjuncts(part) and part != outside for _, part in held) and not mission.is_goal(name):
        return SLOW_ZONE
    is_the_charger = mission.battery and mission.battery.charger == name
    if is_the_charger or mission.is_goal(name) or any(name in NAME.findall(it.spec) for it in mission.orders.values()):
        return GOAL
    return TIMED_KEEP_OUT if outside in literals(mission.formula) else UNUSED


def layout(
    mission: Mission,
    plan: TimedPlan | None = None,
    paths: Mapping[str, np.ndarray] | None = None,
    around: np.ndarray | None = None,
) -> Figure:
    """With the start set, the planned route, and (2, runs, samples) paths by label.

    The view also takes in the (2, n) points `around`.
    """
    figure, (axes,) = panels_of(1, height=5.6)
    seen = [*_draw_regions(axes, mission), _draw_start(axes, mission), *([] if around is None else [around])]
    for (label, path), colour in zip((paths or {}).items(), COLOURS * 2, strict=False):
        axes.plot(path[0].T, path[1].T, color=colour, lw=1, alpha=0.7)[0].set_label(literal_text(label))
        seen.append(np.clip(path.reshape(2, -1).T, *_bounds(seen, 0.3)).T)
    if plan:
        seen.append(plan.route.motion[0, :2])
        axes.plot(*seen[-1], "--", color="black", lw=1, label="planned route")
    low, high = _bounds(seen, 0.06)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    legend(axes)
    return figure


def with_timetable(mission: Mission, route: np.ndarray, timetable: Sequence[TimetableEntry]) -> Figure:
    """The route has arrows, and each stop its number and its time of arrival."""
    figure = layout(mission, around=route[:2])
    axes, along = figure.axes[0], polylines.distances(route[:2]) if route.size else np.zeros(1)
    axes.plot(*route[:2], color=COLOURS[0], lw=1.2, label="planned route")
    spacing = _ARROW_SPACING * np.ptp(axes.get_xlim())
    for distance in np.arange(spacing / 2, along[-1], spacing):
        tail, head = (
            [np.interp(it, along, axis) for axis in route[:2]] for it in (distance - 0.02 * spacing, distance)
        )
        axes.annotate("", (head[0], head[1]), (tail[0], tail[1]), arrowprops={"arrowstyle": "-|>", "color": COLOURS[0]})
    labels: dict[tuple[float, float], list[str]] = {}
    for number, entry in enumerate(timetable, 1):
        label = f"{number}: {entry.arrives:.0f} s" if len(timetable) <= _MOST_TIMES else str(number)
        labels.setdefault((round(entry.point[0], 1), round(entry.point[1], 1)), []).append(label)
    for point, texts in labels.items():
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        axes.annotate(
            "\n".join(texts), point, (0, -9), textcoords="offset points", ha="center", va="top", fontsize=8, bbox=box
        )
    legend(axes)
    return figure


def _draw_regions(axes: Axes, mission: Mission) -> list[np.ndarray]:
    """Returns the points that are to be in view."""
    seen, explained = [], set[Kind]()
    for name, region in mission.regions.items():
        outline, kind = region.shape.outline(), kind_of(mission, name)
        style: dict[str, Any] = {"facecolor": kind.colour + "40", "edgecolor": kind.colour, "hatch": kind.hatch}
        if kind not in explained:
            axes.fill([], [], label=kind.label, **style)
            explained.add(kind)
        seen.append(outline)
        if isinstance(region.shape, Map):
            _draw_map(axes, region.shape, kind)
            continue
        if region.path is not None:
            seen.append(outline.mean(axis=1)[:, None] + region.path[:, 1:3].T)
            axes.plot(*seen[-1], ":", color=kind.colour)
            outline = outline + region.offset(np.zeros(1))[:2]
        axes.fill(*outline, **style)
        if len(mission.regions) <= _MOST_NAMES:
            top = outline[0].mean(), outline[1].max()
            axes.text(*top, literal_text(name, 24), ha="center", va="bottom", fontsize=9, clip_on=True, zorder=5)
    return seen


def _draw_map(axes: Axes, shape: Map, kind: Kind) -> None:
    grid = shape.grid
    placed = Affine2D().scale(grid.resolution).rotate(grid.origin[2]).translate(*grid.origin[:2]) + axes.transData
    shades = ListedColormap(["#00000000", kind.colour + "70"])
    extent = (0, grid.cells.shape[1], 0, grid.cells.shape[0])
    axes.imshow(shape.blocked[1:-1, 1:-1], shades, vmin=0, vmax=1, origin="lower", extent=extent, transform=placed)


def _draw_start(axes: Axes, mission: Mission) -> np.ndarray:
    corners = mission.start[:, list(mission.model.place[:2])]
    axes.add_patch(Rectangle(tuple(corners[0]), *np.ptp(corners, axis=0), fill=False, color="black"))
    axes.plot(*corners.mean(axis=0), "k+", label="start")
    if footprint := mission.robot.footprint:
        axes.fill(*footprint.placed(mission.middle[:3, None], footprint.corners)[:, 0], fill=False, color=COLOURS[0])
    return corners.T


def _bounds(clouds: list[np.ndarray], pad: float) -> tuple[np.ndarray, np.ndarray]:
    points = np.concatenate(clouds, axis=1)
    points = points[:, np.isfinite(points).all(axis=0)]  # NaN parts one robot's path from the next.
    size = max(np.ptp(points, axis=1).max(), 1.0)
    room = np.maximum(pad * size, (0.3 * size - np.ptp(points, axis=1)) / 2)
    return points.min(axis=1) - room, points.max(axis=1) + room
