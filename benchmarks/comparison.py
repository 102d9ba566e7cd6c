"""The methods from random weights, with no stop check: means over the seeds, with 95% intervals."""

import argparse
import sys
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import yaml
from joblib import Memory, Parallel, delayed
from scipy import stats

from feasibn_ros.control.methods import method_named
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.evaluation.comparison import assess
from feasibn_ros.evaluation.figures import COLOURS, panels_of
from feasibn_ros.files import BUNDLED
from feasibn_ros.learning.trainer import train
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.simulation.simulate import Draw, transitions
from feasibn_ros.studio.drawing import outline

LIMITS = {"loose": 10.0, "tight": 3.5}  # m/s²
# Where the crate and the shelf stand: as bundled, off the straight lines, and across them.
LAYOUTS = {"bundled": ([3, 2.8], [6.2, 6.6]), "open": ([4.2, 2.4], [6.4, 4.6]), "across": ([1.6, 3.2], [6.0, 7.2])}
METHODS = ("feasibn", "bn-varp", "bn-fixedp", "fcnet", "fcnet-rows", "fcnet-stressed")
COLUMNS = {
    "smooth_robustness": 1,
    "outside_success_rate": 100,
    "outside_collision_rate": 100,
    "pushed_success_rate": 100,
    "active_share": 100,
    "infeasible_share": 100,
}


def mission(layout: str, limits: str) -> dict:
    keys = yaml.safe_load((BUNDLED / "double_integrator.yaml").read_text())
    keys["robot"]["limits"] = dict.fromkeys(("ax", "ay"), LIMITS[limits])
    keys["regions"]["crate"]["center"], keys["regions"]["shelf"]["center"] = LAYOUTS[layout]
    return keys


def interval(values: np.ndarray) -> str:
    half = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else np.nan
    return f"{values.mean():.2f} ± {half:.2f}"


def report(rows: list[dict]) -> None:
    print("| limits | method | met |", " | ".join(COLUMNS), "|")
    for limits in dict.fromkeys(it["limits"] for it in rows):
        tables = {}
        for method in dict.fromkeys(it["method"] for it in rows if it["limits"] == limits):
            own = [it for it in rows if (it["limits"], it["method"]) == (limits, method)]
            tables[method] = np.array([[scale * it[key] for key, scale in COLUMNS.items()] for it in own])
            met = f"{sum(it['success_rate'] == 1 for it in own)} of {len(own)}"
            print(f"| {limits} | {method} | {met} |", " | ".join(map(interval, tables[method].T)), "|")
        if {"feasibn", "bn-varp"} <= tables.keys():
            paired = tables["feasibn"] - tables["bn-varp"]
            print(f"| {limits} | feasibn less bn-varp | |", " | ".join(map(interval, paired.T)), "|")


def measured(layout: str, limits: str, method: str, seed: int, recipe: str) -> dict:
    """What `feasibn compare --cold-start --no-stop-check` gives, with the learning curve and a few runs."""
    subject = load_mission(mission(layout, limits) | {"training": {"warm_start": False, "recipe": recipe}})
    policy = train(subject, method_named(method), seed, quiet=True, attempts=1, stop_check=False)
    draw = Draw.random(subject, 6, np.random.default_rng(0))
    steps = list(transitions(subject, partial(Run, policy.law, policy.weights), draw, draw.starts))
    row = assess(policy, 1000, stop_check=False).numbers | {"limits": limits, "layout": layout}
    print(limits, layout, method, seed, row["success_rate"], file=sys.stderr, flush=True)
    return row | {"curve": policy.training["history"]["robustness"], "x": np.stack([it.x for it in steps], -1)}


def draw_figure(rows: list[dict], path: Path) -> None:
    """For each layout: runs of each method's first seed, and its learning curve, the median of the seeds."""
    layouts, methods = ([*dict.fromkeys(it[key] for it in rows)] for key in ("layout", "method"))
    figure, panels = panels_of(2 * len(layouts), columns=len(layouts), height=2.8)
    for layout, floor, curves in zip(layouts, panels, panels[len(layouts) :], strict=False):
        for name, region in load_mission(mission(layout, "loose")).regions.items():
            floor.fill(*np.transpose(outline(region.shape)), color="0.6" if name in ("crate", "shelf") else "#cdebd8")
        for method, colour in zip(methods, COLOURS, strict=False):
            own = [it for it in rows if (it["layout"], it["method"]) == (layout, method)]
            floor.plot(*own[0]["x"][:2].swapaxes(1, 2), color=colour, lw=0.7)
            curves.plot(np.median([it["curve"] for it in own], axis=0), color=colour, lw=1, label=method)
        floor.set(title=layout, aspect="equal", xlim=(-2, 12), ylim=(-2, 12), xlabel="x (m)")
        curves.set_yscale("symlog", linthresh=1, linscale=2)
        curves.set(xlabel="iteration", yticks=[-4, -1, 0, 0.5, 1], yticklabels=["-4", "-1", "0", "0.5", "1"])
    panels[0].set(ylabel="y (m)")
    panels[len(layouts)].set(ylabel="smooth robustness (m)")
    panels[-1].legend(frameon=False, fontsize=9)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    parser.add_argument("--limits", nargs="+", choices=LIMITS, default=list(LIMITS))
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--recipe", default="default")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--cache", help="a folder that keeps each result, so that the work can be done in parts")
    parser.add_argument("--figure", type=Path, help="of the first limits")
    arguments = parser.parse_args()
    cases = product(arguments.limits, arguments.layouts, arguments.methods, range(arguments.seeds))
    measure = delayed(Memory(arguments.cache, verbose=0).cache(measured))
    rows = Parallel(arguments.jobs)(measure(layout, limits, *it, arguments.recipe) for limits, layout, *it in cases)
    report(rows)
    if arguments.figure:
        draw_figure([it for it in rows if it["limits"] == arguments.limits[0]], arguments.figure)


if __name__ == "__main__":
    main()
