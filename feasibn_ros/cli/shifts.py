"""`feasibn evaluate` and `feasibn score`, for a shift."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feasibn_ros.cli.result import Result, columns, printable
from feasibn_ros.evaluation.fleets import rehearse_a_fleet
from feasibn_ros.evaluation.promises import COLUMNS, Promise, promises_page, rehearse_a_shift
from feasibn_ros.evaluation.workers import Workers
from feasibn_ros.executive import state_file
from feasibn_ros.executive.order_verdict import judged, order_mission
from feasibn_ros.executive.subject import Subject
from feasibn_ros.files import write_atomically
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.mission.signals import BATTERY
from feasibn_ros.recordings.traces import read_trace
from feasibn_ros.stl.formula import all_of, signals_of
from feasibn_ros.stl.robustness import score

_RUNS = 1


def evaluate(subject: Subject, arguments: Namespace, workers: Workers) -> Result:
    site, runs = subject.mission, arguments.runs or _RUNS
    calls = [(subject, arguments.seed, run) for run in range(runs)]
    shifts = workers.until_interrupted(rehearse_a_fleet if site.rehearsal.robots else rehearse_a_shift, calls, "shifts")
    worst, successes = min(shifts, key=lambda it: it.is_a_success), sum(it.is_a_success for it in shifts)
    counts = {
        "runs": len(shifts),
        "successes": successes,
        "collisions": sum(it.collided for it in shifts),
        "at_fault": sum(it.at_fault for it in shifts),
        "rules_broken": sum(it.rules.verdict == "violated" for it in shifts),
    }
    things = "an obstacle or a robot" if site.rehearsal.robots else "an obstacle"
    summary = (
        f"{site.name}: {successes} of {len(shifts)} shifts went as promised. A rule was broken in "
        f"{counts['rules_broken']}, {things} touched in {counts['collisions']}, "
        f"and a person run into in {counts['at_fault']}."
    )
    if any(map(signals_of, site.endless_rules)):
        summary += " The rules that speak of a signal are not judged."
    if site.battery:
        least = min(float(it.signals[BATTERY].min()) for it in shifts)
        summary += f" The battery fell to {least:.0%}, and its reserve is {site.battery.reserve:.0%}."
    return _told(site, worst.promises, worst.path, worst.signals, summary, successes == runs, counts, arguments)


def score_orders(arguments: Namespace) -> Result:
    site = load_mission(arguments.mission, site_allowed=True)
    saved = state_file.load(arguments.orders, site)
    missions = [order_mission(site, it.spec, it.regions) for it in saved.orders]
    rules = site.as_a_shift(max(saved.time, site.dt))
    regions = {name: region for it in missions for name, region in it.regions.items()}
    needed = replace(
        rules, formula=all_of([rules.formula, *(it.formula for it in missions)]), regions=regions | rules.regions
    )
    trace = read_trace(arguments.trace, needed, arguments.topic, arguments.frame, arguments.clock)
    promises = [Promise(it, judged(site, it, trace.times, trace.x, trace.known).verdict) for it in saved.orders]
    verdict = score(rules.formula, trace.times, trace.signals(rules), site.bridge).verdict
    kept = sum(it.is_kept for it in promises)
    summary = f"{kept} of {len(promises)} orders went as the robot said they would, and the rules are {verdict}."
    path, met = trace.x[list(site.model.place[:2])][:, trace.known], kept == len(promises) and verdict == "satisfied"
    return _told(
        site, promises, path, {}, summary, met, {"rules": verdict, "warnings": trace.source.warnings}, arguments
    )


def _told(
    site: Mission,
    promises: Sequence[Promise],
    path: np.ndarray,
    signals: Mapping[str, np.ndarray],
    summary: str,
    met: bool,
    data: dict[str, Any],
    arguments: Namespace,
) -> Result:
    lines = [summary, *columns([COLUMNS, *([*map(printable, it.row())] for it in promises)])]
    if arguments.report:
        write_atomically(arguments.report, promises_page(site, promises, path, signals, summary, met))
        lines.append(f"Wrote {arguments.report}")
    return Result(met, data | {"orders": [it.record() for it in promises]}, lines)
