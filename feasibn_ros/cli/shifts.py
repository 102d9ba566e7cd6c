"""`feasibn evaluate` and `feasibn score`, for a shift."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from feasibn_ros.cli.result import Result, columns, printable
from feasibn_ros.errors import InputError
from feasibn_ros.evaluation.promises import COLUMNS, Promise, promises_page, rehearse_a_shift
from feasibn_ros.evaluation.workers import Workers
from feasibn_ros.executive import state_file
from feasibn_ros.executive.order_verdict import Motion, judged, judged_so_far, order_mission, signal_rules
from feasibn_ros.executive.subject import Subject
from feasibn_ros.files import write_atomically
from feasibn_ros.mission.mission import Mission
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.mission.signals import BATTERY
from feasibn_ros.recordings.traces import read_trace
from feasibn_ros.stl.formula import all_of, signals_of
from feasibn_ros.stl.robustness import Bounds, score

_RUNS = 1


def evaluate(subject: Subject, arguments: Namespace, workers: Workers) -> Result:
    site, runs = subject.mission, arguments.runs or _RUNS
    calls = [(subject, arguments.seed, run) for run in range(runs)]
    shifts = workers.until_interrupted(rehearse_a_shift, calls, "shifts")
    worst, successes = min(shifts, key=lambda it: it.is_a_success), sum(it.is_a_success for it in shifts)
    counts = {
        "runs": len(shifts),
        "successes": successes,
        "collisions": sum(it.collided for it in shifts),
        "at_fault": sum(it.at_fault for it in shifts),
        "rules_broken": sum(it.broke_a_rule for it in shifts),
    }
    things = "an obstacle or a robot" if site.rehearsal.robots else "an obstacle"
    summary = (
        f"{site.name}: {successes} of {len(shifts)} shifts went as promised. A rule was broken in "
        f"{counts['rules_broken']}, {things} touched in {counts['collisions']}, "
        f"and a person run into in {counts['at_fault']}."
    )
    summary += _restoring(max(seconds for it in shifts for _, seconds in it.signal_rules))
    if site.battery:
        least = min(float(it.signals[BATTERY].min()) for it in shifts)
        summary += f" The battery fell to {least:.0%}, and its reserve is {site.battery.reserve:.0%}."
    return _told(site, worst.promises, worst.path, worst.signals, summary, successes == runs, counts, arguments)


def score_orders(arguments: Namespace) -> Result:
    site = load_mission(arguments.mission, site_allowed=True)
    saved = state_file.load(arguments.orders, site)
    missions = [order_mission(site, it.spec, it.regions) for it in saved.orders]
    rules = site.as_a_shift(max(saved.time, site.dt))
    signalled = [it for it in site.endless_rules if signals_of(it)]
    regions = {name: region for it in missions for name, region in it.regions.items()}
    needed = replace(
        rules,
        formula=all_of([rules.formula, *signalled, *(it.formula for it in missions)]),
        regions=regions | rules.regions,
    )
    trace = read_trace(arguments.trace, needed, arguments.topic, arguments.frame, arguments.clock)
    motion = Motion(trace.times, trace.x, trace.known, trace.heard)
    promises = [Promise(it, judged(site, it, motion).verdict) for it in saved.orders]
    verdict, seconds = _rules_verdict(
        site, score(rules.formula, trace.times, trace.signals(rules), site.bridge), motion
    )
    kept = sum(it.is_kept for it in promises)
    summary = f"{kept} of {len(promises)} orders went as the robot said they would, and the rules are {verdict}."
    summary += _restoring(seconds)
    path, met = trace.x[list(site.model.place[:2])][:, trace.known], kept == len(promises) and verdict == "satisfied"
    return _told(
        site,
        promises,
        path,
        _at_the_ticks(site, motion),
        summary,
        met,
        {"rules": verdict, "warnings": trace.source.warnings},
        arguments,
    )


def score_open_ended(mission: Mission, arguments: Namespace) -> Result:
    """A spec that hangs on a signal, or has no end, on what was recorded from its start."""
    if arguments.report:
        raise InputError(
            f"'{mission.name}' is run as a shift, so a report needs its state file; give that with --orders"
        )
    spec = order_mission(mission, mission.spec, None).formula
    needed = replace(mission, formula=all_of([spec, *mission.endless_rules, *mission.windowed_rules]))
    trace = read_trace(arguments.trace, needed, arguments.topic, arguments.frame, arguments.clock)
    motion, rules = Motion(trace.times, trace.x, trace.known, trace.heard), mission.as_a_shift(trace.times[-1])
    parts = {str(part): it.verdict for part, it in judged_so_far(mission, spec, motion).items()}
    plain = score(all_of([rules.formula, *mission.windowed_rules]), trace.times, trace.signals(needed), rules.bridge)
    parts["the rules"], seconds = _rules_verdict(mission, plain, motion)
    verdict = next(it for it in ("violated", "undecided", "satisfied") if it in parts.values())
    lines = [f"{verdict}, on the {trace.times[-1]:.6g} s that were recorded.{_restoring(seconds)}"]
    lines += [*columns([[f"  {name}", it] for name, it in parts.items()]), str(trace.source)]
    lines += [f"warning: {it}" for it in trace.source.warnings]
    data = {"verdict": verdict, "robustness": None, "parts": {name: {"verdict": it} for name, it in parts.items()}}
    return Result(verdict == "satisfied", data | {"samples": int(trace.known.sum())} | asdict(trace.source), lines)


def _rules_verdict(site: Mission, plain: Bounds, motion: Motion) -> tuple[str, float]:
    """`plain` is of the rules with no signal. Also returns the longest that one took to restore."""
    is_broken, seconds = signal_rules(site, motion)
    is_unheard = any(it.name not in motion.heard for rule in site.endless_rules for it in signals_of(rule))
    if is_broken or plain.verdict == "violated":
        return "violated", seconds
    return "undecided" if is_unheard else plain.verdict, seconds


def _at_the_ticks(site: Mission, motion: Motion) -> dict[str, np.ndarray]:
    last = np.searchsorted(motion.times, np.arange(0, motion.times[-1], site.dt), side="right") - 1
    return {name: it[last] for name, it in motion.heard.items()}


def _restoring(seconds: float) -> str:
    return f" A rule that speaks of a signal went unmet for at most {seconds:.1f} s at a time." if seconds else ""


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
