"""Processor seconds from a mission to its plan, by the number of stops and by the horizon."""

import time

import numpy as np

from feasibn_ros import Controller

ROBOT = {"model": "unicycle", "radius": 0.2, "limits": {"omega": 2, "a": 1, "v": [0, 1]}}
DAY = 24 * 3600


def stations(count: int) -> dict[str, dict[str, object]]:
    """On a grid of 2 m, with a pillar in each row."""
    cells = np.random.default_rng(0).permutation(225)[:count].tolist()
    stops = {f"s{k}": (2 + 2 * (cell % 15), 2 * (cell // 15)) for k, cell in enumerate(cells)}
    pillars = {f"pillar{row}": (3 + 2 * (7 * row % 14), 2 * row + 1) for row in range(14)}
    return {name: {"shape": "circle", "center": list(it), "radius": 0.4} for name, it in (stops | pillars).items()}


def seconds_to_plan(stops: int, horizon: float) -> float:
    regions = stations(stops)
    spec = " and ".join(f"F[0,{horizon}] {it}" for it in regions if it.startswith("s"))
    rules = " and ".join(f"G not {it}" for it in regions if it.startswith("pillar"))
    began = time.process_time()
    Controller.for_mission({"robot": ROBOT, "regions": regions, "spec": spec, "rules": rules}).reset([0, 0, 0, 0])
    return time.process_time() - began


def main() -> None:
    seconds_to_plan(1, 60)  # The first pays for the imports.
    least = seconds_to_plan(1, 60)
    print("| stops | horizon | s | times the first |")
    for stops, horizon in [(1, 60), (1, DAY), (10, 1800), (10, DAY), (100, 1800), (100, DAY), (200, 1800), (200, DAY)]:
        seconds = seconds_to_plan(stops, horizon)
        print(f"| {stops} | {horizon / 60:g} min | {seconds:.2f} | {seconds / least:.1f} |", flush=True)


if __name__ == "__main__":
    main()
