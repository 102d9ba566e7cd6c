"""The time of a tick, as a share of the baseline's. The two take turns on each seed, so they meet the same machine.

It needs the folder `trials` of the public data.
"""

import argparse
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from feasibn_ros import Controller, Scan

RUNS = {"anywhere": 8, "clutter": 24, "crowd": 24}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=RUNS)
    sys.path.insert(0, str(Path(__file__).parents[2] / "shared/trials"))
    from cases import KINDS
    from world import drive
    from yardstick import Mppi

    for kind in parser.parse_args().kinds:
        ours, baseline = [], []
        for seed in range(RUNS.get(kind, 6)):
            trial = KINDS[kind](seed)
            ours += drive(trial, Controller.for_mission, Scan, seed).ticks
            baseline += drive(trial, lambda _, trial=trial: Mppi(trial, "guarded"), SimpleNamespace, seed).ticks
        (median, slow), (theirs, _) = (1e3 * np.percentile(it, [50, 99]) for it in (ours, baseline))
        print(
            f"{kind}: median {median:.2f} ms, {median / theirs:.2f} of the baseline's {theirs:.2f}; 99% {slow:.1f} ms"
        )


if __name__ == "__main__":
    main()
