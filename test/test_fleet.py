"""Several robots on one floor: who goes first, a radio that fails, and orders to the fleet."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feasibn_ros import Controller, InputError
from feasibn_ros.executive.fleet_member import FleetMember
from feasibn_ros.executive.subject import Subject
from feasibn_ros.fleet.fields import Malformed
from feasibn_ros.fleet.message import MAX_BYTES, Message
from feasibn_ros.simulation.robot import SimulatedRobot

from floors import CART, Run, drawn, two_rooms
from support import box, circle, feasibn, floor_plan

SWAP = {"a": (-2, 0.5, 0), "b": (7, -0.5, 3)}
# Small cases of multi-agent path finding that planning one after another does not solve in every order.
# A robot starts at its small letter, and ends at its capital. Where a goal is a start, the mapping says whose.
PUZZLES = {
    "an alcove": ("Ba....bA/####.###", {}),
    "an alcove behind one of them": ("B.a..b.A/#.######", {}),
    "a robot on its goal, in the only lane": ("a..b..A/####.##", {"b": "b"}),
    "a tee": ("a...b/##.##/##.##", {"a": "b", "b": "a"}),
    "out of a dead end": ("..#####/a....bA/B.#####", {}),
    "a window between two rooms": ("aC#cA/...../bD#dB", {}),
}


@pytest.mark.parametrize("name", PUZZLES)
def test_all_end_on_their_goals_at_once(tmp_path, name):
    (keys, cells), goals = drawn(tmp_path, PUZZLES[name][0]), PUZZLES[name][1]
    run = Run(keys, {it: (*place, 1.0) for it, place in cells.items() if it.islower()})
    goals = {it: cells[goals.get(it, it.upper())] for it in run.robots}
    for robot, goal in goals.items():
        run.send(robot, goal, "G[140,141] goal")
    assert run.until(lambda: all(abs(run.robots[it].place - complex(*goal)) < 0.35 for it, goal in goals.items()), 120)


@pytest.mark.parametrize("pressed", ["a", "b"])
def test_the_one_with_less_time_to_spare_goes_first_and_the_others_eta_counts_the_wait(tmp_path, pressed):
    run, goals = Run(two_rooms(tmp_path, 5), SWAP), {"a": (8, 1.5), "b": (-3, -1.5)}
    orders = {it: run.send(it, goal, f"F[0,{20 if it == pressed else 90}] goal") for it, goal in goals.items()}
    run.until(lambda: False, 3)
    (other,) = orders.keys() - {pressed}
    foreseen, quote = (
        orders[other].eta,
        run.robots[other].controller.quote("F[0,17] goal", {"goal": circle(*goals[other], 0.35)}),
    )
    assert run.meets(orders.values())
    assert orders[other].eta > orders[pressed].eta + 5
    assert foreseen == pytest.approx(orders[other].eta, abs=4)
    assert f"giving way to '{pressed}'" in run.reasons
    assert (str(quote.state), "other robots" in quote.reason) == ("refused", True)


def test_where_there_is_room_they_pass_without_stopping(tmp_path):
    keys, cells = drawn(tmp_path, "............/............/aB........bA/............/............")
    run = Run(keys, {"a": (*cells["a"], 0), "b": (*cells["b"], 3.1)})
    assert run.meets([run.send("a", cells["A"]), run.send("b", cells["B"])])
    assert min(abs(np.diff(it[25:95])).min() for it in run.trails.values()) > 0.03


def test_heavy_robots_heed_each_other_from_as_far_as_both_need_to_stop(tmp_path, monkeypatch):
    braking, heeded, constraints = 0.2, [], FleetMember.constraints
    heavy = CART | {"robot": CART["robot"] | {"limits": {"v": [0, 1.5], "omega": 2, "a": braking}}}
    hall = floor_plan(tmp_path, heavy, [box(-4, 28, -4.2, -4), box(-4, 28, 5.5, 5.7)])
    run = Run(heavy | hall, {"a": (0, 0, 0), "b": (24, 1.5, np.pi)})

    def watched(member, now):
        found = constraints(member, now)
        for peer in member.roster.peers:
            x, y, _, speed = now.belief.x[:, 0]
            stops = (speed**2 + abs(peer.message.velocity) ** 2) / (2 * braking)
            if abs(peer.place - complex(x, y)) < stops:
                heeded.append(bool(found))
        return found

    monkeypatch.setattr(FleetMember, "constraints", watched)
    assert run.meets([run.send("a", (24, 0)), run.send("b", (0, 1.5))])
    assert set(heeded) == {True}


def test_two_goals_side_by_side_are_both_reached_and_the_robots_come_to_rest(tmp_path):
    run, goals = Run(two_rooms(tmp_path, 0.2), {"a": (1.2, 1, 0), "b": (1.2, -1, 0)}), {"a": (3, 0.4), "b": (3, -0.4)}
    for name, goal in goals.items():
        run.send(name, goal, "G[140,141] goal")
    run.until(lambda: False, 20)
    for name, goal in goals.items():
        assert abs(np.array(run.trails[name][-30:]) - complex(*goal)).max() < 0.35


def test_one_that_stands_by_makes_room_and_comes_back_but_one_in_a_stay_does_not(tmp_path):
    run = Run(two_rooms(tmp_path, 4), {"a": (-2.5, 1, 0), "b": (2, 0, 3.1)})
    stay = run.send("b", (2, 0), "G[0,12] goal")
    assert run.meets([stay, run.send("a", (7, -1.5))])
    assert abs(np.array(run.trails["b"][:120]) - 2).max() < 0.35
    assert run.until(lambda: abs(run.robots["b"].place - 2) < 0.35, 20)


def test_a_place_for_one_holds_one_at_a_time(tmp_path):
    keys = two_rooms(tmp_path, 0.2, CART | {"regions": {"lift": circle(-2, 0, 0.9, exclusive=True)}})
    run = Run(keys, {"a": (2, 1, 3), "b": (2, -1, 3), "c": (3.4, 0, 3)})
    assert run.meets([it.controller.submit("F[0,110] G[0,3] lift") for it in run.robots.values()], 120)
    assert (abs(np.array([*run.trails.values()]) + 2) < 0.9).sum(axis=0).max() == 1


@pytest.mark.parametrize("radio", ["half is lost", "a partition of 30 s"])
def test_a_poor_radio_costs_only_time(tmp_path, radio):
    run, rng = Run(two_rooms(tmp_path, 5), SWAP), np.random.default_rng(0)
    run.floor.is_lost = lambda *_: rng.random() < 0.5 if radio == "half is lost" else run.floor.time < 30
    assert run.meets([run.send("a", (8, 1.5), "F[0,120] goal"), run.send("b", (-3, -1.5), "F[0,120] goal")], 120)


def test_a_robot_that_dies_in_a_lane_is_an_obstacle_and_its_order_is_offered_again(tmp_path):
    keys, cells = drawn(tmp_path, "c.#######../..a.......G/..#######../...........")
    run = Run(
        keys | {"regions": keys["regions"] | {"goal": circle(*cells["G"], 0.4)}}, {it: (*cells[it], 0) for it in "ac"}
    )
    order = run.robots["c"].controller.offer("F[0,90] goal")
    assert run.until(lambda: run.robots["a"].place.real > cells["a"][0] + 3)
    assert (order.robot, str(order.state)) == ("a", "accepted")
    run.robots["a"].is_running = False
    assert run.meets([order])
    assert order.robot == "c"
    assert "'a' had it and fell silent, so it may be done twice" in order.reason


def test_each_order_goes_to_the_soonest_robot_once(tmp_path):
    places = {"west": circle(-3, 1.5, 0.4), "east": circle(8, -1.5, 0.4)}
    run, rng = Run(two_rooms(tmp_path, 5, CART | {"regions": places}), SWAP), np.random.default_rng(1)
    run.floor.is_lost = lambda *_: rng.random() < 0.4
    desk = run.robots["a"].controller
    run.until(lambda: False, 1.5)
    orders = [desk.offer(it) for it in ("F[0,40] G[0,2] east", "F[0,40] G[0,2] west", "F[0,1] east", "F[60,70] east")]
    assert run.meets(orders[:2])
    assert [it.robot for it in orders[:2]] == ["b", "a"]
    assert run.until(lambda: str(orders[3].state) == "accepted")
    assert (str(orders[2].state), "no robot can take it" in orders[2].reason) == ("refused", True)
    desk.cancel(orders[3])
    run.until(lambda: False, 2)
    states = sorted(str(it.state) for robot in run.robots.values() for it in robot.controller.orders)
    assert states == ["cancelled", "met", "met"]


def test_an_order_that_a_silent_robot_went_on_with_is_said_to_be_done_twice(tmp_path):
    run = Run(
        two_rooms(tmp_path, 0.2, CART | {"regions": {"hall": circle(2.2, 0, 1.7)}}),
        {"a": (-3.4, 0, 0), "b": (3.4, 2, 3)},
    )
    run.until(lambda: False, 1)
    order = run.robots["a"].controller.offer("F[4,60] hall")
    assert run.until(lambda: order.robot == "b" and str(order.state) == "accepted")
    run.floor.is_lost = lambda *_: order.is_open
    assert run.meets([order])
    assert run.until(lambda: "done twice: also by 'b'" in order.reason, 3)


def two_in_a_hall(tmp_path):
    regions = {"east": circle(3, -1.5, 0.4), "stairs": circle(-3, -1.5, 0.4)}
    run = Run(two_rooms(tmp_path, 0.2, CART | {"regions": regions}), {"a": (-2, 0, 0), "b": (3.4, 2, -1.5)})
    run.until(lambda: False, 1)
    return run, run.robots["a"].controller, run.robots["b"].controller


def test_an_order_with_a_keep_out_is_taken_and_may_be_cancelled_where_it_runs(tmp_path):
    run, desk, winner = two_in_a_hall(tmp_path)
    order = desk.offer("F[0,30] G[0,9] east and G not stairs")
    assert run.until(lambda: str(order.state) == "accepted", 5)
    winner.cancel(winner.orders[-1])
    assert run.until(lambda: order.reason == "it was cancelled on 'b'", 2)


def test_an_award_that_is_never_heard_is_made_again(tmp_path):
    run, desk, _ = two_in_a_hall(tmp_path)
    order = desk.offer("F[0,60] east")
    run.floor.is_lost = lambda sender, _: sender.name == "a" and bool(order.robot or order.reason)
    assert run.meets([order])
    assert (order.robot, order.reason) == ("a", "'b' won it, and did not answer")


def test_a_restart_fits_in_and_a_second_robot_of_one_name_is_reported(tmp_path):
    run = Run(two_rooms(tmp_path, 5), SWAP)
    floor, subject = run.floor, Subject(run.floor.site)
    run.until(lambda: False, 2)
    floor.robots[1] = run.robots["b"] = SimulatedRobot(subject, "b", run.robots["b"].x[:, 0], floor.scenery, floor.rng)
    floor.advance()
    assert run.meets([run.send("a", (8, 1.5)), run.send("b", (-3, -1.5))])
    assert not any("named" in it for it in run.reasons)
    floor.robots.append(SimulatedRobot(subject, "b", np.array([-3.0, 2, 0, 0]), floor.scenery, floor.rng))
    assert run.until(lambda: all("two robots are named 'b'" in it.step.reason for it in floor.robots if it.step), 6)


def listener_and_message():
    robots = [Controller.for_mission(CART | {"rules": "G true"}, name=it) for it in "ab"]
    for index, robot in enumerate(robots):
        robot.reset([3 * index, 0, 0, 0])
    robots[1].offer("F[0,9] there", {"there": circle(5, 0, 0.4)})
    return robots[0], robots[1].step([3, 0, 0, 0], 0.0).message


JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(), lambda it: st.lists(it, max_size=5)
)


def test_a_malformed_message_is_dropped_and_counted():
    listener, message = listener_and_message()
    fields, roster = json.loads(message), listener.executive.fleet.roster
    bad = [
        b"",
        b"\xff",
        b"[]",
        b"[" * 60_000,
        message[:-1],
        message + b" " * MAX_BYTES,
        message.replace(b":1,", b":2,", 1),
    ]
    listener.step([0, 0, 0, 0], 0.0, messages=[*bad, message, message])
    assert (roster.dropped, [it.name for it in roster.peers]) == (len(bad), ["b"])

    @given(st.sampled_from([*fields, "steps", "terms"]), JUNK)
    def spoil(key, value):
        spoiled = {"steps": {"intent": fields["intent"] | {key: value}}, "terms": {"offers": [["k", "", value]]}}
        data = json.dumps(fields | {"sequence": roster.time * 20 + 2} | spoiled.get(key, {key: value})).encode()
        try:
            assert Message.decode(data).encode()
        except Malformed:
            return
        assert np.isfinite(listener.step([0, 0, 0, 0], roster.time + 0.1, messages=[data]).u).all()

    spoil()


def test_bad_calls_say_what_is_wrong():
    site = CART | {"rules": "G true"}
    alone = Controller.for_mission(site)
    alone.reset([0, 0, 0, 0])
    assert alone.step([0, 0, 0, 0], 0.0, messages=[]).message is None
    with pytest.raises(InputError, match="name"):
        alone.step([0, 0, 0, 0], 0.1, messages=[b"{}"])
    with pytest.raises(InputError, match="list of bytes"):
        listener_and_message()[0].step([0, 0, 0, 0], 0.0, messages=b"{}")
    with pytest.raises(InputError, match="1 to 64 characters"):
        Controller.for_mission(site, name="")


def test_the_bundled_fleet_from_one_command(tmp_path):
    result = feasibn("evaluate", "fleet", "--json", "--report", tmp_path / "fleet.html")
    assert result.returncode == 0
    assert {it["robot"] for it in result.json["orders"]} == {"ada", "bo", "cy"}
