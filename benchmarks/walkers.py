"""Crossings of a made-up square, on which the settings for people are chosen. The recorded crowds stay a test.

People walk alone or abreast, bend, change pace, stop to talk, and avoid each other. They do not see the robot.
It needs the folder `trials` of the public data, for its simulator.
"""

import argparse
import sys
from functools import cache
from pathlib import Path

import numpy as np

SIDE = 15.0  # m
SECONDS, PERIOD = 400, 0.4
FRAMES_A_PERIOD = 10
# Groups a second, their usual speed, and the most seconds for which they stop to talk.
SCENES = {"street": (0.3, 1.0, 10), "square": (0.9, 1.0, 10), "market": (0.55, 0.7, 40)}
CROSSINGS = [((2, 7.5), (13, 7.5)), ((7.5, 2), (7.5, 12))]


def group(rng: np.random.Generator, speed: float, talk: float) -> list[dict]:
    """From one side of the square to another, mostly east or west."""
    course = rng.choice([1, -1, 1j, -1j], p=[0.35, 0.35, 0.15, 0.15])
    entry, goal = (SIDE / 2 * (1 + 1j + course * (end + 1j * rng.uniform(-0.7, 0.7))) for end in (-1, 1))
    shared = {
        "speed": np.clip(rng.normal(speed, 0.35), 0.3, 1.9),
        "stop": rng.uniform(3, 40),
        "talk": rng.uniform(1, talk),
    }
    offsets = 0.65j * course * np.arange(rng.choice([1, 2, 3], p=[0.5, 0.35, 0.15]))
    return [
        shared | {"place": entry + it, "goal": goal + it, "velocity": course, "bend": 0.0, "age": 0} for it in offsets
    ]


@cache
def recording(name: str) -> np.ndarray:
    """Rows of frame, person, x and y."""
    arrivals, *habits = SCENES[name]
    rng, people, rows, count = np.random.default_rng(len(name) + int(100 * arrivals)), {}, [], 0
    for step in range(int(SECONDS / PERIOD)):
        for person in (it for _ in range(rng.poisson(arrivals * PERIOD)) for it in group(rng, *habits)):
            people[count := count + 1] = person
        places = np.array([it["place"] for it in people.values()])
        for who, it in list(people.items()):
            it["age"] += PERIOD
            it["bend"] = 0.9 * it["bend"] + rng.normal(0, 0.1)
            to_goal, apart = it["goal"] - it["place"], it["place"] - places
            pace = it["speed"] * rng.normal(1, 0.12) * (not 0 < it["age"] - it["stop"] < it["talk"])
            shove = (apart / (np.abs(apart) + 1e-9) * np.exp(-np.abs(apart) / 0.35)).sum()
            it["velocity"] += 0.5 * (
                pace * np.exp(1j * (np.angle(to_goal) + it["bend"])) + 1.2 * shove - it["velocity"]
            )
            it["place"] += it["velocity"] * PERIOD
            rows.append([step * FRAMES_A_PERIOD, who, it["place"].real, it["place"].imag])
            if abs(to_goal) < 1:
                del people[who]
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--scenes", nargs=2, choices=SCENES, default=["street", "square"], help="for even and odd seeds"
    )
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--baseline", action="store_true")
    arguments = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).parents[2] / "shared/trials"))
    import cases
    import run

    play, crossings = run.yardstick if arguments.baseline else run.product, dict.fromkeys(arguments.scenes, CROSSINGS)
    print(play(lambda seed: cases.crowd(seed, crossings, recording), range(arguments.runs)))


if __name__ == "__main__":
    main()
