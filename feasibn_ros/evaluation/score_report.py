"""The page that `score` writes: the run on its map, and when and where each part of the formula was decided."""

from bisect import bisect_left

import numpy as np

from feasibn_ros.evaluation import figures, floor_plan
from feasibn_ros.evaluation.html import Page
from feasibn_ros.evaluation.outcomes import judged_parts
from feasibn_ros.mission.mission import Mission
from feasibn_ros.recordings.traces import Trace
from feasibn_ros.stl.formula import Formula
from feasibn_ros.stl.robustness import Signals, score

_MARKS = {"satisfied": ("o", floor_plan.GOAL.colour), "violated": ("X", "#c2272d")}
_MOST_SIGNALS = 7


def decisive_sample(formula: Formula, times: np.ndarray, signals: Signals, bridge: float) -> int | None:
    """The first after which no continuation could change the verdict."""

    def is_decided(last: int) -> bool:
        seen = {literal: values[: last + 1] for literal, values in signals.items()}
        return score(formula, times[: last + 1], seen, bridge).verdict != "undecided"

    found = bisect_left(range(len(times)), True, key=is_decided)
    return found if found < len(times) else None


def score_page(mission: Mission, trace: Trace) -> bytes:
    times, signals = trace.times, trace.signals(mission)
    whole = score(mission.formula, times, signals, mission.bridge)
    page = Page(mission.name, str(mission.formula))
    page.verdict(f"{whole.verdict}: robustness {whole}", whole.verdict == "satisfied")
    for note in (str(trace.source), *(f"Warning: {it}." for it in trace.source.warnings)):
        page.note(note)

    places = trace.x[list(mission.model.place[:2])]
    placed = np.isfinite(places).all(axis=0)
    layout = floor_plan.layout(mission, around=places[:, placed])
    axes, rows = layout.axes[0], []
    axes.plot(*places, color=figures.COLOURS[0], lw=1.2, label="recorded")
    for number, part in enumerate(judged_parts(mission), 1):
        bounds = score(part, times, signals, mission.bridge)
        sample = decisive_sample(part, times, signals, mission.bridge)
        when = where = ""
        if sample is not None:
            when = f"{times[sample]:.2f}"
        if sample is not None and placed[sample]:
            where = "({:.2f}, {:.2f})".format(*places[:, sample])
            marker, colour = _MARKS[bounds.verdict]
            axes.plot(*places[:, sample], marker, color=colour, ms=9, zorder=6)
            axes.annotate(
                str(number), tuple(places[:, sample]), (10 * number - 2, -14), textcoords="offset points", color=colour
            )
        rows.append([str(number), str(part), bounds.verdict, str(bounds), when, where])
    figures.legend(axes)
    page.heading("Each part of the formula", "A part is decided once no continuation could change its verdict.")
    page.table(["", "part", "verdict", "robustness", "decided at (s)", "where"], rows)
    if placed.any():
        page.heading("The run", "A dot is where a part was met, and a cross where it was lost.")
        page.figure("run", layout)
    if signals:
        page.heading("The predicates", "Each holds above 0. A break is where nothing was recorded.")
        page.figure("predicates", figures.predicates(times, dict(list(signals.items())[:_MOST_SIGNALS])))
    return page.encode()
