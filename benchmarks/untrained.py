"""Evaluates missions with no training. A number stands for the random mission of that seed."""

import argparse
import json
import time

from random_missions import generate

from feasibn_ros.evaluation.rehearsals import rehearse_many
from feasibn_ros.evaluation.workers import Workers
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.plugins import import_file


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("missions", nargs="+")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--import", dest="imports", action="append", default=[])
    arguments = parser.parse_args()
    for path in arguments.imports:
        import_file(path)
    print("| mission | successes | mean robustness (m) | least | every tick ok | s a run |")
    for name in arguments.missions:
        mission = load_mission(json.loads(json.dumps(generate(int(name)), default=float)) if name.isdigit() else name)
        began = time.perf_counter()
        outcomes, causes = rehearse_many(
            Subject(mission), arguments.runs, 0, Workers(arguments.jobs, None, arguments.imports)
        )
        found, seconds = outcomes.summary(mission), (time.perf_counter() - began) / arguments.runs
        print(
            f"| {name} | {found['successes']} of {found['runs']} | {found['robustness_mean']:.3f} | "
            f"{found['robustness_min']:.3f} | {found['all_ok_rate']:.0%} | {seconds:.1f} |",
            *[causes[outcomes.worst]] * (not outcomes.success.all()),
            flush=True,
        )


if __name__ == "__main__":
    main()
