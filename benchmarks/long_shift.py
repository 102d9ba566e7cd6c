"""Memory and the tick through a long run of `night_shift`, with a laser, random calls and alarms, and random orders."""

import argparse
import resource
import time
from collections import Counter

import numpy as np
import yaml

from feasibn_ros.executive.subject import Subject
from feasibn_ros.files import BUNDLED
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.simulation.floor import FloorSimulation

MEAN_GAPS = {"call": 400.0, "alarm": 1800.0, "order": 300.0}  # s
ALARM, SERVING = 30.0, 10.0  # s
PLACES = ("desk", "lab", "ward")


def site() -> Subject:
    keys = yaml.safe_load((BUNDLED / "night_shift.yaml").read_text())
    keys["robot"]["laser"] = {"range": 8}
    keys["regions"]["walls"]["file"] = str(BUNDLED / "maps" / "office.yaml")
    keys["battery"] |= {"endurance": "15 min", "charge_time": 150}
    keys["rehearsal"] = {"orders": keys["rehearsal"]["orders"]}
    return Subject(load_mission(keys, site_allowed=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=8)
    rng = np.random.default_rng(0)
    floor = FloorSimulation(site(), rng)
    (robot,), dt = floor.robots, floor.site.dt
    signals, states, orders = robot.signals.values, Counter[str](), []
    desk, alarm_ends, served, calls, lowest = 3.0 + 5.8j, 0.0, 0.0, 0, 1.0
    print("| hour | median tick, with the simulator (ms) | memory (MB) |")
    for hour in range(1, parser.parse_args().hours + 1):
        ticks = np.empty(round(3600 / dt))
        for tick in range(len(ticks)):
            happens = {name: rng.random() < dt / gap for name, gap in MEAN_GAPS.items()}
            calls += happens["call"] and not signals["call"]
            served = served + dt if signals["call"] and abs(robot.place - desk) < 0.4 else 0.0
            alarm_ends = floor.time + ALARM if happens["alarm"] else alarm_ends
            signals["call"] = float(happens["call"] or (signals["call"] and served < SERVING))
            signals["alarm"] = float(floor.time < alarm_ends)
            if happens["order"]:
                orders.append(robot.controller.submit(f"F[0,300] G[0,5] {rng.choice(PLACES)}"))
            began = time.process_time()
            floor.advance()
            ticks[tick], lowest = time.process_time() - began, min(lowest, signals["battery"])
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"| {hour} | {1e3 * np.median(ticks):.2f} | {memory:.0f} |", flush=True)
    states.update(str(it.state) for it in orders)
    lapses = {it.name: (str(it.state), it.lapses) for it in floor.orders}
    print(f"orders: {dict(states)}; {calls} calls; duties and their lapses: {lapses}; lowest battery: {lowest:.2f}")


if __name__ == "__main__":
    main()
