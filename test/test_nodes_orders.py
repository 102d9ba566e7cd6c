"""Orders through real nodes."""

import json
import math
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("feasibn_msgs.action._run_order", reason="feasibn_msgs is not built")

from sensor_msgs.msg import BatteryState
from std_msgs.msg import Bool
from visualization_msgs.msg import MarkerArray

from feasibn_msgs.action import RunOrder
from feasibn_msgs.msg import Orders, StopEvent
from feasibn_ros.nodes.messages import LATCHED

from bench import Base
from building import Client
from support import circle

pytestmark = pytest.mark.ros
STATIONS = {"a": circle(1.5, 0, 0.3), "b": circle(1.5, 1.5, 0.3), "c": circle(0, 1.5, 0.3)}
SITE = {
    "robot": {"model": "unicycle", "radius": 0.15, "limits": {"omega": 2, "a": 1, "v": [0, 0.8]}},
    "regions": STATIONS,
    "disturbance": {"delay": 0.1},
    "orders": {"fetch": {"visit": ["a", "b"], "stay": 1, "within": 60}},
}


def at_the_site(bench, *nodes, site=SITE, **parameters):
    (path := bench.folder / "site.yaml").write_text(json.dumps(site))
    bench.listen(Orders, "orders", LATCHED)
    base, parameters = Base(bench, (0, 0, 0)), parameters | {"mission": path, "global_frame": ""}
    for name in nodes:
        bench.launch(name, **parameters)
    if nodes:
        bench.until(bench.is_idle)
    return base, parameters


def states(bench, topic="orders", key="state"):
    return {it.name: getattr(it, key) for message in bench.heard[topic][-1:] for it in message.orders}


def test_goals_run_side_by_side_and_the_monitor_judges_and_shows_each(bench):
    at_the_site(bench, "controller", "monitor")
    bench.listen(Orders, "order_verdicts", LATCHED)
    bench.listen(MarkerArray, "markers", LATCHED)
    client = Client(bench, RunOrder, "run_order")
    specs = {"": "fetch", "own": "F[0,60] shelf", "far": "F[0,1] c", "bad": "F[0,9] nowhere", "unwanted": "F[50,60] c"}
    regions = {"own": "shelf: {shape: circle, center: [0.5, -1], radius: 0.3}"}
    handles = {name: client.send(spec=it, name=name, regions=regions.get(name, "")) for name, it in specs.items()}
    bench.until(lambda: states(bench).get("unwanted") == "accepted")
    bench.until(lambda: any("fetch: accepted, next a" in it.text for it in bench.heard["markers"][-1].markers))
    handles["unwanted"].cancel_goal_async()
    results = {name: client.result(it).result for name, it in handles.items()}
    assert [it.state for it in results.values()] == ["met", "met", "refused", "refused", "cancelled"]
    assert "nowhere" in results["bad"].reason
    assert any(it.state == "accepted" and 0 < it.eta < 30 for it in client.feedback)
    bench.run_for(1)
    verdicts = states(bench, "order_verdicts", "verdict")
    assert (verdicts["fetch"], verdicts["own"], verdicts["unwanted"]) == ("satisfied", "satisfied", "undecided")


def test_a_pause_and_a_fault_of_the_senses_keep_the_order_until_resume(bench):
    base, _ = at_the_site(bench, "controller")
    client = Client(bench, RunOrder, "run_order")
    handle = client.send(spec="fetch")
    bench.until(base.is_moving)
    assert bench.call("pause").success
    bench.run_for(3)
    assert (base.commands[-1], bench.heard["orders"][-1].paused) == ([0, 0, 0], True)
    assert np.abs(np.diff(np.array(base.commands)[:, 0])).max() <= 0.1 + 1e-6
    assert bench.call("resume").success
    bench.until(base.is_moving)
    base.mute = True
    bench.says("stopped")
    assert not bench.call("resume").success
    base.mute, place = False, base.pose.copy()
    bench.run_for(3)
    assert (base.pose.tolist(), states(bench)) == (place.tolist(), {"fetch": "accepted"})
    assert bench.call("resume").success
    assert client.result(handle).result.met
    assert "not as declared" not in bench.log("controller")


def test_the_simulator_sends_a_rehearsals_orders(bench):
    script = {"fetch": {"at": 0}, "post": {"at": 1, "spec": "F[40,50] c", "cancel_at": 3}}
    (path := bench.folder / "site.yaml").write_text(json.dumps(SITE | {"rehearsal": {"orders": script}}))
    bench.listen(Orders, "orders", LATCHED)
    for name in ("controller", "simulator"):
        bench.launch(name, mission=path, global_frame="")
    bench.until(lambda: states(bench) == {"fetch": "met", "post": "cancelled"})


