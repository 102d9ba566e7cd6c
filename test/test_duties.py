"""Signals, work that has no end, times of day and the battery."""

import json
import math
import time
from datetime import datetime, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feasibn_ros import Controller, InputError
from feasibn_ros.executive.order_verdict import Motion, judged_so_far, signal_rules
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.mission.request import read_request
from feasibn_ros.stl.times_of_day import in_seconds

from support import box, circle, feasibn
from worker import DT, SITE, STATIONS, Robot

HEARING = SITE | {"signals": {"call": {"expect": 5}, "load": {"field": "data", "timeout": 1}, "alarm": None}}
CALL = "G[0,inf] (call -> F[0,20] (a U[0,inf] not call))"
BATTERY = {"charger": "dock", "reserve": 0.2, "endurance": 120, "charge_time": 30}
CHARGED = HEARING | {"regions": SITE["regions"] | {"dock": circle(0, 0, 0.4)}, "battery": BATTERY}


class Battered(Robot):
    """Its battery lasts 70% as long as is declared."""

    level, lowest, charges = 0.6, 1.0, True

    def before_a_tick(self):
        stands = abs(self.x[3]) < 0.05
        is_docked = self.charges and stands and np.hypot(*self.x[:2]) < 0.4
        self.level = min(self.level + DT * (1 / 30 if is_docked else -(0.3 if stands else 1) / 84), 1.0)
        self.lowest, self.signals["battery"] = min(self.lowest, self.level), round(self.level, 2)


def test_a_call_is_answered_and_the_robot_stays_until_it_is_released():
    robot = Robot(HEARING)
    duty, errand = robot.ask(CALL), robot.ask("F[30,90] d")
    assert (duty.state, duty.eta) == ("accepted", math.inf)
    assert "no value is known for the signal 'call'" in robot.run(1).steps[-1].reason
    robot.signals = {"call": True}
    robot.run(40)
    ((arrived, _),) = robot.stays("a")
    assert arrived < 20
    assert "waiting for the signal 'call'" in robot.steps[-1].reason
    robot.signals = {"call": False}
    robot.run(12)
    assert (errand.state, duty.state, duty.lapses) == ("met", "accepted", 0)


def test_a_signal_that_has_never_come_calls_nobody_and_opens_no_door():
    robot = Robot(HEARING | {"regions": STATIONS | {"lift": circle(4, 4, 1), "wet": box(-3, -2, 2, 3)}})
    robot.ask(CALL)
    ride = robot.ask("(not lift U[0,inf] load >= 2) and F[0,90] d")
    assert not len(robot.run(25).stays(circle(4, 4, 1.19)))
    assert not len(robot.stays("a"))
    assert "waiting for 'load'" in ride.reason
    robot.signals = {"load": 2.5}
    assert robot.run(10).controller.orders[0].state == "met"


def test_a_wait_for_a_number_is_a_mission_too_and_a_stale_value_does_not_end_it():
    robot = Robot(HEARING, spec="F[0,30] (a U[0,inf] load >= 2) and F[0,60] b")
    (order,) = robot.controller.orders
    robot.signals = {"load": 0.0}
    robot.run(1).signals = {}
    assert "the ETA depends on 'load'" in order.reason
    assert (robot.run(20).steps[-1].verdict, order.state) == ("undecided", "accepted")
    assert "no value is known for the signal 'load'" in robot.steps[-1].reason
    robot.signals = {"load": 3}
    assert robot.finish().steps[-1].verdict == "satisfied"


def test_a_rule_that_comes_into_force_while_it_is_broken_is_restored_and_reported():
    robot = Robot(HEARING | {"rules": "G (alarm -> v <= 0.3) and G (call -> not b)"})
    robot.signals = {"alarm": False, "call": False}
    order = robot.ask("F[0,60] b")
    robot.run(3).signals["alarm"] = True
    assert "v <= 0.3" in robot.run(0.5).steps[-1].reason
    robot.run(1.5)
    assert 0.15 < max(it[3] for it in robot.run(6).track[-60:]) <= 0.3
    robot.signals["alarm"] = False
    robot.finish().run(2).signals["call"] = True
    assert order.state == "met"
    assert np.hypot(*(robot.run(15).x[:2] - [8, 0])) > 0.6
    assert robot.run(6).steps[-1].status == "ok"


