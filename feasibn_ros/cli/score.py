"""`feasibn score`"""

import math
from argparse import Namespace

from feasibn_ros.cli.result import Result, columns
from feasibn_ros.evaluation.outcomes import conjuncts
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.recordings.traces import read_trace
from feasibn_ros.stl.robustness import Bounds, score


def run(arguments: Namespace) -> Result:
    mission = load_mission(arguments.mission)
    times, x = read_trace(arguments.trace, mission, arguments.topic)
    signals = mission.signals(x, times)
    whole, parts = (
        score(mission.formula, times, signals),
        {str(it): score(it, times, signals) for it in conjuncts(mission)},
    )
    lines = [
        f"{whole.verdict}: robustness {_text(whole)}, over {len(times)} samples and {times[-1]:.6g} of "
        f"{mission.horizon:g} s"
    ]
    lines += columns([[f"  {name}", it.verdict, _text(it)] for name, it in parts.items()])
    data = _numbers(whole) | {"samples": len(times), "parts": {name: _numbers(it) for name, it in parts.items()}}
    return Result(whole.verdict == "satisfied", data, lines)


def _numbers(bounds: Bounds) -> dict[str, object]:
    fixed = bounds.robustness
    return {"verdict": bounds.verdict, "robustness": fixed if fixed is not None and math.isfinite(fixed) else None}


def _text(bounds: Bounds) -> str:
    if bounds.robustness is not None:
        return f"{bounds.robustness:.4g}"
    sides = [
        f"at {word} {value:.4g}" for word, value in zip(("least", "most"), bounds, strict=True) if math.isfinite(value)
    ]
    return " and ".join(sides) or "not yet fixed"
