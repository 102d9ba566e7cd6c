"""Orders on one controller. What the robot did is judged from its true motion."""

import gc
import json
import tracemalloc

import numpy as np
import pytest

from feasibn_ros import Controller, InputError

import plant
from support import ROOT, box, circle, feasibn
from worker import DT, ROBOT, SITE, STATIONS, Robot

PEN = [box(3, 5, 0.9, 1), box(3, 5, -1, -0.9), box(3, 3.1, -1, 1), box(4.9, 5, -1, 1)]  # round `a`


def test_the_stops_of_two_orders_are_interleaved_and_the_etas_hold():
    robot = Robot().run(1)
    assert robot.steps[-1].finished
    there_and_back = robot.ask("F[0,15] (a and F[10,30] G[0,1] d)")
    between = robot.ask("F[0,20] G[0,2] b")
    assert (there_and_back.state, between.state, there_and_back.next_stop) == ("accepted", "accepted", "a")
    robot.finish()
    assert (there_and_back.state, between.state) == ("met", "met")
    assert robot.stays("a")[0, 0] < robot.stays("b")[0, 0] < robot.stays("d")[0, 0]
    assert between.eta == pytest.approx(robot.stays("b")[0, 0] + 2, abs=0.3), "it is met as soon as that is certain"
    assert between.promised == pytest.approx(between.eta, abs=3)
    assert {str(it.status) for it in robot.steps} == {"ok"}


def test_a_refusal_names_what_is_in_the_way_and_changes_nothing():
    robot = Robot()
    first, second = robot.ask("F[0,14] b", name="meds"), robot.ask("F[0,14] c", name="linen")
    assert second.state == "refused"
    assert "'meds' and 'linen' do not fit together" in second.reason
    robot.finish()
    assert first.state == "met"
    assert not len(robot.stays("c"))


def test_an_urgent_order_displaces_as_few_as_it_must_and_a_quote_none():
    robot = Robot()
    tight, loose = robot.ask("F[0,14] b", name="tight"), robot.ask("F[0,90] d")
    quote = robot.ask("F[0,14] c", "quote", priority=1)
    assert (quote.state, quote.reason, tight.state) == ("accepted", "it would displace 'tight'", "accepted")
    assert quote not in robot.controller.orders
    urgent = robot.ask("F[0,14] c", priority=1, name="blood")
    assert (tight.state, loose.state, urgent.state) == ("dropped", "accepted", "accepted")
    assert "'blood'" in tight.reason
    robot.finish()
    assert (loose.state, urgent.state) == ("met", "met")


def test_an_order_of_equal_or_lower_priority_displaces_none():
    robot = Robot()
    tight = robot.ask("F[0,14] b", priority=1)
    assert [robot.ask("F[0,14] c", priority=it).state for it in (0, 1)] == ["refused"] * 2
    assert tight.state == "accepted"


def running_late(first, pause):
    """A pause has left the second order less time than a new one would be promised in."""
    robot = Robot()
    _, tight = robot.ask(first), robot.ask("F[0,14] b")
    robot.controller.pause()
    return robot.run(pause), tight


@pytest.mark.parametrize("priority", [0, 1])
def test_an_order_that_can_wait_is_taken_while_another_runs_late(priority):
    robot, tight = running_late("F[0,14] a", 3.8)
    loose = robot.ask("F[0,200] d", priority=priority)
    robot.controller.resume()
    robot.finish()
    assert (tight.state, loose.state) == ("met", "met")


def test_an_order_that_runs_late_is_neither_displaced_nor_delayed_by_its_equal():
    robot, tight = running_late("F[0,60] a", 5.0)
    on_the_way = robot.ask("F[0,8] G[0,0.5] e", regions={"e": circle(2, 0, 0.4)})
    assert (tight.state, on_the_way.state) == ("accepted", "refused")


@pytest.mark.parametrize("way", [1, -1])
def test_an_order_that_can_wait_is_not_refused_for_one_that_came_with_it(way):
    robot, tight = running_late("F[0,60] a", 5.0)
    robot.controller.resume()
    asked = [("F[0,8] G[0,0.5] e", {"e": circle(2, 0, 0.4)}), ("F[0,200] d", None)]
    on_the_way, loose = [robot.controller.submit(*it) for it in asked[::way]][::way]
    robot.run(1, until=lambda: "pending" not in (on_the_way.state, loose.state))
    assert (tight.state, on_the_way.state, loose.state) == ("accepted", "refused", "accepted")


@pytest.mark.parametrize("how", ["submit", "quote"])
@pytest.mark.parametrize("broken", ["G[0,5] b", "F[0,0.1] b", "b U[0,20] a", "G[0,5] v >= 0.5"])
def test_an_order_that_is_broken_as_it_comes_is_refused(broken, how):
    robot = Robot().run(1)
    order = getattr(robot.controller, how)(f"({broken}) and F[0,60] c")
    robot.run(2)
    assert order.state == "refused"
    assert "is broken already" in order.reason


