"""Chargers, bays, doors and walls at hand. The true outline is judged by points round it."""

import numpy as np
import pytest

from feasibn_ros import Controller, ImpossibleMission, Scan
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.safety.margins import Margins

import plant
from support import box, circle, floor_plan

NOISE = {"delay": 0.1, "lag": 0.1, "position_noise": 0.005, "heading_noise": 0.01, "speed_noise": 0.01}
ERRORS = NOISE | {"position_bias": 0.02, "heading_bias": 0.01, "input_gain": [0.9, 1.1]}
ROOM = [box(-0.2, 0, 0, 4), box(0, 7, -0.2, 0), box(0, 7, 4, 4.2), box(7, 7.2, 0, 4)]
BAY = [*ROOM, box(3, 7, 0, 1.5), box(3, 7, 2.35, 4)]


def cart(nose=0.4, tail=0.4, backwards=0.3, view=6.28):
    outline = [[nose, 0.25], [nose, -0.25], [-tail, -0.25], [-tail, 0.25]]
    limits = {"v": [-backwards, 0.5], "omega": 1.2, "a": 0.8, "alpha": 3}
    return {"model": "unicycle", "footprint": outline, "limits": limits, "laser": {"range": 6, "field_of_view": view}}


def site(folder, robot, walls, **regions):
    document = {"robot": robot, "regions": regions, "disturbance": ERRORS, "spec": "F[0,45] goal"}
    return document | floor_plan(folder, document, walls)


def drive(document, things, start, seed=0, **more):
    """The motion, its least gap, and when it last came to the goal."""
    robot = document["robot"]
    view = robot["laser"].get("field_of_view", 6.28)
    laser = plant.Laser(np.linspace(-view / 2, view / 2, 360))
    controller = Controller.for_mission(document)
    motion = plant.run(controller, document, [*start, 0], seed, solid=lambda _: things, laser=laser, early=True, **more)
    rim = np.zeros(1)
    if "footprint" in robot:
        corners = np.array(robot["footprint"]) @ [1, 1j]
        rim = np.linspace(corners, np.roll(corners, 1), 40).ravel()
    points = ((motion.x[0] + 1j * motion.x[1])[:, None] + np.exp(1j * motion.x[2])[:, None] * rim).ravel()
    gap = -max(plant.depth(it, np.array([points.real, points.imag])).max() for it in things) - robot.get("radius", 0)
    return motion, gap, motion.times[plant.depth(document["regions"]["goal"], motion.x) > 0].min(initial=np.inf)


@pytest.mark.parametrize("seed", range(4))
def test_a_round_robot_leaves_its_charger_from_a_centimetre_away(seed, tmp_path):
    limits = {"v": [0, 0.4], "omega": 1.5, "a": 0.8, "alpha": 3}
    robot = {"model": "unicycle", "radius": 0.175, "limits": limits, "laser": {"range": 6}}
    document = site(tmp_path, robot, ROOM, goal=circle(2, 2, 0.3))
    motion, gap, arrival = drive(document, [*ROOM, box(0, 0.15, 1.85, 2.15)], (0.335, 2, np.pi), seed)
    assert gap > 0.003
    assert arrival < 9
    assert (motion.steps[0].status != "ok", motion.steps[0].safe) == (True, False)


def test_a_cart_backs_off_its_charger(tmp_path):
    document = site(tmp_path, cart(), ROOM, goal=circle(2.5, 1, 0.3))
    _, gap, arrival = drive(document, [*ROOM, box(0, 0.15, 1.85, 2.15)], (0.565, 2, np.pi))
    assert (gap > 0.005, arrival < 20) == (True, True)


@pytest.mark.parametrize("as_one", [False, True], ids=["two missions", "one mission"])
@pytest.mark.parametrize("view", [3.14, 6.28])
def test_a_cart_backs_out_of_a_deep_bay_the_way_it_came(view, as_one, tmp_path):
    document = site(tmp_path, cart(view=view), BAY, inner=circle(5.5, 1.925, 0.2), goal=circle(1.2, 3, 0.3))
    specs = {0: "F[0,20] (inner and F[0,40] goal)"} if as_one else {0: "F[0,20] inner", 140: "F[0,40] goal"}
    motion, gap, arrival = drive(document, BAY, (1.5, 1.925, 0), specs=specs)
    assert motion.x[0].max() > 5.3
    assert (gap > 0.08, arrival < 38) == (True, True)
    assert -0.35 < motion.x[3].min() < -0.2


