"""What is accepted is kept: speed limits with a window, headings, goals that move, and a robot that is under way."""

import numpy as np
import pytest

from feasibn_ros import ImpossibleMission

from support import circle
from worker import DT, ROBOT, SITE, Robot

CART = {"cart": circle(3, -3, 0.6) | {"path": [[0, 0, 0], [60, 12, 0]]}}


@pytest.mark.parametrize(
    ("spec", "limit", "stretch"),
    [
        ("(v <= 0.5) U[4,49] b", 0.5, (0, 7.6)),
        ("G[1,30] v <= 0.5 and F[0,40] b", 0.5, (0.5, 7.6)),
        ("G[1,30] (a -> v <= 0.3) and F[0,40] b", 0.3, (3.6, 4.4)),
    ],
)
def test_an_order_with_a_speed_limit_is_answered_promptly_and_met(spec, limit, stretch):
    robot = Robot().run(0.5)
    order = robot.ask(spec)
    assert order.state == "accepted"
    x, y, _, v = np.array(robot.finish().track).T
    assert order.state == "met"
    assert len(robot.stays("b"))
    assert v[(stretch[0] < x) & (x < stretch[1]) & (abs(y) < 0.1)].max() <= limit


def test_a_speed_limit_that_begins_later_slows_the_legs_that_it_covers():
    """At that limit, the 7.6 m take 25 s."""
    robot = Robot().run(0.5)
    order = robot.ask("G[2,30] v <= 0.3 and F[0,20] b")
    assert order.state == "refused"
    with pytest.raises(ImpossibleMission):
        Robot(spec="G[2,30] v <= 0.3 and F[0,20] b")


@pytest.mark.parametrize("goal", ["a", "here"])
def test_a_goal_with_a_heading_is_reached_facing_that_way(goal):
    robot = Robot()
    regions = {"here": circle(0.02, 0.05, 0.4)}
    robot.controller.reset(robot.x, f"F[0,15] ({goal} and theta >= 1)", regions)
    x, y, theta, _ = np.array(robot.run(15).track).T
    center = 4 * (goal == "a")
    assert ((np.hypot(x - center, y) < 0.4) & (theta >= 1)).any()


@pytest.mark.parametrize("deadline", [15, 30])
def test_an_order_for_a_goal_that_moves_is_met(deadline):
    robot = Robot().run(0.5)
    order = robot.ask(f"F[0,{deadline}] cart", regions=CART)
    robot.finish()
    x, y, *_ = np.array(robot.track).T
    since = DT * np.arange(len(x)) - order.submitted
    assert order.state == "met"
    assert (np.hypot(x - 3 - 0.2 * since, y + 3)[since <= deadline] < 0.6).any()


def test_an_order_to_ride_along_with_a_goal_that_moves_is_refused():
    assert Robot().run(0.5).ask("F[0,40] G[0,3] cart", regions=CART).state == "refused"


@pytest.mark.parametrize(("ahead", "state"), [(0.3, "refused"), (0.62, "met"), (1.5, "met")])
def test_a_keep_out_is_accepted_only_if_the_robot_can_stop_short_of_it(ahead, state):
    """At 1 m/s, it takes 0.5 m to stop. The order is answered a tick after it comes."""
    robot = Robot()
    robot.ask("F[0,60] b")
    robot.run(2)
    spill = circle(robot.x[0] + 0.2 + ahead + 0.4, 0, 0.4)
    order = robot.ask("G[0,5] not spill", regions={"spill": spill})
    robot.finish()
    assert order.state == state
    assert state == "refused" or not len(robot.stays(spill | {"radius": 0.6}))


def test_a_limit_that_the_robot_cannot_slow_down_for_is_refused():
    robot = Robot()
    robot.ask("F[0,90] b")
    assert robot.run(2).ask("G[0.3,5] v <= 0.2").state == "refused"


def test_the_robot_goes_back_to_a_region_that_it_was_to_stay_in_and_overshot():
    robot = Robot()
    robot.ask("F[30,65] b")
    robot.run(2)
    order = robot.ask("G[0,5] F[0,20] here", regions={"here": circle(robot.x[0], 0, 0.4)})
    robot.finish()
    assert order.state == "met"


def limited(**limits):
    return Robot(SITE | {"robot": ROBOT | {"limits": ROBOT["limits"] | limits}})


@pytest.mark.parametrize("limits", [{}, {"omega": 0.6, "a": 2}, {"a": 0.3}], ids=str)
def test_the_tightest_order_that_is_accepted_behind_a_driving_robot_is_met(limits):
    def answered(deadline):
        robot = limited(**limits)
        robot.ask("F[0,100] b")
        robot.run(3)
        return robot, robot.ask(f"F[0,{deadline}] behind", regions={"behind": circle(-2, -1, 0.4)})

    robot, order = next(it for it in map(answered, np.arange(4, 20, 0.5)) if it[1].state != "refused")
    robot.finish()
    assert order.state == "met"
    assert order.promised == pytest.approx(robot.stays(circle(-2, -1, 0.4))[0, 0], abs=2.5)


def test_the_tightest_order_that_is_accepted_after_a_turn_about_is_met():
    def answered(deadline):
        robot = limited(omega=0.4)
        return robot, robot.ask("F[9,12] a"), robot.ask(f"F[10,{deadline}] back", regions={"back": circle(0, 0, 0.4)})

    robot, *orders = next(it for it in map(answered, range(11, 40)) if it[2].state != "refused")
    robot.finish()
    assert [it.state for it in orders] == ["met", "met"]


def test_a_heavy_robot_keeps_an_order_that_it_meets_only_at_speed():
    def answered(deadline):
        robot = limited(a=0.1, v=[0, 1.5])
        return robot, robot.ask(f"F[0,{deadline}] b")

    robot, order = next(it for it in map(answered, range(15, 30)) if it[1].state != "refused")
    robot.finish()
    assert order.state == "met"


def test_a_robot_that_has_stood_idle_is_not_taken_to_be_stuck():
    robot = limited(a=0.2).run(20)
    robot.ask("F[0,30] a")
    assert abs(np.array(robot.finish().track)[:, 1]).max() < 0.05
    assert robot.controller.orders[0].state == "met"


@pytest.mark.parametrize("place", [(-1.5, -1), (0, -2)], ids=str)
def test_a_slow_turner_that_arrives_off_centre_does_not_turn_round_for_the_middle(place):
    robot, stop = limited(omega=0.6, a=2, v=[0, 1.5]), circle(*place, 0.3)
    orders = robot.ask("F[0,11] G[0,2] stop", regions={"stop": stop}), robot.ask("F[15,40] c")
    ((entered, left),) = robot.finish().stays(stop)
    assert [it.state for it in orders] == ["met", "met"]
    assert 2 <= left - entered < 4.5


@pytest.mark.parametrize(("deadline", "first"), [(19, "near"), (22, "d")])
def test_a_longer_round_with_time_to_spare_is_preferred_to_one_that_only_just_fits(deadline, first):
    """The shorter round begins with `near`, and only just fits the deadline of `d`."""
    robot, near = Robot(), circle(1.5, -2, 0.4)
    order = robot.ask(f"F[0,14.3] d and F[0,{deadline}] near", regions={"near": near})
    robot.finish()
    arrivals = {"near": robot.stays(near)[0, 0], "d": robot.stays("d")[0, 0]}
    assert (order.state, min(arrivals, key=arrivals.get)) == ("met", first)