def test_the_command_sends_lists_cancels_pauses_and_resumes(bench):
    at_the_site(bench, "controller")

    def order(*arguments):
        command = [sys.executable, "-m", "feasibn_ros", "order", *arguments, "--namespace", bench.namespace]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            bench.until(lambda: process.poll() is not None, patience=math.inf)
            return process.returncode, process.stdout.read()

    assert order("pause") == (0, "paused\n")
    assert order("send", "F[0,90000] c", "--name", "post", "--no-wait") == (0, "accepted\n")
    assert order("list")[1].splitlines()[1].split()[:4] == ["post", "0", "accepted", "c"]
    assert order("cancel", "psot")[0] == 1
    assert order("cancel", "post") == (0, "cancelled\n")
    assert order("resume") == (0, "resumed\n")
    assert order("send", "fetch") == (0, "met\n")


def test_no_acknowledged_order_is_lost_or_doubled_by_twenty_kills(bench):
    base, parameters = at_the_site(bench, state_file=bench.folder / "state.json")
    rng, acknowledged = np.random.default_rng(0), set()

    def restart(life):
        """A killed node seems to listen for some seconds more, so each life has a namespace of its own."""
        space = f"/{bench.namespace}/life{life}"
        process = bench.launch_apart(space, ("odom", "cmd_vel"), **parameters)
        bench.listen(Orders, f"{space}/orders", LATCHED)
        bench.until(lambda: bench.heard[f"{space}/orders"], patience=math.inf)
        bench.until(lambda: bench.call(f"{space}/resume").success, patience=math.inf)
        listed = [it.name for it in bench.heard[f"{space}/orders"][-1].orders]
        assert len(listed) == len(set(listed))
        assert acknowledged <= set(listed)
        assert "fastrtps_port" not in Path(f"/proc/{process.pid}/maps").read_text(), "it uses shared memory"
        return process, space

    for life in range(20):
        process, space = restart(life)
        client, spec = Client(bench, RunOrder, f"{space}/run_order"), f"F[0,9000] G[0,0.5] {rng.choice(list(STATIONS))}"
        client.send(spec=spec, name=f"job {life}")
        bench.run_for(0.05 * rng.integers(0, 30))
        process.send_signal(signal.SIGKILL)
        process.wait()
        base.velocity = np.zeros(3)
        bench.run_for(0.2)
        acknowledged |= set(states(bench, f"{space}/orders"))
    topic = f"{restart(20)[1]}/orders"
    bench.until(lambda: set(states(bench, topic).values()) == {"met"}, patience=300)
    assert acknowledged


def test_a_button_calls_the_robot_and_a_falling_battery_sends_it_to_charge(bench):
    battery = {"charger": "dock", "endurance": 200, "charge_time": 60}
    site = SITE | {"regions": STATIONS | {"dock": circle(0, 0, 0.3)}, "signals": {"call": {}}, "battery": battery}
    button, gauge = (bench.node.create_publisher(*it, 10) for it in ((Bool, "call"), (BatteryState, "battery_state")))
    level = [0.9]
    bench.before_step.append(lambda: gauge.publish(BatteryState(percentage=level[0])))
    bench.listen(StopEvent, "stops")
    at_the_site(bench, "controller", site=site)
    client = Client(bench, RunOrder, "run_order")
    client.send(spec="G[0,inf] (call -> F[0,60] G[0,60] a)", name="answer")
    bench.until(lambda: states(bench) == {"answer": "accepted"})
    for pressed in (True, False):  # both between two ticks
        button.publish(Bool(data=pressed))
    bench.until(lambda: ("a", True) in [(it.region, it.reached) for it in bench.heard["stops"]])
    level[0] = 0.2
    bench.until(lambda: [(it.region, it.reached) for it in bench.heard["stops"][-2:]] == [("a", False), ("dock", True)])
    bench.node.destroy_publisher(button)
    bench.says("nobody publishes the signal 'call'")


def test_the_simulator_plays_a_rehearsals_signals_and_battery(bench):
    rehearsal = {"orders": {"answer": {"at": 0}}, "signals": {"call": [[5, "on"], [20, "off"]]}, "battery": 0.9}
    site = SITE | {"signals": {"call": {}}, "orders": {"answer": {"when": "call", "visit": "b", "within": 30}}}
    site |= {"battery": {"charger": "c", "endurance": 300, "charge_time": 60}, "rehearsal": rehearsal}
    (path := bench.folder / "site.yaml").write_text(json.dumps(site))
    bench.listen(StopEvent, "stops")
    bench.listen(BatteryState, "battery_state")
    bench.launch("controller", mission=path)
    bench.launch("simulator", mission=path, seed=0)
    bench.until(lambda: ("b", False) in [(it.region, it.reached) for it in bench.heard["stops"]])
    levels = [it.percentage for it in bench.heard["battery_state"]]
    assert levels[0] == pytest.approx(0.9)
    assert 0.8 < min(levels) < 0.9
