"""The methods from random weights, with no stop check: means over the seeds, with 95% intervals."""

import argparse
import json
import sys
from itertools import product

import numpy as np
import yaml
from scipy import stats

from feasibn_ros import research
from feasibn_ros.files import BUNDLED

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    parser.add_argument("--limits", nargs="+", choices=LIMITS, default=list(LIMITS))
    parser.add_argument("--methods", nargs="+", default=METHODS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--recipe", default="default")
    parser.add_argument("--jobs", type=int)
    arguments, rows = parser.parse_args(), []
    options = {"stop_check": False, "warm_start": False, "recipe": arguments.recipe}
    for limits, layout, method in product(arguments.limits, arguments.layouts, arguments.methods):
        for row in research.compare(mission(layout, limits), [method], arguments.seeds, arguments.jobs, **options):
            rows.append(row | {"limits": limits, "layout": layout})
            print(json.dumps(rows[-1]), file=sys.stderr, flush=True)
    report(rows)


if __name__ == "__main__":
    main()
