"""A battery, signals, a guest, a fleet and a restart, two or three at a time, on robots that go as they are told."""

import numpy as np
import pytest

from feasibn_ros import Controller, InputError

from support import circle

DT = 0.1
PUCK = {"model": "single_integrator", "radius": 0.2, "limits": {"vx": 1, "vy": 1}}
BATTERY = {"charger": "dock", "reserve": 0.15, "endurance": 120, "charge_time": 30}
PLACES = {"dock": circle(0, 0, 0.5, exclusive=True), "desk": circle(5, 0, 0.4), "far": circle(30, 0, 0.4)}
SITE = {"robot": PUCK, "regions": PLACES, "signals": {"door": {"timeout": 2}, "load": None}}
CHARGED = SITE | {"battery": BATTERY}


class Puck:
    def __init__(self, site, place=(0, 0), name=None, level=None):
        self.site, self.x, self.level, self.lowest = site, np.array(place, dtype=float), level, level
        self.t, self.guest, self.signals, self.steps, self.message = 0.0, None, {}, [], None
        self.controller = Controller.for_mission(site, name=name)
        self.controller.reset(self.x)

    def tick(self, others):
        signals = self.signals | ({} if self.level is None else {"battery": self.level})
        heard = [it.message for it in others if it.message]
        step = self.controller.step(self.x, self.t, signals=signals, nominal=self.guest, messages=heard)
        self.x, self.t, self.message = self.x + DT * step.u, self.t + DT, step.message
        self.steps.append(step)
        if self.level is not None:
            battery, stands = self.site["battery"], np.hypot(*step.u) < 0.05
            drain = (0.4 if stands else 1) / battery["endurance"]
            rate = 1 / battery["charge_time"] if stands and np.hypot(*self.x) < 0.5 else -drain
            self.level = float(np.clip(self.level + DT * rate, 0, 1))
            self.lowest = min(self.lowest, self.level)

    @property
    def driven(self):
        return DT * sum(np.hypot(*it.u) for it in self.steps)

    def followed(self, seconds):
        return np.mean([np.allclose(it.u, self.guest) for it in self.steps[-round(seconds / DT) :]])


def run(seconds, *robots):
    for _ in range(round(seconds / DT)):
        for robot in robots:
            robot.tick([it for it in robots if it is not robot])


@pytest.mark.parametrize("order", [None, "F[600,700] desk"])
def test_a_full_robot_leaves_the_charger_to_one_that_is_low_and_does_not_jostle_it(order):
    full, low = Puck(CHARGED, (0, 0), "full", 1.0), Puck(CHARGED, (0, 4), "low", 0.35)
    if order:
        full.controller.submit(order)
    run(35, full, low)
    assert low.lowest > 0.25
    assert low.level > 0.9
    assert max(full.driven, low.driven) < 7


def test_two_robots_as_far_from_a_charger_do_not_both_drive_to_it():
    robots = [Puck(CHARGED, (0, 4 * side), f"robot {side}", 0.8) for side in (1, -1)]
    run(15, *robots)
    assert min(it.driven for it in robots) < 2


@pytest.mark.parametrize(("level", "spec"), [(0.25, "F[0,70] far"), (0.3, "F[0,40] G[0,150] desk")])
def test_an_order_is_refused_if_the_charge_that_it_needs_takes_too_long(level, spec):
    robot = Puck(SITE | {"battery": BATTERY | {"charge_time": 100}}, level=level)
    run(DT, robot)
    order = robot.controller.submit(spec)
    run(3, robot)
    assert (order.state, "battery" in order.reason) == ("refused", True)


def test_it_is_not_ok_to_be_too_far_from_the_charger():
    robot = Puck(CHARGED, (30, 0), level=0.25)
    run(2, robot)
    assert (robot.steps[-1].status, "too low to reach 'dock'" in robot.steps[-1].reason) == ("relaxed", True)


