"""The status's promise, over drawn missions, on the tests' own plant. A third of the runs are hard."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from feasibn_ros.evaluation.workers import Workers

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

import trials

ITERATIONS = 20  # of training


def tally(seed: int, runs: int, with_policy: bool) -> Counter[tuple[str, str]]:
    """One mission. In one of six the gap is tight; in the others, one start in five is beside an obstacle."""
    tight = seed // len(trials.ROBOTS) % 6 == 5
    case, counts = trials.draw_case(seed, tight), Counter[tuple[str, str]]()
    policy = trials.draw_policy(case, seed, ITERATIONS) if with_policy else None
    for run in range(runs if policy or not with_policy else 0):
        beside = not tight and run % 5 == 0
        result = trials.attempt(case, policy, seed * runs + run, beside)
        events = {
            "runs": True,
            "refused": result.refused,
            "met": result.met,
            "ok throughout": result.all_ok,
            "collided": result.collided,
            "failed while ok": result.all_ok and not result.met,
        }
        counts.update(("hard" if tight or beside else "ordinary", name) for name, it in events.items() if it)
        if result.collided or events["failed while ok"]:
            print(f"mission {seed}, run {run}: {result}", file=sys.stderr)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("policy", "mission"))
    parser.add_argument("--missions", type=int, default=24)
    parser.add_argument("--runs", type=int, help="of each mission; default: 420 of a policy, 42 with no training")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    with_policy = arguments.kind == "policy"
    runs = arguments.runs or (420 if with_policy else 42)
    calls = [(seed, runs, with_policy) for seed in range(arguments.missions)]
    counts = sum(Workers(arguments.jobs)(tally, calls), Counter())
    for kind in ("ordinary", "hard"):
        names = ("runs", "refused", "met", "ok throughout", "collided", "failed while ok")
        print(f"{kind}: " + ", ".join(f"{counts[kind, name]} {name}" for name in names))


if __name__ == "__main__":
    main()