def test_a_cart_plans_to_back_out_of_a_whole_aisle(tmp_path):
    walls = [*ROOM[:3], box(3, 15, 0, 1.5), box(3, 15, 2.35, 4), box(15, 15.2, 0, 4)]
    controller = Controller.for_mission(site(tmp_path, cart(), walls, goal=circle(1.2, 3, 0.3)))
    controller.reset(x := [14, 1.925, 0, 0], spec="F[0,70] goal")
    step = controller.step(x, 0.0, scan=Scan(x[:2], plant.BEAMS, plant.ranges(walls, np.array(x[:2]), plant.BEAMS), 6))
    assert (step.status, step.u[1] < 0) == ("ok", True)
    assert 70 - step.slack > 11 / 0.3, "the deadline counts the time that reversing takes"


def test_a_crate_that_is_set_down_behind_a_reversing_cart_is_waited_for(tmp_path):
    document = site(tmp_path, cart(), BAY, goal=circle(1.2, 3, 0.3))
    controller, crate = Controller.for_mission(document), box(3.1, 3.3, 1.7, 2.1)
    motion = plant.run(
        controller, document, [5.5, 1.925, 0, 0], solid=lambda t: BAY + [crate] * (1 < t < 12), early=True
    )
    assert motion.x[0, motion.times < 12].min() > 3.3 + 0.4
    assert "blocked" in motion.steps[110].reason
    assert plant.depth(document["regions"]["goal"], motion.x)[-1] > 0


@pytest.mark.parametrize(("tail", "backwards"), [(0.4, 0.3), (0.7, 0.0)])
def test_a_cart_pulls_away_from_a_wall_without_swinging_its_tail_into_it(tail, backwards, tmp_path):
    document = site(tmp_path, cart(0.8 - tail, tail, backwards), ROOM, goal=circle(1.5, 2.8, 0.3))
    _, gap, arrival = drive(document, ROOM, (3, 0.25 + 0.12, 0), seed=1)
    assert (gap > 0.05, arrival < 30) == (True, True)


@pytest.mark.parametrize("seed", range(2))
def test_a_long_cart_lines_up_with_a_door_that_it_comes_to_from_the_side(seed, tmp_path):
    walls = [*ROOM, box(3, 3.15, 0, 2.3), box(3, 3.15, 3, 4)]
    _, gap, arrival = drive(site(tmp_path, cart(), walls, goal=circle(4.8, 1, 0.3)), walls, (2.1, 0.9, 1.57), seed)
    assert (gap > 0.04, arrival < 25) == (True, True)


def test_a_bend_that_only_a_disc_would_get_round_is_not_taken(tmp_path):
    walls = [*ROOM, box(2.5, 5, 0, 0.4), box(2.5, 3.7, 1.2, 2.8), box(4.5, 5, 0, 2.5), box(3.7, 3.75, 1.2, 2.5)]
    document = site(tmp_path, cart(0.7, 0.7), walls, goal=circle(4.2, 3.1, 0.3))
    motion, gap, arrival = drive(document, walls, (1.2, 0.8, 0))
    assert (gap > 0.04, arrival < 30) == (True, True)
    assert motion.x[0, motion.x[1] < 1.2].max() < 2.5


def test_a_refusal_states_the_margin_that_applies(tmp_path):
    document = site(tmp_path, cart(backwards=0), BAY, goal=circle(1.2, 3, 0.3))
    mission = load_mission(document)
    margins = Margins.of(mission.robot, mission.ticks)
    assert margins.drawn > margins.seen + 0.05
    with pytest.raises(ImpossibleMission, match=f"margin of {margins.seen:.2f} m from 'walls'.*not let it reverse"):
        Controller.for_mission(document).reset([4.5, 1.925, 0, 0])
    walls = [*ROOM, box(3, 3.15, 0, 2.3), box(3, 3.15, 2.85, 4)]
    with pytest.raises(ImpossibleMission, match=f"margin of {margins.seen:.2f} m from 'walls'"):
        Controller.for_mission(site(tmp_path, cart(), walls, goal=circle(5, 2, 0.3))).reset([1.5, 2, 0, 0])
