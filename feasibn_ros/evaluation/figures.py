"""Figures, made without pyplot so that they need no display and leave no global state."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from feasibn_ros.evaluation.outcomes import Outcomes, judged_parts
from feasibn_ros.evaluation.recording import Recording
from feasibn_ros.mission.mission import Mission
from feasibn_ros.planning.timed_plan import TimedPlan

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")  # safe for colour blindness
_MOST_LABELS = 10


def literal_text(text: str, most: int = 70) -> str:
    """Matplotlib reads dollar signs as mathematics, and hides labels that begin with an underscore."""
    text = text if len(text) <= most else text[: most - 1] + "…"
    return "\u200b" * text.startswith("_") + text.replace("$", r"\$")


def panels_of(count: int, columns: int = 2, height: float = 2.3) -> tuple[Figure, list[Axes]]:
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


def legend(axes: Axes) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=4, frameon=False)


def predicates(times: np.ndarray, signals: Mapping[Any, np.ndarray]) -> Figure:
    figure, (axes,) = panels_of(1, height=3.2)
    for literal, values in signals.items():
        axes.plot(times, values, lw=1.2, label=literal_text(str(literal), 30))
    axes.axhline(0, color="black", lw=0.8)
    axes.set(xlabel="t (s)", ylabel="value")
    legend(axes)
    return figure


def timeline(dt: float, signals: Mapping[str, np.ndarray]) -> Figure:
    figure, panels = panels_of(len(signals), columns=1, height=1.3)
    for axes, (name, values) in zip(panels, signals.items(), strict=True):
        axes.step(dt * np.arange(len(values)), values, where="post", lw=1.2)
        axes.set(ylabel=literal_text(name, 16))
    panels[-1].set(xlabel="t (s)")
    return figure


def learning_curves(histories: Mapping[str, Sequence[Mapping[str, Any]]]) -> Figure:
    """For each label, one line a seed."""
    figure, panels = panels_of(2, height=3)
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
    figure, panels = panels_of(len(names))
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
    figure, panels = panels_of(len(series), columns=3, height=3)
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
    figure, (axes,) = panels_of(1, height=0.8 + 0.3 * len(samples))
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