def test_a_patrol_goes_on_after_a_lapse_and_does_not_drive_for_nothing():
    robot = Robot()
    patrol = robot.ask("G[0,inf] (F[0,40] a and F[0,40] d)")
    assert robot.ask("F[0,10] G[0,100] b").state == "refused"
    robot.run(130)
    for post in "ad":
        stays = robot.stays(post)
        assert (stays[1:, 0] - stays[:-1, 1]).max() < 40
        assert 3 <= len(stays) <= 6
    assert patrol.lapses == 0
    robot.controller.pause()
    robot.run(45).controller.resume()
    lapses = patrol.lapses
    robot.run(60)
    assert (lapses > 0, patrol.lapses, patrol.state) == (True, lapses, "accepted")


@pytest.mark.parametrize("seed", range(6))
def test_lapses_agree_with_brute_force_on_random_signals(seed):
    robot, rng = Robot(HEARING), np.random.default_rng(seed)
    robot.signals = {"call": False, "alarm": False}
    duty = robot.run(0.1).ask("G[0,inf] (call -> F[0,1.05] alarm)")
    due, lapses = None, 0
    for tick in range(300):
        robot.signals = {"call": bool(rng.random() < 0.2), "alarm": bool(rng.random() < 0.08)}
        robot.run(DT)
        # A value holds through its tick, so a call at the start of tick k is due within tick k + 10.
        due = tick + 10 if robot.signals["call"] and due is None else due
        lapses += due == tick and not robot.signals["alarm"]
        due = None if robot.signals["alarm"] or due == tick else due
        assert duty.lapses == lapses, tick
    assert lapses


def test_it_charges_in_time_between_orders_and_learns_the_true_drain():
    robot = Battered(CHARGED).run(1)
    orders = [robot.ask(f"F[{20 * k},{20 * k + 110}] G[0,2] {'bc'[k % 2]}") for k in range(8)]
    robot.run(260, until=lambda: not any(it.is_open for it in orders))
    assert {str(it.state) for it in orders} == {"met"}
    assert robot.lowest > 0.2
    assert robot.controller.executive.battery.drain == pytest.approx(1 / 84, rel=0.2)
    assert np.hypot(*robot.run(20).x[:2]) < 0.4, "with nothing owed, it waits on the charger"


def test_an_order_that_would_strand_it_is_refused_and_a_dead_charger_is_named():
    robot = Battered(CHARGED).run(1)
    assert "strand" in robot.ask("F[0,900] far", regions={"far": circle(70, 0, 0.5)}).reason
    robot.charges = False
    last = robot.run(35).steps[-1]
    assert (last.status, "charging has not begun" in last.reason) == ("relaxed", True)


@pytest.mark.parametrize(
    ("now", "window", "seconds"),
    [
        ("2026-06-01 06:00", "[09:00,09:30]", "[3600.0,5400.0]"),
        ("2026-06-01 07:10", "[09:00,09:30]", "[0.0,1200.0]"),
        ("2026-06-01 08:00", "[9:00, 9:30]", "[82800.0,84600.0]"),
        ("2026-06-01 22:30", "[23:00,01:00]", "[0.0,1800.0]"),
        ("2026-03-28 22:00", "[01:00,04:00]", "[7200.0,14400.0]"),
        ("2026-10-24 21:00", "[01:00,04:00]", "[7200.0,21600.0]"),
        ("2026-06-01 06:00", "[8:30]", "[8:30]"),
    ],
    ids=["today", "open", "tomorrow", "midnight", "clocks go on", "clocks go back", "plain seconds"],
)
def test_times_of_day_in_central_europe_from_a_time_in_utc(monkeypatch, now, window, seconds):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    try:
        assert in_seconds(window, datetime.fromisoformat(now).replace(tzinfo=timezone.utc).timestamp()) == seconds
    finally:
        monkeypatch.undo()
        time.tzset()


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda it: it.step([0, 0, 0, 0], 0, signals={"cal": True}), "Did you mean 'call'"),
        (lambda it: it.step([0, 0, 0, 0], 0, signals={"call": "yes"}), "'call' takes true, false or a number"),
        (lambda it: it.step([0, 0, 0, 0], 0, signals={"battery": 80}), "from 0 to 1"),
        (lambda it: it.submit("G[0,inf] (cal -> F[0,9] a)"), "unknown region or signal"),
        (lambda it: it.submit("F[0,inf] a"), "needs a deadline"),
        (lambda it: it.submit("F[0,9] F[09:00,09:30] a"), "outermost"),
        (lambda it: it.submit("F[09:00,25:30] a"), "no time of day"),
    ],
)
def test_bad_input_is_named(act, cause):
    controller = Controller.for_mission(CHARGED)
    controller.reset([0, 0, 0, 0])
    with pytest.raises(InputError, match=cause):
        act(controller)


