"""Figures, made without pyplot so that they need no display and leave no global state."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D

from feasibn_ros.evaluation.outcomes import Outcomes, judged_parts
from feasibn_ros.evaluation.recording import Recording
from feasibn_ros.geometry.shapes import Map, Mask
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.timed_plan import TimedPlan

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # safe for colour blindness
GOAL, OBSTACLE = "#2e9e6b", "#6b7280"
_MOST_LABELS = 10


def literal_text(text: str, most: int = 70) -> str:
    """Matplotlib reads dollar signs as mathematics, and hides labels that begin with an underscore."""
    text = text if len(text) <= most else text[: most - 1] + "…"
    return "\u200b" * text.startswith("_") + text.replace("$", r"\$")


def _panels(count: int, columns: int = 2, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(9, height * rows + 0.3), constrained_layout=True)
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.set_prop_cycle(color=COLOURS)
        for side in ("top", "right"):
            axes.spines[side].set_visible(False)
    return figure, panels


def layout(
    mission: Mission,
    plan: TimedPlan | None = None,
    paths: Mapping[str, np.ndarray] | None = None,
    around: np.ndarray | None = None,
) -> Figure:
    """The regions from above, with the start set, the planned route, and (2, runs, samples) paths by label.

    The view also takes in the (2, n) points `around`.
    """
    place, seen = list(mission.model.place[:2]), [mission.start[:, list(mission.model.place[:2])].T]
    seen += [] if around is None else [around]
    figure, (axes,) = _panels(1, height=5.6)
    for name, region in mission.regions.items():
        outline, colour = region.shape.outline(), GOAL if mission.is_goal(name) else OBSTACLE
        seen.append(outline)
        if isinstance(region.shape, Map):
            grid = region.shape.grid
            placed = (
                Affine2D().scale(grid.resolution).rotate(grid.origin[2]).translate(*grid.origin[:2]) + axes.transData
            )
            extent, shades = (
                (0, grid.cells.shape[1], 0, grid.cells.shape[0]),
                ListedColormap(["#00000000", "#d55e0055" if isinstance(region.shape, Mask) else "#c3c7cf"]),
            )
            axes.imshow(
                region.shape.blocked[1:-1, 1:-1],
                cmap=shades,
                vmin=0,
                vmax=1,
                origin="lower",
                extent=extent,
                transform=placed,
            )
            continue
        if region.path is not None:
            seen.append(outline.mean(axis=1)[:, None] + region.path[:, 1:3].T)
            axes.plot(*seen[-1], ":", color=colour)
            outline = outline + region.offset(np.zeros(1))[:2]
        axes.fill(*outline, facecolor=(colour + "40"), edgecolor=colour)
        if len(mission.regions) <= 25:
            axes.text(
                outline[0].mean(),
                outline[1].max(),
                literal_text(name, 24),
                ha="center",
                va="bottom",
                fontsize=9,
                clip_on=True,
                zorder=5,
            )
    axes.add_patch(
        Rectangle(tuple(mission.start[0, place]), *np.ptp(mission.start[:, place], axis=0), fill=False, color="black")
    )
    axes.plot(*mission.middle[place], "k+", label="start")
    if footprint := mission.robot.footprint:
        axes.fill(*footprint.placed(mission.middle[:3, None], footprint.corners)[:, 0], fill=False, color=COLOURS[0])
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


def legend(axes: Axes) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=4, frameon=False)


def _bounds(clouds: list[np.ndarray], pad: float) -> tuple[np.ndarray, np.ndarray]:
    points = np.concatenate(clouds, axis=1)
    size = max(np.ptp(points, axis=1).max(), 1.0)
    room = np.maximum(pad * size, (0.3 * size - np.ptp(points, axis=1)) / 2)
    return points.min(axis=1) - room, points.max(axis=1) + room


def predicates(times: np.ndarray, signals: Mapping[Any, np.ndarray]) -> Figure:
    figure, (axes,) = _panels(1, height=3.2)
    for literal, values in signals.items():
        axes.plot(times, values, lw=1.2, label=literal_text(str(literal), 30))
    axes.axhline(0, color="black", lw=0.8)
    axes.set(xlabel="t (s)", ylabel="value")
    legend(axes)
    return figure


def learning_curves(histories: Mapping[str, Sequence[Mapping[str, Any]]]) -> Figure:
    """For each label, one line a seed."""
    figure, panels = _panels(2, height=3)
    for axes, key, title in zip(
        panels, ("robustness", "objective"), ("smooth robustness (m)", "objective"), strict=True
    ):
        for (label, seeds), colour in zip(histories.items(), COLOURS * 2, strict=False):
            for index, history in enumerate(it for it in seeds if it[key]):
                axes.plot(
                    history[key],
                    "-" if len(history[key]) > 1 else "o",
                    color=colour,
                    lw=1,
                    alpha=0.7,
                    label=None if index else literal_text(label),
                )
        axes.set(xlabel="iteration", ylabel=title)
        if axes.get_ylim()[0] < -3:
            axes.set_yscale("symlog", linthresh=1)
    if panels[0].lines:
        panels[0].legend(frameon=False, fontsize=9)
    return figure


def over_time(mission: Mission, names: Sequence[str], times: np.ndarray, values: np.ndarray) -> Figure:
    """One panel for each state or input of (names, runs, samples) values, with its limits."""
    figure, panels = _panels(len(names))
    for axes, name, series in zip(panels, names, values, strict=True):
        axes.plot(
            times,
            series.T,
            color=COLOURS[0],
            lw=0.8,
            alpha=0.6,
            drawstyle="steps-post" if name in mission.model.inputs else "default",
        )
        for limit in filter(np.isfinite, mission.robot.limit(name)):
            axes.axhline(limit, color=COLOURS[1], ls="--", lw=1)
        axes.set(xlabel="t (s)", ylabel=literal_text(name))
    return figure


def barriers(plan: TimedPlan, recording: Recording) -> Figure:
    """Each barrier's value and multipliers in one run."""
    series = {"barrier b": recording.barriers} | {
        f"multiplier p{k + 1} (1/s)": it for k, it in enumerate(recording.multipliers)
    }
    figure, panels = _panels(len(series), columns=3, height=3)
    nearest = np.argsort(np.nan_to_num(recording.barriers, nan=np.inf).min(axis=1))[:_MOST_LABELS]
    for axes, (title, values) in zip(panels, series.items(), strict=True):
        for count, index in enumerate(sorted(nearest)):
            axes.plot(
                recording.times[:-1],
                values[index],
                "-" if count < len(COLOURS) else "--",
                lw=1.2,
                label=literal_text(str(plan.tasks[index].literal), 24),
            )
        axes.set(xlabel="t (s)", ylabel=title)
    panels[0].axhline(0, color="black", lw=0.8)
    panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    return figure


def parts(mission: Mission, outcomes: Outcomes) -> Figure:
    """The range and the mean of each conjunct's robustness, worst first."""
    order, labels = np.argsort(outcomes.parts.min(axis=1))[: 2 * _MOST_LABELS][::-1], judged_parts(mission)
    return ranges({str(labels[index]): outcomes.parts[index] for index in order}, "robustness (m)")


def ranges(samples: Mapping[str, np.ndarray], title: str) -> Figure:
    figure, (axes,) = _panels(1, height=0.8 + 0.3 * len(samples))
    for row, values in enumerate(samples.values()):
        axes.plot(
            [values.min(), values.max()],
            [row, row],
            lw=4,
            color=COLOURS[0] if values.min() > 0 else COLOURS[1],
            alpha=0.5,
        )
        axes.plot(values.mean(), row, "o", color="black", ms=4)
    axes.axvline(0, color="black", lw=0.8)
    axes.set(
        yticks=range(len(samples)),
        yticklabels=[literal_text(it, 60) for it in samples],
        ylim=(-0.6, len(samples) - 0.4),
        xlabel=title,
    )
    return figure
