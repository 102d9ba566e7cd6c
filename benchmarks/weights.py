"""Weights files side by side, on the same seeds of a trial in ../shared/trials. The first is the one to beat."""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy import stats

from feasibn_ros import Controller, Scan
from feasibn_ros.evaluation.workers import Workers

sys.path.insert(0, str(Path(__file__).parents[2] / "shared" / "trials"))

import cases
import world

FIGURES = ("met", "crashed", "touched", "at_fault", "peopled", "seconds", "tick", "ticks", "infeasible", "overruled")
RESAMPLES = 2000


def play(kind: str, seed: int, weights: str) -> list[float]:
    trial = cases.KINDS[kind](seed)
    controller = Controller.for_mission(trial.mission, weights)
    it = world.drive(trial, lambda _: controller, Scan, seed)
    guard = controller.executive.shield
    events = [it.met, it.crashed, it.touched, it.at_fault, controller.executive.scene.has_seen_anyone]
    events.append(min(it.seconds, trial.goals[-1].closes))
    return [*events, 1e3 * np.median(it.ticks), len(it.inputs), guard.infeasible, guard.overruled]


def row(found: dict[str, np.ndarray], first: dict[str, np.ndarray]) -> list[str]:
    """Intervals are of 95%: Wilson's for the touches, and otherwise from resampling whole runs."""
    runs = len(found["met"])
    resampled = np.random.default_rng(0).integers(runs, size=(RESAMPLES, runs))

    def interval(values: np.ndarray, style: str) -> str:
        return "({:{style}} to {:{style}})".format(*np.percentile(values, [2.5, 97.5]), style=style)

    def share(name: str) -> str:
        shares = 100 * found[name][resampled].sum(1) / found["ticks"][resampled].sum(1)
        return f"{100 * found[name].sum() / found['ticks'].sum():.1f} {interval(shares, '.1f')}"

    touched = int(found["touched"].sum())
    low, high = runs * np.array(stats.binomtest(touched, runs).proportion_ci(method="wilson"))
    fewer = (found["touched"] - first["touched"])[resampled].sum(1)
    return [
        *(f"{found[it].sum():.0f}" for it in ("peopled", "met", "crashed", "at_fault")),
        f"{touched} ({low:.0f} to {high:.0f})",
        interval(fewer, "+.0f"),
        f"{np.median(found['seconds']):.1f} {interval(np.median(found['seconds'][resampled], axis=1), '.1f')}",
        share("infeasible"),
        share("overruled"),
        f"{np.median(found['tick']):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=cases.KINDS)
    parser.add_argument("weights", nargs="+", help="files, or 'untrained'")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds, first = range(arguments.first, arguments.first + arguments.runs), None
    print("| weights | saw anyone | met | crashed | at fault | touched | less the first's | median (s) |", end=" ")
    print("infeasible (% of ticks) | stop check fired (%) | tick (ms) |")
    for weights in arguments.weights:
        table = Workers(arguments.jobs)(play, [(arguments.kind, seed, weights) for seed in seeds])
        found = dict(zip(FIGURES, np.array(table, dtype=float).T, strict=True))
        first = first or found
        print(f"| {' | '.join([Path(weights).stem, *row(found, first)])} |", flush=True)


if __name__ == "__main__":
    main()