def test_a_duty_and_its_wait_outlive_a_power_cut(tmp_path):
    robot = Robot(HEARING)
    robot.ask(CALL, name="answer")
    robot.signals = {"call": True}
    duty = robot.run(2).lose_power(tmp_path / "state.json", 3)["answer"]
    robot.controller.resume()
    assert (len(robot.run(20).stays("a")), duty.state, duty.lapses) == (1, "accepted", 0)


def test_train_refuses_what_a_policy_cannot_do(tmp_path):
    (path := tmp_path / "duty.yaml").write_text(json.dumps(HEARING | {"spec": CALL}))
    assert feasibn("check", path).returncode == 0
    assert "cannot hear signals" in feasibn("train", path).stderr


def test_the_bundled_night_shift_from_one_command(tmp_path):
    result = feasibn("evaluate", "night_shift", "--json", "--report", tmp_path / "night.html")
    assert result.returncode == 0, result.stdout + result.stderr
    assert [(it["state"], it["lapses"]) for it in json.loads(result.stdout)["orders"]] == [("accepted", 0)] * 2


def test_after_a_far_errand_the_robot_goes_back_within_reach_of_its_caller():
    robot = Robot(HEARING)
    robot.signals = {"call": False}
    duty = robot.ask("G[0,inf] (call -> F[0,9] b)")
    errand = robot.ask("F[0,90] c", priority=1)
    robot.run(40).signals = {"call": True}
    robot.run(12)
    assert (errand.state, duty.lapses) == ("met", 0)


def test_an_order_from_which_a_call_could_not_be_answered_is_refused_unless_it_is_more_urgent():
    robot = Robot(HEARING)
    robot.signals = {"call": False}
    duty = robot.ask("G[0,inf] (call -> F[0,9] b)", name="bell")
    assert robot.ask("F[0,90] d").state == "accepted"
    far = robot.ask("F[0,90] c")
    assert (far.state, "that 'bell' promises" in far.reason) == ("refused", True)
    urgent = robot.ask("F[0,90] c", priority=1)
    robot.run(60, until=lambda: not any(it.is_open for it in robot.controller.orders if it is not duty))
    waits_at = robot.run(40).x[:2]
    assert robot.run(25).x[:2] == pytest.approx(waits_at, abs=0.01)
    robot.signals = {"call": True}
    robot.run(12)
    assert (urgent.state, duty.lapses) == ("met", 0)


def test_it_does_not_wait_on_a_charger_that_is_too_far_from_the_caller():
    robot = Battered(CHARGED | {"battery": BATTERY | {"endurance": 900}})
    robot.level, robot.signals["call"] = 1.0, False
    duty = robot.ask("G[0,inf] (call -> F[0,7] b)")
    robot.run(25).signals["call"] = True
    assert robot.run(8).stays("b").size
    assert duty.lapses == 0


def test_check_says_whether_duties_fit_when_all_comes_at_once(tmp_path):
    def checked(every):
        orders = {"round": {"patrol": ["b", "c"], "every": every}, "bell": {"when": "call", "visit": "a", "within": 30}}
        (path := tmp_path / "site.yaml").write_text(json.dumps(HEARING | {"orders": orders}))
        return feasibn("check", path, "--json").json["duties"]

    roomy, tight = checked(120), checked(40)
    assert (roomy["fit"], tight["fit"]) == (True, False)
    assert [it["fits"] for it in tight["cases"]] == [False, False, True]
    assert 1 - 40 / 120 < roomy["free"] < 1 - 28 / 120  # The round is 28 m, at up to 1 m/s.
    assert 10 < roomy["cases"][-1]["worst"] < 15  # from c, which is 10 m away