@pytest.mark.parametrize("priorities", [(0, 1), (1, 0)])
def test_of_two_orders_that_come_together_and_conflict_the_more_urgent_is_taken(priorities):
    robot = Robot().run(DT)
    orders = [
        robot.controller.submit(f"F[0,14] {it}", priority=rank) for it, rank in zip("bc", priorities, strict=True)
    ]
    robot.run(3)
    assert [it.state == "accepted" for it in orders] == list(map(bool, priorities))


def test_a_cancelled_order_is_not_driven_to_and_its_keep_out_ends():
    robot = Robot()
    order = robot.ask("F[0,60] b and G not d")
    assert robot.ask("F[0,30] d").state == "refused"
    robot.run(1).controller.cancel(order)
    assert robot.run(4).steps[-1].finished
    again = robot.ask("F[0,30] d")
    robot.finish()
    assert (order.state, again.state, len(robot.stays("b"))) == ("cancelled", "met", 0)


def test_a_pause_in_a_dwell_and_on_the_way_drops_only_what_it_must():
    robot = Robot(SITE | {"disturbance": {"speed_noise": 0.005}})
    dwell, tight, loose = (robot.ask(it) for it in ("F[0,10] G[0,3] a", "F[0,20] b", "F[0,120] d"))
    robot.run(20, until=lambda: len(robot.stays("a"))).run(1).controller.pause()
    robot.run(25, until=lambda: tight.state != "accepted")
    assert (dwell.state, tight.state, loose.state) == ("met", "dropped", "accepted")
    assert robot.t < 20
    assert "paused" in tight.reason
    robot.controller.resume()
    robot.run(3).controller.pause()
    assert robot.x[3] > 0.5
    place = robot.run(1.5).x
    assert np.abs(robot.run(10).x - place).max() < 0.01
    assert (robot.steps[-1].status, robot.steps[-1].reason, robot.steps[-1].finished) == ("ok", "paused", False)
    robot.controller.resume()
    assert robot.finish().controller.orders[-1].state == "met"
    assert max(abs(it.u[1]) for it in robot.steps) <= 1


@pytest.mark.parametrize("shuts_at", [0.5, 2.0])
def test_with_a_way_closed_each_order_is_met_or_dropped_in_time(shuts_at):
    robot = Robot(SITE | {"robot": ROBOT | {"laser": {"range": 6}}})
    shut_in, *others = (robot.ask(it) for it in ("F[0,25] G[0,2] a", "F[0,40] b", "F[20,50] G[0,2] d"))
    robot.run(shuts_at - robot.t).solid = PEN
    robot.run(30, until=lambda: not shut_in.is_open)
    assert shut_in.state == "dropped"
    assert robot.t < 25
    assert "blocked" in shut_in.reason
    robot.finish()
    assert [it.state for it in others] == ["met", "met"]


def test_a_long_wait_in_the_first_stop_of_a_sequence_counts_from_its_end():
    robot = Robot()
    held = robot.ask("F[0,8] G[0,25] a")
    sequence = robot.ask("F[0,30] (G[0,4] a and F[0,14] b)")
    robot.finish()
    assert (held.state, sequence.state) == ("met", "met")


def test_orders_with_regions_of_the_same_name_each_get_their_own():
    robot, places = Robot(), [circle(2, -2, 0.4), circle(-2, -2, 0.4)]
    orders = [robot.ask("F[0,40] a", regions={"a": it}) for it in places] + [robot.ask("F[0,40] a")]
    robot.finish()
    assert [it.state for it in orders] == ["met"] * 3
    assert all(len(robot.stays(it)) for it in [*places, "a"])


def test_the_spec_of_a_reset_is_an_order_and_the_rules_outlive_it():
    robot = Robot(spec="F[0,8] a").run(1)
    (first,), later = robot.controller.orders, robot.ask("F[15,40] goal", regions={"goal": circle(0, 4, 0.4)})
    robot.run(20, until=lambda: not first.is_open)
    assert first.state == "met"
    robot.finish()
    assert later.state == "met"
    assert plant.depth(SITE["regions"]["wet"], np.array(robot.track).T).max() < -ROBOT["radius"]
    open_one = robot.ask("F[0,60] b")
    robot.controller.reset(robot.x)
    assert (open_one.state, robot.controller.orders) == ("cancelled", [])


def test_a_rule_is_answered_while_it_stands_by():
    robot = Robot(SITE | {"regions": STATIONS | {"door": circle(4, 0, 0.8)}, "rules": "G (door -> F[0,8] not door)"})
    robot.run(12).ask("F[0,20] a")
    (stay,) = robot.run(25).stays(circle(4, 0, 1.0))
    assert stay[1] - stay[0] < 8


