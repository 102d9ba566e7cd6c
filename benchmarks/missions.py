"""Trains missions with `feasibn train` and defaults, then evaluates each policy on 1000 starts of its own."""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np


def feasibn(*arguments: object) -> tuple[dict[str, float], float, float]:
    """The command's JSON, its seconds, and its peak memory in GB."""
    began, command = time.perf_counter(), [sys.executable, "-m", "feasibn_ros", *map(str, arguments), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    return json.loads(output), time.perf_counter() - began, usage.ru_maxrss / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("missions", nargs="+")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out"), help="where the policies go")
    parser.add_argument("--import", dest="imports", action="append", default=[])
    arguments = parser.parse_args()
    arguments.out.mkdir(exist_ok=True)
    imports = [f"--import={path}" for path in arguments.imports]
    print("| mission | seeds | fewest successes | mean robustness (m) | every tick ok | training (s) | memory (GB) |")
    for mission in arguments.missions:
        rows, policy = [], arguments.out / f"{Path(mission).stem}.npz"
        for seed in reversed(range(arguments.seeds)):
            policy.unlink(missing_ok=True)
            _, seconds, memory = feasibn("train", mission, "-o", policy, "--seed", seed, *imports)
            result = feasibn("evaluate", policy, *imports)[0]
            rows.append([result["successes"], result["robustness_mean"], result["all_ok_rate"], seconds, memory])
        low, high = np.min(rows, axis=0), np.max(rows, axis=0)
        robustness = " to ".join(dict.fromkeys(f"{it[1]:.2f}" for it in (low, high)))
        cells = [
            policy.stem,
            len(rows),
            f"{low[0]:.0f}",
            robustness,
            f"{low[2]:.1%}",
            f"{high[3]:.0f}",
            f"{high[4]:.2f}",
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