@pytest.mark.parametrize(("speeds", "told"), [([1, 1, 1, 0.5, 0.2, 0.2], (False, 2)), ([0, 0, 0, 0, 1, 0], (True, 1))])
def test_a_rule_is_broken_only_if_the_robot_and_not_the_signal_began_the_breach(speeds, told):
    site = load_mission(HEARING | {"rules": "G (alarm -> v <= 0.3)"}, site_allowed=True)
    motion = Motion(np.arange(6.0), np.outer([0, 0, 0, 1], speeds), None, {"alarm": np.array([0.0, 0, 1, 1, 1, 1])})
    assert signal_rules(site, motion) == told


def holds(formula, k, heard):
    """By the definitions, on values that each last through a tick. Past their end, all is hoped for."""
    kind, *parts = formula
    if kind in ("on", "off"):
        return k >= len(heard) or heard[k][parts[0]] == (kind == "on")
    if kind in ("and", "or"):
        return (all if kind == "and" else any)(holds(it, k, heard) for it in parts)
    window = range(k, k + parts[0] + 1)
    if kind == "U":
        return any(holds(parts[2], j, heard) and all(holds(parts[1], i, heard) for i in range(k, j)) for j in window)
    return (all if kind == "G" else any)(holds(parts[1], j, heard) for j in window)


def spelt(formula):
    kind, *parts = formula
    if kind in ("on", "off"):
        return parts[0] if kind == "on" else f"(not {parts[0]})"
    if kind in ("and", "or"):
        return f"({spelt(parts[0])} {kind} {spelt(parts[1])})"
    window = f"{kind}[0,{(parts[0] + 0.02) * DT:g}]"
    return f"({spelt(parts[1])} {window} {spelt(parts[2])})" if kind == "U" else f"({window} {spelt(parts[1])})"


SWITCHES = st.tuples(st.sampled_from(["on", "off"]), st.sampled_from(["call", "alarm"]))
TICKS = st.integers(1, 6)
RESPONSES = st.recursive(
    SWITCHES,
    lambda it: (
        st.tuples(st.sampled_from(["and", "or"]), it, it)
        | st.tuples(st.sampled_from(["F", "G"]), TICKS, it)
        | st.tuples(st.just("U"), TICKS, SWITCHES, it)
    ),
    max_leaves=3,
)


@settings(max_examples=150)
@given(
    RESPONSES, st.lists(st.fixed_dictionaries({"call": st.booleans(), "alarm": st.booleans()}), min_size=8, max_size=30)
)
def test_the_verdict_on_a_record_of_random_signals_agrees_with_brute_force(response, heard):
    site = load_mission(HEARING, site_allowed=True)
    formula = read_request(site, f"G[0,inf] (call -> {spelt(response)})", None, None, None).formula
    signals = {name: np.array([float(it[name]) for it in heard]) for name in heard[0]}
    motion = Motion(DT * np.arange(len(heard)), np.zeros((4, len(heard))), None, signals)
    is_kept = all(holds(response, k, heard) for k, it in enumerate(heard) if it["call"])
    verdicts = {it.verdict for it in judged_so_far(site, formula, motion).values()}
    assert verdicts == {"satisfied"} if is_kept else "violated" in verdicts


@settings(max_examples=60)
@given(RESPONSES, st.integers(0, 1000))
def test_the_controller_counts_a_lapse_exactly_when_brute_force_finds_one(response, seed):
    rng, robot = np.random.default_rng(seed), Robot(HEARING)
    heard = [{"call": bool(k < 10 and rng.random() < 0.15), "alarm": bool(rng.random() < 0.5)} for k in range(45)]
    robot.signals = {"call": False, "alarm": False}
    duty = robot.run(DT).ask(f"G[0,inf] (call -> {spelt(response)})")
    for robot.signals in heard:
        robot.run(DT)
    assert bool(duty.lapses) != all(holds(response, k, heard) for k, it in enumerate(heard) if it["call"])
