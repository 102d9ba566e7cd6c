"""Walkers, seen through the laser alone."""

import os

import numpy as np
import pytest
from PIL import Image

from feasibn_ros import Controller
from feasibn_ros.control.local.critics import CongestionCritic
from feasibn_ros.evaluation.rehearsals import rehearse
from feasibn_ros.executive.snapshot import snapshot_of
from feasibn_ros.executive.subject import Subject
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.perception.estimate import Estimator
from feasibn_ros.perception.scan import Beams, Scan
from feasibn_ros.perception.tracks import Track, Tracker
from feasibn_ros.safety.sensed import People, Points
from feasibn_ros.safety.stop_check import Situation, StopCheck

import plant
from support import box, circle

RUNS = int(os.environ.get("CORRIDOR_RUNS", "8"))
ROBOT = {"model": "unicycle", "radius": 0.2, "limits": {"omega": 2, "a": 1.2, "v": [0, 0.9]}, "laser": {"range": 6}}
LOCALISED = {"delay": 0.1, "lag": 0.1, "position_noise": 0.005, "heading_noise": 0.01, "speed_noise": 0.01}
LOCALISED |= {"position_bias": 0.03, "heading_bias": 0.015, "input_gain": [0.9, 1.1]}
ERRAND = {"robot": ROBOT, "regions": {"goal": circle(6, 0, 0.4)}, "spec": "F[0,25] goal", "disturbance": LOCALISED}


def corridor(folder):
    """2.4 m wide and 10 m long, with a doorway of 1 m to a room."""
    free = np.zeros((110, 204), dtype=bool)
    free[2:50, 2:202] = free[50:53, 110:130] = free[53:108, 90:160] = True
    Image.fromarray(254 * free[::-1].astype(np.uint8)).save(folder / "corridor.pgm")
    keys = (
        "image: corridor.pgm\nresolution: 0.05\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196"
    )
    (folder / "corridor.yaml").write_text(keys)
    walkers = {
        "along": {"route": [[0.5, 1.9], [9.7, 1.9]], "speed": 1.0},
        "against": {"route": [[9.7, 0.7], [0.5, 0.7]], "speed": 0.8, "legs": True},
        "through": {"route": [[7.3, 4.8], [6.0, 3.2], [6.0, 1.4], [2.5, 1.3]], "speed": 0.7},
    }
    regions = {"walls": {"shape": "map", "file": str(folder / "corridor.yaml")}}
    return ERRAND | {
        "start": {"x": [0.8, 1.2], "y": [1.1, 1.5], "theta": [-1, 1]},
        "regions": regions | {"desk": circle(5.2, 4.4, 0.4), "exit": circle(9.3, 1.3, 0.4)},
        "spec": "F[0,30] desk and F[20,55] exit and G not walls",
        "rehearsal": {"walkers": walkers},
    }


def test_two_deadlines_among_walkers_in_a_corridor_with_a_doorway(tmp_path):
    subject = Subject(load_mission(corridor(tmp_path)))
    outcomes = [rehearse(subject, 0, run).outcomes for run in range(RUNS)]
    met, collided, at_fault, touched = (
        sum(int(getattr(it, name)[0]) for it in outcomes) for name in ("success", "collided", "at_fault", "touched")
    )
    print(f"{met} of {RUNS} met, {collided} touched a wall, {touched} a walker, {at_fault} at fault")
    assert met >= 0.95 * RUNS
    assert collided == 0
    assert at_fault <= 1


@pytest.mark.parametrize(
    ("start", "velocity"), [([7, 0.05], [-1, 0]), ([3, -3.6], [0, 1])], ids=["head-on", "crossing"]
)
def test_a_walker_is_passed_with_room_and_leaves_no_wall(start, velocity):
    controller = Controller.for_mission(ERRAND)
    motion = plant.run(
        controller,
        ERRAND,
        [0, 0, 0, 0],
        solid=lambda t: [circle(*np.add(start, np.multiply(velocity, t)), 0.2)],
        early=True,
    )
    assert plant.holds(("F", 0, 13, "goal"), ERRAND, motion)[0]
    assert np.linalg.norm(motion.x[:2].T - start - np.outer(motion.times, velocity), axis=1).min() > 0.4 + 0.2
    assert snapshot_of(controller).remembered.shape[1] < 10