def test_a_power_cut_repeats_no_stop_and_deadlines_count_the_downtime(tmp_path):
    robot, own = Robot(), {"shelf": circle(6, 3, 0.4)}
    robot.ask("F[0,20] (G[0,1] a and F[0,70] shelf)", regions=own, name="sequence")
    robot.ask("F[20,28] d", name="soon")
    robot.ask("F[0,10] G[0,1] a", name="done")
    robot.run(20, until=lambda: len(robot.stays("a")) and robot.stays("a")[0, 1] < robot.t)
    orders = robot.lose_power(tmp_path / "state.json", 30)
    assert {name: it.state for name, it in orders.items()} == {"sequence": "accepted", "soon": "missed", "done": "met"}
    place = robot.x
    assert np.abs(robot.run(3).x - place).max() < 0.01, "it is paused"
    robot.controller.resume()
    robot.finish()
    assert orders["sequence"].state == "met"
    assert (len(robot.stays("a")), len(robot.stays(own["shelf"]))) == (1, 1)


def test_a_dwell_does_not_count_the_downtime(tmp_path):
    robot = Robot()
    robot.ask("F[0,60] G[0,5] a", name="dwell")
    robot.run(20, until=lambda: len(robot.stays("a"))).run(2)
    dwell = robot.lose_power(tmp_path / "state.json", 20)["dwell"]
    back = robot.t
    assert robot.finish().t == pytest.approx(back + 5, abs=0.3)
    assert dwell.state == "met"


def test_a_state_file_of_format_1_opens_whole():
    controller = Controller.for_mission(SITE)
    controller.restore(ROOT / "test/fixtures/state_format_1.json", [5, 0, 0, 0], 1.0)
    assert [(it.name, it.state) for it in controller.orders] == [
        ("done", "met"),
        ("sequence", "accepted"),
        ("soon", "accepted"),
    ]


@pytest.mark.parametrize(
    ("spoil", "site", "cause"),
    [
        (lambda text: text[: len(text) // 2], SITE, "torn"),
        (lambda text: text.replace('"accepted"', '"met"'), SITE, "checksum"),
        (lambda text: text.replace('"format": 1', '"format": 9'), SITE, "format 9"),
        (lambda _: "[1, 2]", SITE, "not a state file"),
        (str, SITE | {"regions": SITE["regions"] | {"a": circle(5, 0, 0.4)}}, "another site"),
    ],
)
def test_a_bad_state_file_is_named_and_nothing_is_lost(tmp_path, spoil, site, cause):
    robot, other, path = Robot(), Robot(site), tmp_path / "state.json"
    robot.ask("F[0,60] a")
    robot.controller.save(path)
    path.write_text(spoilt := spoil(path.read_text()))
    running = other.ask("F[0,60] b")
    with pytest.raises(InputError, match=cause):
        other.controller.restore(path, other.x, 0)
    assert (path.read_text(), running.state) == (spoilt, "accepted")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"spec": "F[0,10] nowhere"}, "nowhere"),
        ({"spec": "F[0,10] e", "regions": {"e": {"shape": "circle"}}}, "center"),
        ({"spec": "F[0,10] wet", "regions": {"wet": circle(0, 0, 1)}}, "the site's rules"),
        ({"spec": "F[0,10] a", "priority": "high"}, "priority"),
        ({"spec": None}, "a formula"),
    ],
)
def test_a_bad_order_raises_and_changes_nothing(given, cause):
    robot = Robot(spec="F[0,9] a")
    with pytest.raises(InputError, match=cause):
        robot.controller.submit(**given)
    assert (len(robot.controller.orders), robot.controller.horizon) == (1, 9)


def test_a_flood_is_refused_at_once_past_the_limit():
    controller = Robot().controller
    orders = [controller.submit("F[0,600] a") for _ in range(250)]
    assert [it.state for it in orders] == ["pending"] * 200 + ["refused"] * 50
    assert "limit of 200" in orders[-1].reason


def test_memory_stays_flat_over_many_orders():
    robot, sizes = Robot(), []
    tracemalloc.start()
    for batch in range(12):
        here = {"here": circle(0, 0, 0.5 + batch / 1000)}
        orders = [robot.controller.submit("F[0,60] G[0,0.5] here", here) for _ in range(20)]
        robot.finish().steps, robot.track = [], []
        assert {str(it.state) for it in orders} == {"met"}
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[6] < 300_000
    assert len(robot.controller.executive.episode.mission.regions) < 50


