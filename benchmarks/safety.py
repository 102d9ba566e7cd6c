"""The status's promise, over drawn missions, on the tests' own plant."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from feasibn_ros.evaluation.workers import Workers

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

import surprises
import trials

ITERATIONS = 20  # of training
EVENTS = ("runs", "refused", "met", "ok throughout", "collided", "failed while ok")


def tally(seed: int, runs: int, with_policy: bool) -> Counter[tuple[str, str]]:
    """One mission. In one of six the gap is tight; in the others, one start in five is beside an obstacle."""
    tight = seed // len(trials.ROBOTS) % 6 == 5
    case, counts = trials.draw_case(seed, tight), Counter[tuple[str, str]]()
    policy = trials.draw_policy(case, seed, ITERATIONS) if with_policy else None
    for run in range(runs if policy or not with_policy else 0):
        beside = not tight and run % 5 == 0
        result = trials.attempt(case, policy, seed * runs + run, beside)
        counts += _counted("hard" if tight or beside else "ordinary", result)
        if result.collided or (result.all_ok and not result.met):
            print(f"mission {seed}, run {run}: {result}", file=sys.stderr)
    return counts


def surprising(seed: int) -> Counter[tuple[str, str]]:
    """One run under drawn rules, with new goals on the way and an odd laser."""
    result = surprises.attempt(seed)
    if result.collided or (result.all_ok and not result.met):
        print(f"run {seed}: {result}", file=sys.stderr)
    return _counted("surprises", result)


def _counted(kind: str, result: trials.Result) -> Counter[tuple[str, str]]:
    happened = (True, result.refused, result.met, result.all_ok, result.collided, result.all_ok and not result.met)
    return Counter((kind, name) for name, it in zip(EVENTS, happened, strict=True) if it)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("policy", "mission", "surprises"))
    parser.add_argument("--missions", type=int, default=24)
    parser.add_argument(
        "--runs", type=int, help="of each mission; default: 420 of a policy, 42 with no training; 400 surprises"
    )
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    with_policy, workers = arguments.kind == "policy", Workers(arguments.jobs)
    if arguments.kind == "surprises":
        counts = sum(workers(surprising, [(seed,) for seed in range(arguments.runs or 400)]), Counter())
    else:
        runs = arguments.runs or (420 if with_policy else 42)
        counts = sum(workers(tally, [(seed, runs, with_policy) for seed in range(arguments.missions)]), Counter())
    for kind in dict.fromkeys(kind for kind, _ in counts):
        print(f"{kind}: " + ", ".join(f"{counts[kind, name]} {name}" for name in EVENTS))


if __name__ == "__main__":
    main()
