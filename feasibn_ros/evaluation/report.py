"""The pages that `evaluate` and `compare` write."""

from typing import Any

import numpy as np

from feasibn_ros.control.tracker.policy import Policy
from feasibn_ros.evaluation import comparison, figures, floor_plan
from feasibn_ros.evaluation.comparison import Entry
from feasibn_ros.evaluation.diagnosis import diagnose
from feasibn_ros.evaluation.html import Page
from feasibn_ros.evaluation.outcomes import EVALUATION, Outcomes, describe, judged_parts, stream
from feasibn_ros.evaluation.recording import Recording, record
from feasibn_ros.mission.mission import Mission
from feasibn_ros.simulation import stress
from feasibn_ros.simulation.simulate import Draw

_SHOWN_RUNS = 12
_MOST_FRAMES = 300
_SMOOTH = "The smooth robustness is the training objective's, not the classical value reported elsewhere."


def add_summary(page: Page, mission: Mission, outcomes: Outcomes) -> None:
    summary = outcomes.summary(mission)
    met = summary["successes"] == summary["runs"]
    page.verdict(
        f"{'Met' if met else 'Not always met'}: {summary['successes']} of {summary['runs']} runs succeeded", met
    )
    page.table(["measure", "value"], describe(summary))
    for finding in diagnose(mission, outcomes):
        page.note(finding)
    header = [*mission.model.states, "success", "robustness", *map(str, judged_parts(mission))]
    page.numbers(
        "runs",
        "every run",
        header,
        np.vstack([outcomes.starts, outcomes.success, outcomes.robustness, outcomes.parts]).T.tolist(),
    )


def evaluation_page(policy: Policy, outcomes: Outcomes) -> bytes:
    mission = policy.mission
    page = Page(f"{mission.name}: {policy.method.label}", mission.spec)
    add_summary(page, mission, outcomes)
    recording = _worst_and_others(policy, outcomes)
    page.heading("Trajectories", "From the worst start found, and from others, under the control law alone.")
    page.figure("layout", floor_plan.layout(mission, policy.plan, {"runs": recording.x[list(mission.model.place[:2])]}))
    _player(page, policy, recording)
    _learning(page, {policy.method.label: [policy]})
    _details(page, policy, recording, outcomes)
    return page.encode()


def comparison_page(entries: list[Entry]) -> bytes:
    groups, mission = comparison.by_method(entries), entries[0].policy.mission
    page = Page(f"{mission.name}: the methods side by side", mission.spec)
    reliable = [label for label, seeds in groups.items() if all(it.numbers["success_rate"] == 1 for it in seeds)]
    page.verdict(f"Met in every run of every seed by {', '.join(reliable) or 'no method'}", bool(reliable))
    header, *rows = comparison.table(entries)
    page.table(header, rows)
    page.note(
        f"Means and standard deviations over {len(entries) // len(groups)} seeds of {entries[0].numbers['runs']} runs. "
        f"'Outside' starts lie around the start set, by up to {stress.OUTSIDE_SHARE:.0%} of the route's extent. "
        f"'Pushed' runs get a kick halfway: {stress.PUSH_SHARE:.0%} of the top speed, or a turn of up to 90°."
    )
    page.note(_SMOOTH)
    page.numbers("methods", "every seed", list(entries[0].numbers), [list(entry.numbers.values()) for entry in entries])
    page.heading("Robustness", "Its range and mean over all runs and seeds.")
    samples = {
        label: np.concatenate([it.nominal.robustness for it in seeds]) for label, seeds in reversed(groups.items())
    }
    page.figure("robustness", figures.ranges(samples, "robustness (m)"))
    recordings = {label: _worst_and_others(seeds[0].policy, seeds[0].nominal) for label, seeds in groups.items()}
    page.heading("Trajectories", "Of each method's first seed.")
    page.figure(
        "layout",
        floor_plan.layout(
            mission, None, {label: it.x[list(mission.model.place[:2]), :4] for label, it in recordings.items()}
        ),
    )
    _player(page, entries[0].policy, next(iter(recordings.values())))
    _learning(page, {label: [it.policy for it in seeds] for label, seeds in groups.items()})
    for label, seeds in groups.items():
        _details(page, seeds[0].policy, recordings[label], seeds[0].nominal)
    return page.encode()


def _worst_and_others(policy: Policy, outcomes: Outcomes) -> Recording:
    draw = Draw.random(policy.mission, _SHOWN_RUNS, stream(EVALUATION, 2))
    draw.starts[:, 0] = outcomes.starts[:, outcomes.robustness.argmin()]
    return record(policy, draw)


def _learning(page: Page, policies: dict[str, list[Policy]]) -> None:
    histories = {label: [it.training["history"] for it in seeds] for label, seeds in policies.items()}
    page.heading("Learning curves", _SMOOTH)
    page.figure("learning", figures.learning_curves(histories))
    rows = [
        (label, policy.training["seed"], iteration, *values)
        for label, seeds in policies.items()
        for policy in seeds
        for iteration, values in enumerate(zip(*policy.training["history"].values(), strict=True))
    ]
    page.numbers("learning", "the curves", ["method", "seed", "iteration", "smooth_robustness", "objective"], rows)


def _details(page: Page, policy: Policy, recording: Recording, outcomes: Outcomes) -> None:
    mission, model, label, name = policy.mission, policy.mission.model, policy.method.label, policy.method.name
    page.heading(f"{label}: robustness of each part of the formula", "Range and mean over the runs.")
    page.figure(f"{name}-parts", figures.parts(mission, outcomes))
    page.heading(f"{label}: inputs and states", "Dashed lines are limits.")
    page.figure(f"{name}-inputs", figures.over_time(mission, model.inputs, recording.times[:-1], recording.u))
    page.figure(f"{name}-states", figures.over_time(mission, model.states, recording.times, recording.x))
    if policy.law.families:
        page.heading(
            f"{label}: barriers and multipliers", "From the worst start. A line ends when its barrier is deleted."
        )
        page.figure(f"{name}-barriers", figures.barriers(policy.plan, recording))
    series = np.vstack([recording.times[:-1], recording.x[:, 0, :-1], recording.u[:, 0], recording.barriers])
    header = ["t", *model.states, *model.inputs, *(f"b: {task.literal}" for task in policy.plan.tasks)]
    page.numbers(f"{name}-run", "the run from the worst start", header, series.T.tolist())


def _player(page: Page, policy: Policy, recording: Recording) -> None:
    mission, background = policy.mission, floor_plan.layout(policy.mission, policy.plan)
    corner, stride = background.axes[0].viewLim.p0, -(-mission.ticks // _MOST_FRAMES)

    def points(values: np.ndarray) -> Any:
        return (values.T - corner).round(3).tolist()

    moving = [region for region in mission.regions.values() if region.path is not None]
    frames = [
        {
            "t": recording.times[tick],
            "status": "done" if tick == mission.ticks else ("ok", "relaxed", "braking")[min(recording.ranks[tick], 2)],
            "robot": points(recording.x[list(mission.model.place[:2]), 0, tick]),
            "sets": [points(outline) for outline in recording.sets[min(tick, mission.ticks - 1)].values()],
            "moving": [points(it.shape.outline() + it.offset(recording.times[tick : tick + 1])[:2]) for it in moving],
        }
        for tick in [*range(0, mission.ticks, stride), mission.ticks]
    ]
    page.heading(
        f"{policy.method.label}: one run",
        "From the worst start. The amber outlines are the goals' barrier sets, which shrink onto them.",
    )
    page.player(background, {"frames": frames, "radius": mission.robot.radius, "step": stride * mission.dt})
