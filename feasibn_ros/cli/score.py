"""`feasibn score`"""

import logging
import math
from argparse import Namespace
from dataclasses import asdict

from feasibn_ros.cli.result import Result, columns
from feasibn_ros.evaluation.outcomes import judged_parts
from feasibn_ros.files import check_writable, write_atomically
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.recordings.traces import read_trace
from feasibn_ros.stl.robustness import Bounds, score

_log = logging.getLogger(__name__)


def run(arguments: Namespace) -> Result:
    if arguments.report:
        check_writable(arguments.report, (".html", ".htm"))
    if arguments.orders:
        from feasibn_ros.cli.shifts import score_orders

        return score_orders(arguments)
    mission = load_mission(arguments.mission)
    if mission.is_open_ended:
        from feasibn_ros.cli.shifts import score_open_ended

        return score_open_ended(mission, arguments)
    trace = read_trace(arguments.trace, mission, arguments.topic, arguments.frame, arguments.clock)
    times, signals, source, count = trace.times, trace.signals(mission), trace.source, int(trace.known.sum())
    for warning in source.warnings:
        _log.warning("%s: %s", arguments.trace, warning)
    whole = score(mission.formula, times, signals, mission.bridge)
    parts = {str(it): score(it, times, signals, mission.bridge) for it in judged_parts(mission)}
    lines = [f"{whole.verdict}: robustness {whole}, over {count} samples and {times[-1]:.6g} of {mission.horizon:g} s"]
    lines += columns([[f"  {name}", it.verdict, str(it)] for name, it in parts.items()])
    lines.append(str(source))
    if arguments.report:
        from feasibn_ros.evaluation.score_report import score_page  # It needs Matplotlib.

        write_atomically(arguments.report, score_page(mission, trace))
    data = _numbers(whole) | {"samples": count, "parts": {name: _numbers(it) for name, it in parts.items()}}
    return Result(whole.verdict == "satisfied", data | asdict(source), lines)


def _numbers(bounds: Bounds) -> dict[str, object]:
    fixed = bounds.robustness
    return {"verdict": bounds.verdict, "robustness": fixed if fixed is not None and math.isfinite(fixed) else None}
