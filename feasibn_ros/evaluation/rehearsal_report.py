"""The page that `evaluate` writes of runs that were made one by one: what the robot knew, and each new plan."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from feasibn_ros.evaluation import figures, floor_plan
from feasibn_ros.evaluation.html import Page
from feasibn_ros.evaluation.outcomes import Outcomes
from feasibn_ros.evaluation.rehearsals import Frame, Rehearsed, rehearse
from feasibn_ros.evaluation.report import add_summary
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.mission import Mission
from feasibn_ros.simulation.scenery import BODY

_MOST_FRAMES = 200
_MOST_POINTS = 150  # of a route or of the memory, in a frame
_MOST_PLANS = 6  # drawn in the figure
_MOST_CHANGES = 40
_EXPECTED = 1.5  # s ahead at which a walker is drawn as expected
_CIRCLE = np.exp(2j * np.pi * np.arange(12) / 12)


def rehearsal_page(subject: Subject, outcomes: Outcomes, seed: int) -> bytes:
    mission = subject.mission
    page = Page(mission.name, str(mission.formula))
    add_summary(page, mission, outcomes)
    page.heading("Robustness of each part of the formula", "Range and mean over the runs.")
    page.figure("parts", figures.parts(mission, outcomes))
    frames: list[Frame] = []
    begun = np.flatnonzero(~outcomes.refused)
    worst = rehearse(subject, seed, int(begun[0] if outcomes.refused[outcomes.worst] else outcomes.worst), frames)
    assert worst.log
    page.heading("The worst run: its plans", "Red points are what the laser showed and the map did not.")
    page.figure("plans", plans_figure(mission, worst, frames))
    page.heading(
        "The worst run: what the robot knew",
        "Grey is what was really there, red what it remembered, and the dashed line its plan. "
        f"A purple line leads from a tracked walker to where they are expected in {_EXPECTED:g} s.",
    )
    _player(page, mission, worst, frames)
    page.heading("The worst run: its statuses")
    changes = [next(run) for _, run in groupby(frames, lambda it: (it.step.status, it.snapshot.plans))]
    rows = [(f"{t:.1f}", str(snapshot.plans), str(step.status), step.reason) for t, step, snapshot in changes]
    page.table(["from (s)", "plan", "status", "reason"], rows[:_MOST_CHANGES])
    page.heading("The worst run: inputs", "Dashed lines are limits.")
    times = np.array([it.t for it in frames])
    page.figure("inputs", figures.over_time(mission, mission.model.inputs, times, worst.log.u[:, None]))
    series = np.vstack([times, worst.log.x[:, :-1], worst.log.u])
    page.numbers("run", "the worst run", ["t", *mission.model.states, *mission.model.inputs], series.T.tolist())
    return page.encode()


def plans_figure(mission: Mission, run: Rehearsed, frames: list[Frame]) -> Figure:
    assert run.log
    figure = floor_plan.layout(mission, None, {"driven": run.log.x[list(mission.model.place[:2]), None]})
    axes = figure.axes[0]
    plans = [next(run) for _, run in groupby(frames, lambda it: it.snapshot.plans)]
    shown = np.unique(np.linspace(0, len(plans) - 1, _MOST_PLANS).round().astype(int))
    for index, colour in zip(shown, figures.COLOURS[1:], strict=False):
        t, _, snapshot = plans[index]
        axes.plot(*snapshot.route[:2], "--", color=colour, lw=1.2, label=f"plan {snapshot.plans}, at {t:.1f} s")
    axes.plot(*np.hstack([it.snapshot.remembered[:2] for it in plans]), ".", color="#c2272d", ms=2)
    figures.legend(axes)
    return figure


def _player(page: Page, mission: Mission, run: Rehearsed, frames: list[Frame]) -> None:
    assert run.log
    x = run.log.x[list(mission.model.place[:2])]
    background = floor_plan.layout(mission, None, around=x)
    corner, stride = background.axes[0].viewLim.p0, -(-len(frames) // _MOST_FRAMES)

    def points(values: np.ndarray) -> Any:
        flat = np.array([values.real, values.imag]) if np.iscomplexobj(values) else values[:2]
        return (flat[:, :: 1 + flat.shape[1] // _MOST_POINTS].T - corner).round(2).tolist()

    def shown(tick: int) -> dict[str, Any]:
        t, step, snapshot = frames[tick]
        real = [it.shape.outline() for it in run.scenery.unmapped if it.stands_at(t)]
        real += [place + BODY * _CIRCLE for place in run.scenery.people(np.array([t]))[:, 0]]
        real += [
            it.shape.outline() + it.offset(np.array([t]))[:2] for it in mission.regions.values() if it.path is not None
        ]
        footprint = mission.robot.footprint
        assert run.log
        return {
            "t": t,
            "status": f"{step.status}: {step.reason}" if step.reason else str(step.status),
            "robot": points(x[:, tick, None])[0],
            "outline": footprint and points(footprint.placed(run.log.x[:3, tick, None], footprint.corners)[:, 0]),
            "sets": [],
            "moving": list(map(points, real)),
            "route": points(snapshot.route),
            "remembered": points(snapshot.remembered),
            "walkers": [points(place + velocity * np.array([0, _EXPECTED])) for place, velocity in snapshot.walkers.T],
        }

    played = [shown(tick) for tick in range(0, len(frames), stride)]
    page.player(background, {"frames": played, "radius": mission.robot.radius, "step": stride * mission.dt})
