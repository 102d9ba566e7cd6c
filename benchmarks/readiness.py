"""The time and the memory that it takes to be ready, on a map and on one of ten times its area."""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from feasibn_ros import Controller
from feasibn_ros.evaluation.workers import Workers

TILES = (2, 5)
ROUNDS = 3


def tiled(map_file: Path, folder: Path) -> Path:
    """Copies above and to the right, so that the first keeps its place."""
    keys = yaml.safe_load(map_file.read_text())
    Image.fromarray(np.tile(Image.open(map_file.parent / keys["image"]), TILES)).save(folder / "tiled.pgm")
    (folder / "tiled.yaml").write_text(yaml.safe_dump(keys | {"image": "tiled.pgm"}))
    return folder / "tiled.yaml"


def measure(keys: dict) -> tuple[float, float, float]:
    """The best seconds to the first input of a first and of a second mission, and the peak memory in MB."""
    seconds = []
    start = [np.mean(keys["start"].get(it, 0)) for it in ("x", "y", "theta", "v")]
    goals = [name for name, it in keys["regions"].items() if it["shape"] != "map"]
    for _ in range(ROUNDS):
        marks = [time.process_time()]
        controller = Controller.for_mission(keys)
        for goal in (goals[0], goals[-1]):
            controller.reset(start, f"F[0,200] {goal} and G not walls")
            controller.step(start, 0.0)
            marks.append(time.process_time())
        seconds.append(np.diff(marks))
        del controller
    return (*np.min(seconds, axis=0), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mission", type=Path, help="with a map named walls")
    path = parser.parse_args().mission
    keys = yaml.safe_load(path.read_text())
    map_file, found = path.parent / keys["regions"]["walls"]["file"], []
    with tempfile.TemporaryDirectory() as folder:
        for file in (map_file, tiled(map_file, Path(folder))):
            keys["regions"]["walls"]["file"] = str(file)
            found += Workers(2)(measure, [(keys,)])  # in a process of its own
            print("{}: first mission {:.2f} s, second {:.2f} s, {:.0f} MB".format(file.name, *found[-1]))
    print("ten times the area: {:.1f} times the time, {:.1f} times the memory".format(*np.divide(*found[::-1])[::2]))


if __name__ == "__main__":
    main()