def test_a_noisy_gauge_does_not_hide_a_dead_charger():
    robot = Puck(CHARGED)
    for noise in np.random.default_rng(0).normal(0, 0.002, 320):
        robot.signals = {"battery": 0.6 + noise}
        run(DT, robot)
    assert "charging has not begun" in robot.steps[-1].reason


def test_a_guest_has_the_time_that_would_be_spent_on_the_charger():
    robot = Puck(CHARGED, level=1.0)
    robot.controller.submit("F[600,700] desk")
    run(2, robot)
    robot.guest = [0, 0.3]
    run(10, robot)
    assert robot.followed(9) == 1


def test_a_guest_drives_on_from_where_the_robot_has_made_room():
    guided, busy = Puck(SITE, (5, 0), "guided"), Puck(SITE, (0, 0), "busy")
    busy.controller.submit("F[0,30] G[0,600] desk")
    guided.guest = [0, 0]
    run(10, guided, busy)
    away = guided.x - busy.x
    guided.guest = 0.5 * away / np.hypot(*away)
    run(5, guided, busy)
    assert guided.followed(3) == 1


@pytest.mark.parametrize("signal", ["door", "load"])
def test_a_value_from_before_a_long_stop_or_a_replay_opens_nothing(tmp_path, signal):
    robot = Puck(SITE, (5, 0))
    robot.signals = {signal: True}
    run(1, robot)
    robot.signals, robot.t = {}, 0.0
    if signal == "door":
        robot.controller.save(tmp_path / "state")
        robot.t = robot.controller.restore(tmp_path / "state", robot.x, downtime=3600)
        robot.controller.resume()
    else:
        robot.controller.reset(robot.x)
    order = robot.controller.submit(f"F[0,30] (desk and {signal})")
    run(8, robot)
    assert order.state == "accepted"


def test_a_state_file_that_needs_a_signal_that_is_gone_is_refused_by_name(tmp_path):
    robot = Puck(SITE)
    robot.controller.submit("G[0,inf] (load -> F[0,20] desk)")
    run(1, robot)
    robot.controller.save(tmp_path / "state")
    with pytest.raises(InputError, match="the signal 'load'"):
        Controller.for_mission(SITE | {"signals": {"door": None}}).restore(tmp_path / "state", robot.x)


@pytest.mark.parametrize(("asker", "is_kept"), [(0, False), (1, True)])
def test_a_winner_that_restarts_keeps_an_order_only_if_nobody_else_can_offer_it_again(tmp_path, asker, is_kept):
    robots = _, winner = Puck(SITE, (-3, 3), "loser"), Puck(SITE, (3, 0), "winner")
    run(1, *robots)
    order = robots[asker].controller.offer("F[0,90] far")
    run(3, *robots)
    assert order.robot == "winner"
    winner.controller.save(tmp_path / "state")
    restarted = Controller.for_mission(SITE, name="winner")
    restarted.restore(tmp_path / "state", winner.x)
    assert any(it.is_open for it in restarted.orders) == is_kept


def test_an_order_to_the_fleet_is_not_met_before_its_window_opens():
    robots = Puck(SITE, (-3, 3), "loser"), Puck(SITE, (4, 0), "winner")
    run(1, *robots)
    order = robots[0].controller.offer("F[6,20] desk")
    run(8, *robots)
    (won,) = robots[1].controller.orders
    assert won.state == "met"
    assert won.eta + DT >= order.submitted + 6 - 1e-6


def test_a_goal_within_a_zone_that_must_be_left_is_planned_with_the_way_out():
    regions = PLACES | {"zone": circle(5, 0, 0.6)}
    robot = Puck(SITE | {"regions": regions, "rules": "G (zone -> F[0,5] not zone)"})
    order = robot.controller.submit("F[0,20] G[0,1] desk")
    run(1, robot)
    stops = [str(it.stop) for it in robot.controller.executive.episode.progress.timetable(robot.t)]
    run(14, robot)
    assert stops == ["desk", "not zone"]
    assert (order.state, {it.status for it in robot.steps[10:]}) == ("met", {"ok"})
    assert np.hypot(*(robot.x - [5, 0])) > 0.6 + PUCK["radius"]
