"""Lasers as they are: thin poles, sunlight, a blind ring, and drivers' own codes for an empty beam."""

import numpy as np
import pytest

from feasibn_ros import Controller

import plant
from support import box, circle, floor_plan, untrained_policy

ROBOT = {"model": "unicycle", "radius": 0.18, "limits": {"omega": 1.5, "a": 0.8, "v": [0, 0.6]}, "laser": {"range": 4}}
NOISE = {"delay": 0.1, "lag": 0.1, "position_noise": 0.004, "heading_noise": 0.008, "speed_noise": 0.01}
CORRIDOR = [box(-1, 14, 0.8, 1), box(-1, 14, -1, -0.8), box(-1, -0.8, -1, 1)]
DOCUMENT = {"robot": ROBOT, "regions": {"goal": circle(5, 0, 0.3)}, "spec": "F[0,20] goal", "disturbance": NOISE}
BEAMS = np.linspace(-np.pi, np.pi, 360, endpoint=False)


def drive(things, document=DOCUMENT, controller=None, seconds=None, seed=0, **habits):
    controller = controller or Controller.for_mission(document)
    solid, laser = things if callable(things) else lambda _: things, plant.Laser(BEAMS, 4.0)._replace(**habits)
    motion = plant.run(controller, document, [0, 0, 0, 0], seed, solid=solid, laser=laser, early=True, seconds=seconds)
    assert max(plant.depth(it, motion.x).max() for it in solid(np.inf)) < -document["robot"]["radius"]
    return motion, controller


def arrival(motion):
    return motion.times[plant.depth(DOCUMENT["regions"]["goal"], motion.x) > 0].min(initial=np.inf)


@pytest.mark.parametrize("noise", [{"delay": 0.1, "lag": 0.15}, NOISE], ids=["exact", "noisy"])
@pytest.mark.parametrize("place", [(3.12, 0.12), (3.0, -0.105), (3.5, 0.05)])
def test_a_thin_pole_is_not_forgotten_when_beams_pass_on_both_sides(place, noise):
    """One beam finds it from afar."""
    robot = ROBOT | {"radius": 0.335, "limits": {"omega": 4, "a": 2, "v": 2}}
    document = DOCUMENT | {"robot": robot, "disturbance": noise}
    assert arrival(drive([circle(*place, 0.01)], document, beams=BEAMS[::2], every=2)[0]) < 20


@pytest.mark.parametrize("share", [0.05, 0.12])
def test_sunlight_is_nobody_and_hardly_slows_the_robot_and_a_pole_in_it_still_counts(share):
    things = [*CORRIDOR, circle(2.5, 0.05, 0.012)]
    motion, controller = drive(things, ghosts=share)
    assert arrival(motion) < 1.25 * arrival(drive(things)[0])
    assert not controller.executive.scene.has_seen_anyone


@pytest.mark.parametrize("too_near", [np.inf, 0.0, np.nan, -np.inf])
def test_what_is_too_near_to_be_measured_is_still_there(too_near):
    regions = DOCUMENT["regions"] | {"stop": circle(1.5, 0, 0.12)}
    document = DOCUMENT | {"regions": regions, "spec": "F[0,12] (G[0,2] stop and F[2,20] goal)"}
    motion, _ = drive([*CORRIDOR, box(1.85, 2.1, -0.15, 0.15)], document, least=0.45, too_near=too_near)
    assert arrival(motion) < 32


def test_a_policy_too_remembers_what_is_too_near_to_be_measured():
    document = DOCUMENT | {"regions": {"goal": circle(2.5, 0, 0.3)}, "spec": "F[0,10] goal"}
    policy = Controller(untrained_policy(document, verify_runs=1))
    motion, _ = drive([box(1.5, 1.7, -5, 5)], document, policy, least=0.6, too_near=np.inf)
    assert motion.x[0].max() > 0.9


@pytest.mark.parametrize("mapped", [False, True])
@pytest.mark.parametrize("too_far", [np.nan, 0.0])
def test_a_driver_that_sends_nan_or_zero_for_open_space_is_as_fast_as_any(too_far, mapped, tmp_path):
    document = DOCUMENT | floor_plan(tmp_path, DOCUMENT, CORRIDOR) if mapped else DOCUMENT
    motion, _ = drive(CORRIDOR, document, too_far=too_far)
    assert motion.statuses == {"ok"}
    assert arrival(motion) == pytest.approx(arrival(drive(CORRIDOR, document)[0]), abs=0.3)


@pytest.mark.parametrize("too_far", [np.inf, np.nan, 0.0])
@pytest.mark.parametrize("angle", [0.8, np.pi], ids=["ahead", "all round"])
def test_a_laser_that_is_blinded_is_not_taken_for_a_clear_way(angle, too_far):
    """A crate is set down once it can see nothing."""
    blinded = (2.0, angle, 0.0 if too_far == 0 else np.nan)
    crate = [box(2.5, 2.8, -1, 1)]
    motion, _ = drive(lambda t: CORRIDOR + crate * (t > 2.2), seconds=7, too_far=too_far, blinded=blinded)
    assert all(it.status != "ok" and "laser" in it.reason for it in motion.steps[30:])


def test_the_map_shows_up_a_laser_that_was_blinded_from_the_start(tmp_path):
    document = DOCUMENT | floor_plan(tmp_path, DOCUMENT, CORRIDOR)
    motion, _ = drive(CORRIDOR, document, seconds=4, too_far=np.nan, blinded=(0, 0.8, np.nan))
    assert motion.x[0].max() < 0.1
    assert "blinded" in motion.steps[-1].reason


@pytest.mark.parametrize(("code", "too_far", "angle"), [(np.nan, np.inf, 0.3), (np.nan, 4.0, 1.0), (0.05, np.inf, 0.8)])
def test_blank_beams_in_a_closed_room_are_no_way_out(code, too_far, angle):
    room = [*CORRIDOR[2:], box(-1, 3, 0.8, 1), box(-1, 3, -1, -0.8), box(2.5, 3, -1, 1)]
    motion, _ = drive(room, seconds=6, too_far=too_far, least=0.12, blinded=(0, angle, code))
    assert motion.x[0].max() < 0.3