@pytest.mark.parametrize(("speed", "back"), [(0.6, 0.6), (0.8, 0.8), (0.7, 0.0)])
def test_a_walker_who_is_followed_may_stop_or_turn_round_at_once(speed, back):
    def walker(t):
        return 1.0 + speed * np.minimum(t, 4.5) - back * np.maximum(t - 4.5, 0)

    aisle = [box(-1, 9, 0.55, 0.7), box(-1, 9, -0.7, -0.55)]
    hurried = ERRAND | {"spec": "F[0,11] goal"}
    controller = Controller.for_mission(hurried)
    motion = plant.run(
        controller, hurried, [0, 0, 0, 0], solid=lambda t: [*aisle, circle(walker(t), 0, 0.2)], seconds=7
    )
    offsets = walker(motion.times) - motion.x[0] - 1j * motion.x[1]
    toward = motion.x[3] * np.cos(np.angle(offsets) - motion.x[2]) > 0.1
    assert motion.x[0, -1] > 1.5
    assert np.abs(offsets[toward]).min() > 0.2 + 0.2


@pytest.mark.parametrize("speed", [0.6, 1.0])
def test_a_walker_who_turns_round_is_a_walker_throughout(speed):
    controller, counts = Controller.for_mission(ERRAND), []

    def solid(t):
        counts.append(len(controller.executive.scene.tracker.walkers))
        return [circle(2 + speed * abs(t - 2.5), 2, 0.2)]

    plant.run(controller, ERRAND, [0, 0, 0, 0], solid=solid, seconds=4)
    assert set(counts[10:]) == {1}


def test_a_robot_that_stood_beside_its_goal_to_let_someone_pass_sets_off_again():
    controller = Controller.for_mission(ERRAND | {"robot": ROBOT | {"limits": {"omega": 2, "a": 1.2, "v": [0, 1.2]}}})
    controller.reset([0, 0, 0, 0])
    executive, x, u = controller.executive, np.array([[5.9, 0.9, 0, 0]]).T, np.zeros((2, 1))
    path, robot = executive.episode.progress.paths_ahead[0], executive.robot
    path.progress = path.length - 0.1
    for tick in range(50):
        far_off, now = People(robot, [Track(0j, -1 + 0j)], 0.1 * tick), Situation(None, [], u, 0.1 * tick, x, x)
        u = executive.nominal.follow(path, now, [far_off], 20.0).reference.nearest * robot.input_scale
        x = robot.model.step(x, u, 0.1)
    assert np.hypot(x[0, 0] - 6, x[1, 0]) < 0.4


@pytest.mark.parametrize("seed", range(3))
def test_a_wall_that_comes_into_view_behind_a_post_is_nobody(seed):
    things = [box(-1, 7, 1.1, 1.3), circle(3, 0.75, 0.15)]
    sharp = ERRAND | {"disturbance": {"delay": 0.1, "position_noise": 0.005}}
    controller = Controller.for_mission(sharp)
    plant.run(controller, sharp, [0, 0, 1, 0], seed, solid=lambda t: things, early=True)
    assert not controller.executive.scene.has_seen_anyone


def test_posts_that_a_noisy_heading_shifts_from_scan_to_scan_are_nobody():
    rng, beams = np.random.default_rng(0), np.linspace(-2.4, 2.4, 720)
    posts = [circle(x, y, 0.075) for x in np.arange(0, 60, 0.7) for y in (-0.45, 0.6)]
    tracker = Tracker(range_error=0.034, bearing_error=0.042)  # three deviations between two scans
    for tick in range(600):
        place = np.array([0.1 * tick, 0])
        ranges = plant.ranges(posts, place, beams) + rng.normal(0, 0.01, len(beams))
        scan = Scan(place + rng.normal(0, 0.005, 2), beams + rng.normal(0, 0.01), ranges, 6.0)
        sweep = Beams.of(scan, 0.1 * tick)
        tracker.update(sweep, np.flatnonzero(sweep.solid))
        assert not tracker.walkers


def test_no_walker_makes_the_fallback_swerve_into_a_wall_that_it_is_already_too_near():
    mission = load_mission(ERRAND | {"disturbance": {"position_noise": 0.005, "input_gain": [0.9, 1.1]}})
    rng, along = np.random.default_rng(0), np.arange(-1, 3, 0.02)
    for _ in range(40):
        x = np.array([[0, 0, 0, rng.uniform(0.6, 0.9)]]).T
        wall = Points(mission.robot, np.array([along, 0 * along + rng.uniform(0.215, 0.23)]), 0.0)
        walker = Track(complex(rng.uniform(0.6, 1.2), rng.uniform(-0.4, 0.1)), rng.uniform(-0.4, 0) + 0j)
        now, check = (
            Situation.of(mission.robot, Estimator(mission.robot, x, mission.ticks).belief, [np.zeros((2, 1))], 0.0),
            StopCheck(mission.robot),
        )
        check.fall_back(now, [wall, People(mission.robot, [walker], 0.0)])
        assert check.trial(check.stop, None, now, [wall]).gaps.min() > -wall.margin


