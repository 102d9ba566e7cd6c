"""Several controllers and simulators, which share a floor over DDS."""

import itertools

import numpy as np
import pytest
import yaml

RunOrder = pytest.importorskip("feasibn_msgs.action._run_order", reason="feasibn_msgs is not built").RunOrder

from nav_msgs.msg import Odometry
from std_msgs.msg import String

from feasibn_ros.nodes.messages import STREAM

from building import Client
from floors import CART, two_rooms
from support import circle

pytestmark = pytest.mark.ros
STARTS = {"ada": [-2.0, 1.0, 0], "bo": [-2.0, -1.0, 0], "cy": [2.2, 0.0, 3.1]}
PLACES = {"nw": (-3, 1.5), "sw": (-3, -1.5), "w": (-3.2, 0), "ne": (3.2, 1.5), "se": (3.2, -1.5), "e": (3.4, 0)}


def test_three_robots_swap_rooms_through_one_door_and_share_ten_orders(bench):
    regions = {name: circle(*it, 0.4) for name, it in PLACES.items()}
    keys = two_rooms(bench.folder, 0.2, CART | {"regions": regions, "rehearsal": {"robots": STARTS}})
    (site := bench.folder / "site.yaml").write_text(yaml.safe_dump(keys))
    for name in STARTS:
        bench.listen(Odometry, f"{name}/odom")
        bench.launch("controller", under=name, mission=site, robot_name=name)
        bench.launch("simulator", under=name, mission=site, robot_name=name, seed=0, scan_beams=120)
    bench.listen(String, "fleet", STREAM)
    bench.until(lambda: all(any(name in it.data for it in bench.heard["fleet"]) for name in STARTS))

    clients = {name: Client(bench, RunOrder, f"{name}/run_order") for name in STARTS}
    swaps = {name: clients[name].send(spec=f"F[0,60] {to}") for name, to in zip(STARTS, ("se", "ne", "w"), strict=True)}
    assert [clients[name].result(it).result.state for name, it in swaps.items()] == ["met"] * 3

    bench.node.create_publisher(String, "fleet", STREAM).publish(String(data="{"))
    bench.says("1 messages on /fleet were dropped")
    desk = Client(bench, RunOrder, "bo/run_fleet_order")
    offers = [desk.send(spec=f"F[0,80] G[0,1] {it}") for it in itertools.islice(itertools.cycle(PLACES), 10)]
    results = [desk.result(it).result for it in offers]
    assert [it.state for it in results] == ["met"] * 10
    assert {it.reason for it in results} == {f"given to '{it}'" for it in STARTS}

    places = [
        [complex(it.pose.pose.position.x, it.pose.pose.position.y) for it in bench.heard[f"{name}/odom"]]
        for name in STARTS
    ]
    places = np.array([it[-min(map(len, places)) :] for it in places])
    assert abs(places - np.roll(places, 1, axis=0)).min() > 2 * CART["robot"]["radius"]