@pytest.mark.parametrize(
    ("keys", "formula"),
    [
        ({"visit": "a", "within": "2 min"}, "F[0,120] a"),
        ({"visit": ["a", "b"], "stay": 10, "within": "5min"}, "F[0,140] (G[0,10] a and F[0,150] G[0,10] b)"),
        ({"visit": ["a", "b"], "any_order": True, "after": 5, "within": 60}, "F[5,60] a and F[5,60] b"),
    ],
)
def test_plain_keys_become_formulas_that_check_prints(tmp_path, keys, formula):
    (path := tmp_path / "site.yaml").write_text(json.dumps(SITE | {"orders": {"job": keys | {"priority": 2}}}))
    assert formula in feasibn("check", path).stdout
    controller = Controller.for_mission(path)
    controller.reset([0, 0, 0, 0])
    order = controller.submit("job")
    assert (order.name, order.spec, order.priority) == ("job", formula, 2)


def test_the_bundled_shift_from_one_command():
    result = feasibn("evaluate", "courier", "--json")
    orders = {it["name"]: it for it in json.loads(result.stdout)["orders"]}
    assert result.returncode == 0
    assert {it["state"] for it in orders.values()} == {"met", "refused", "dropped", "cancelled"}
    assert all(it["verdict"] == "satisfied" for it in orders.values() if it["state"] == "met")


def test_score_judges_each_order_from_the_motion_alone_and_a_name_stays_text(tmp_path):
    robot = Robot().run(1)
    robot.ask("F[0,20] G[0,1] a", name="<script>\x1b[2J")
    robot.finish().run(1).controller.save(tmp_path / "state.json")
    (tmp_path / "site.yaml").write_text(json.dumps(SITE))
    for name, shift, status in (("true", 0, 0), ("elsewhere", -1, 1)):
        rows = [f"{tick * DT},{x[0]},{x[1] + shift}" for tick, x in enumerate(robot.track)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["t,x,y", *rows]))
        flags = ("--orders", "state.json", "--report", "page.html")
        result = feasibn("score", "site.yaml", f"{name}.csv", *flags, cwd=tmp_path)
        assert (result.returncode, "\x1b" in result.stdout) == (status, False), result.stderr
    assert "<script>" not in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("how", ["standing by", "a cancelled spec", "an endless spec", "a restart"])
def test_a_rule_with_a_window_outlives(how, tmp_path):
    specs = {"a cancelled spec": "F[0,20] a", "an endless spec": "G[0,inf] F[0,300] a"}
    robot = Robot(SITE | {"rules": "G[0,30] not d"}, specs.get(how)).run(0.5)
    for order in robot.controller.orders:
        robot.controller.cancel(order)
    if how == "a restart":
        robot.lose_power(tmp_path / "state.json", 1)
        robot.controller.resume()
    assert (robot.ask("F[0,20] d").state, robot.ask("F[0,60] d").state) == ("refused", "accepted")
    assert robot.finish().stays("d")[0, 0] > 30


def test_the_order_of_a_reset_is_judged_by_its_own_formula_alone():
    robot = Robot(SITE | {"rules": "G[0,300] not wet"}, "F[0,20] a").run(10)
    assert robot.controller.orders[0].state == "met"
    robot = Robot(spec="G[0,3] not wet").run(1)
    assert robot.controller.orders[0].state == "accepted"
    robot.x = np.array([2.0, 2, 0, 0])
    assert robot.run(0.3).controller.orders[0].state == "missed"


def test_a_late_tick_does_not_cost_a_keep_out_that_is_far_off_and_downtime_meets_nothing(tmp_path):
    robot = Robot().run(1)
    watched, unwatched = robot.ask("G[0,3] not b"), robot.ask("G[0,8] not b", name="unwatched")
    robot.tick += 2
    robot.run(4)
    assert (watched.state, unwatched.state) == ("met", "accepted")
    assert robot.lose_power(tmp_path / "state.json", 10)["unwatched"].state == "missed"


@pytest.mark.parametrize("metres", [400, 1000])
def test_a_very_long_leg_is_taken_up_again_from_rest(metres):
    robot = Robot(SITE | {"regions": {"far": circle(metres, 0, 0.3)}, "rules": "G x >= -1"})
    robot.ask("F[0,3h] far")
    for _ in range(4):
        robot.run(1.3).controller.pause()
        robot.run(2).controller.resume()
    assert robot.run(4).x[3] > 0.8


def test_the_shift_of_a_robot_in_three_dimensions_is_rehearsed_with_no_laser(tmp_path):
    path = tmp_path / "drone.yaml"
    path.write_text((ROOT / "examples/point_mass.yaml").read_text() + "rehearsal: {pauses: [[0, 0.2]]}\n")
    result = feasibn("evaluate", path, "--import", ROOT / "examples/point_mass.py", "--json")
    assert [(it["state"], it["verdict"]) for it in result.json["orders"]] == [("met", "satisfied")]
