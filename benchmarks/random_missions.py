"""Trains randomly generated, satisfiable missions with defaults alone.

Each mission is built round a witness: straight legs, driven from rest to rest within the limits, that clear every
obstacle and meet every deadline. The generator shares no code with the planner.
"""

import argparse
import json
import time
from itertools import pairwise
from typing import Any

import numpy as np

from feasibn_ros.control.methods import METHODS
from feasibn_ros.documents.fields import Field
from feasibn_ros.errors import ImpossibleMission
from feasibn_ros.learning.trainer import train
from feasibn_ros.mission.reader import read_mission


def generate(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    size = float(np.exp(rng.uniform(np.log(2), np.log(100))))
    origin = np.array([500_000.0, 4_100_000.0]) * (rng.random() < 0.25)
    speed = float(np.clip(size / rng.uniform(4, 14), 0.2, 6.0))
    acceleration, turn_rate, radius = speed / rng.uniform(0.4, 2), rng.uniform(1, 4), size * rng.uniform(0, 0.015)
    unicycle, spread = seed % 2 == 1, size * rng.choice([0, 0.01, 0.03])
    corners = [rng.uniform(0, size, 2)]
    start: dict[str, Any] = {
        axis: [at - spread, at + spread] for axis, at in zip("xy", corners[0] + origin, strict=True)
    }
    if unicycle:
        heading, slack = rng.uniform(-3, 3), rng.choice([0, 0.5, np.pi])
        start["theta"] = [heading - slack, heading + slack]
        limits = {"omega": turn_rate, "a": acceleration, "v": [-speed * rng.integers(2), speed]}
    else:
        limits = {"ax": acceleration, "ay": acceleration, "vx": speed, "vy": speed}

    regions: dict[str, Any] = {}
    clauses, clock = [], 0.0
    for goal in range(rng.integers(1, 4)):
        opens = clock
        for _ in range(rng.integers(1, 3)):
            corners.append(rng.uniform(0, size, 2))
            length = np.linalg.norm(corners[-1] - corners[-2]) + 1.5 * spread
            clock += rng.uniform(1.05, 1.5) * (length / speed + speed / acceleration + unicycle * np.pi / turn_rate)
        clock = float(np.ceil(clock))
        regions[f"goal{goal}"] = {
            "shape": "circle",
            "center": list(corners[-1] + origin),
            "radius": size * rng.uniform(0.03, 0.08),
        }
        stay = 2 * (rng.random() < 0.3)
        clauses.append(f"G[{clock},{clock + stay}] goal{goal}" if stay else f"F[{opens},{clock}] goal{goal}")
        clock += stay

    witness = np.concatenate([np.linspace(a, b, 400) for a, b in pairwise(corners)])
    wanted, obstacles = rng.integers(0, 31), []
    for _ in range(2000):
        center, half_axes = rng.uniform(0, size, 2), size * rng.uniform(0.02, 0.09, 2)
        room = np.linalg.norm(np.maximum(np.abs(witness - center) - half_axes.max(), 0), axis=1).min()
        if len(obstacles) < wanted and room > radius + 1.5 * spread + 0.02 * size:
            (x, y), (a, b) = center + origin, half_axes
            obstacles.append(f"obstacle{len(obstacles)}")
            regions[obstacles[-1]] = [
                {"shape": "circle", "center": [x, y], "radius": a},
                {"shape": "superellipse", "center": [x, y], "half_axes": [a, b]},
                {"shape": "box", "x": [x - a, x + a], "y": [y - b, y + b]},
            ][rng.integers(3)]
    clauses += [f"G not ({' or '.join(obstacles)})"] if obstacles else []
    robot = {"model": "unicycle" if unicycle else "double_integrator", "radius": radius, "limits": limits}
    name = f"{size:.0f} m, {robot['model']}, {len(obstacles)} obstacles"
    return {"name": name, "robot": robot, "start": start, "regions": regions, "spec": " and ".join(clauses)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first mission's seed")
    parser.add_argument("--count", type=int, default=20)
    arguments, verified = parser.parse_args(), 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        document = json.loads(json.dumps(generate(seed), default=float))
        mission, began = read_mission(Field.of(document, f"seed {seed}"), "", lambda *_: None), time.perf_counter()
        try:
            result = train(mission, METHODS["feasibn"], quiet=True).verification
            verified += result["success_rate"] == 1
            outcome = f"{result['successes']}/{result['runs']}, all ok {result['all_ok_rate']:.1%}"
        except ImpossibleMission as error:
            outcome = f"refused: {error}"
        print(
            f"{seed}: {mission.name}, {mission.ticks} ticks: {outcome}, {time.perf_counter() - began:.0f} s", flush=True
        )
    print(f"{verified} of {arguments.count} trained to full success")


if __name__ == "__main__":
    main()
