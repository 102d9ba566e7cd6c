"""Memory and the tick over 10 000 orders on one controller. Each has a region of its own, and a tenth are refused."""

import resource
import time
from collections import Counter

import numpy as np

from feasibn_ros import Controller

ROBOT = {"model": "single_integrator", "radius": 0.1, "limits": {"vx": 1, "vy": 1}}
FIFTHS, BATCHES, AT_ONCE = 5, 200, 10


def main() -> None:
    controller, x, tick = Controller.for_mission({"robot": ROBOT, "rules": "G x <= 50"}), np.zeros(2), 0
    controller.reset(x)
    rng, states, first = np.random.default_rng(0), Counter[str](), None
    print("| orders | median tick (ms) | times the first | memory (MB) |")
    for fifth in range(1, FIFTHS + 1):
        ticks = []
        for _ in range(BATCHES):
            centre = rng.uniform(-0.5, 0.5, 2)
            places = [[30, 0], *(centre + rng.uniform(-0.05, 0.05, (AT_ONCE - 1, 2))).tolist()]
            regions = [{"goal": {"shape": "circle", "center": it, "radius": 0.3}} for it in places]
            orders = [controller.submit("F[0,15] goal", it) for it in regions]
            while any(it.is_open for it in orders):
                began = time.process_time()
                x, tick = x + controller.dt * controller.step(x, tick * controller.dt).u, tick + 1
                ticks.append(1e3 * (time.process_time() - began))
            states.update(str(it.state) for it in orders)
        first, memory = first or np.median(ticks), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"| {fifth * BATCHES * AT_ONCE} | {np.median(ticks):.1f} | {np.median(ticks) / first:.2f} | {memory:.0f} |",
            flush=True,
        )
    print(dict(states))


if __name__ == "__main__":
    main()