def test_someone_who_stays_becomes_an_obstacle_and_walls_do_not_walk():
    controller, walls = Controller.for_mission(ERRAND), [box(-1, 7, 1.6, 1.7), box(-1, 7, -1.7, -1.6)]
    motion = plant.run(
        controller, ERRAND, [0, 0, 3, 0], solid=lambda t: [*walls, circle(3, min(t - 1.2, 0), 0.2)], early=True
    )
    assert plant.holds(("F", 0, 25, "goal"), ERRAND, motion)[0]
    picture = snapshot_of(controller)
    assert picture.walkers.size == 0
    assert np.linalg.norm(picture.remembered.T - [3, 0], axis=1).min() < 0.3


def test_the_local_planner_foresees_what_the_stop_check_refuses():
    """Of first inputs among drawn walkers, far fewer are refused once the trajectories keep its rule."""
    controller, rng = Controller.for_mission(ERRAND), np.random.default_rng(0)
    controller.reset([0, 0, 0, 0])
    planner, path = controller.executive.nominal, controller.executive.episode.progress.paths_ahead[0]
    robot, refused = planner.robot, np.zeros(2)
    for _ in range(150):
        x = np.array([[0, 0, 0, rng.uniform(0.2, 0.9)]]).T
        crowd = People(
            robot, [Track(complex(rng.uniform(0.9, 2), rng.normal(0, 0.5)), complex(*rng.normal(0, 0.5, 2)))], 0.0
        )
        now = Situation.of(robot, Estimator(robot, x, 100).belief, [np.zeros((2, 1))] * (robot.delay.count + 1), 0.0)
        check = StopCheck(robot)
        if check.plain_trial(np.array([[0.0], [-1.2]]), now, [crowd]).rooms.min() < 0:
            continue
        for index, rule in enumerate([None, crowd.stopping_rule(robot.delay.seconds, 1.08)]):
            inputs = planner.generator.roll_out(path, now.ahead, now.previous, planner.primitives, rule=rule).inputs
            refused[index] += (check.plain_trial(inputs, now, [crowd]).rooms < 0).sum()
    assert refused[1] < 0.6 * refused[0]


def test_someone_who_has_stopped_is_given_room_as_a_person():
    def walker(t):
        return 3.5 + 1j * min(0.8 * t - 1.5, 0.1)

    controller, counts = Controller.for_mission(ERRAND), []

    def solid(t):
        counts.append(len(controller.executive.scene.tracker.walkers))
        return [circle(walker(t).real, walker(t).imag, 0.2)]

    motion = plant.run(controller, ERRAND, [0, 0, 3, 0], solid=solid, seconds=17)
    assert set(counts[10:100]) == {1}
    assert counts[-1] == 0
    assert np.abs(motion.x[0] + 1j * motion.x[1] - walker(9)).min() > 0.2 + 0.2 + 0.25


def test_a_return_at_the_lasers_very_centre_is_not_remembered_for_ever():
    """No beam passes through that place, so none could clear it."""
    controller, angles = Controller.for_mission(ERRAND), np.linspace(-3.1, 3.1, 360)
    controller.reset([0, 0, 0, 0])
    for tick in range(10):
        ranges = np.where((abs(angles) < 0.5) & (tick < 4), 0.02, 5.0)
        step = controller.step([0, 0, 0, 0], 0.1 * tick, scan=Scan([0, 0], angles, ranges, 6.0))
        assert ("inside the outline" in step.reason) == (tick < 4)


def test_one_bad_pose_does_not_erase_a_post_that_is_out_of_view():
    controller, round_about, ahead = Controller.for_mission(ERRAND), np.linspace(-3.1, 3.1, 360), np.linspace(-1, 1, 90)
    controller.reset([0, 0, 0, 0])
    for tick, x in enumerate([0, 0, 0, 0, 0, -0.3, 0, 0]):
        angles = round_about + np.pi if tick < 4 else ahead
        ranges = np.where(abs(angles - np.pi) < 0.06, 0.3, 5.0)
        controller.step([x, 0, 0, 0], 0.1 * tick, scan=Scan([x, 0], angles, ranges, 6.0))
    assert np.abs(controller.executive.scene.obstacle_layer.points + 0.3).min() < 0.03


def test_a_knot_of_people_beyond_the_horizon_is_gone_round_early():
    def knot(t):
        return [circle(6 + 0.6 * (k % 2) - 0.3 * t, 0.45 * k - 0.6, 0.2) for k in range(5)]

    def sidestep(foresees):
        controller = Controller.for_mission(ERRAND | {"regions": {"goal": circle(12, 0, 0.4)}, "spec": "F[0,60] goal"})
        critics = controller.executive.nominal.critics
        critics[:] = [it for it in critics if foresees or not isinstance(it, CongestionCritic)]
        return plant.run(controller, ERRAND, [0, 0, 0, 0], solid=knot, seconds=3).x[1, -1]

    assert abs(sidestep(False)) < 0.1
    assert abs(sidestep(True)) > 0.4
