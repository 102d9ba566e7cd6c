"""What belongs to the robot outlasts a mission, and the status says when a premise of the guarantee has failed."""

from dataclasses import dataclass

import numpy as np
import pytest

from feasibn_ros import Constraint, Controller

import plant
from support import UNICYCLE, box, circle

LATE = {"delay": 0.1, "lag": 0.15}
NOISY = LATE | {"position_noise": 0.005, "heading_noise": 0.01, "speed_noise": 0.01, "input_gain": [0.9, 1.1]}
ERRAND = {"robot": UNICYCLE, "regions": {"goal": circle(9, 1, 0.4)}, "spec": "F[0,25] goal", "disturbance": NOISY}


@dataclass
class Puddle(Constraint):
    """As a dataclass, it has no hash."""

    y: float = -5.0

    def gaps(self, x, times):
        return np.hypot(x[0], x[1] - self.y)


class Garbled:
    """A controller whose calls pass through `garble(x, t)` first."""

    def __init__(self, document, garble):
        self.controller, self.garble = Controller.for_mission(document), garble
        self.reset, self.dt = self.controller.reset, self.controller.dt

    def step(self, x, t, *more):
        return self.controller.step(*self.garble(x, t), *more)


def garbled(garble, seconds, document=ERRAND):
    return plant.run(Garbled(document, garble), document, [0, 0, 0, 0], seconds=seconds)


@pytest.mark.parametrize("tick", [2, 5, 8])
def test_a_new_goal_for_a_moving_robot_reckons_with_the_commands_in_flight(tick):
    regions = {"wall": box(3, 3.5, -4, 4), "goal": circle(2.55, 0, 0.1)}
    document = {"robot": {"preset": "jackal"}, "regions": regions, "rules": "not wall"}
    document |= {"disturbance": {"delay": 0.3, "lag": 0.15}}
    runs = [
        plant.run(Controller.for_mission(document), document, [1.9, 0, 0, 0], seconds=4, specs=specs)
        for specs in ({0: "F[0,30] goal"}, dict.fromkeys((0, tick), "F[0,30] goal"))
    ]
    assert runs[1].began == pytest.approx(tick / 10)
    assert runs[1].x[0].max() < min(3 - 0.335, runs[0].x[0].max() + 0.05)


def test_the_turn_rate_outlasts_a_mission():
    robot = UNICYCLE | {"limits": UNICYCLE["limits"] | {"alpha": 2}}
    document = ERRAND | {"robot": robot, "regions": {"goal": circle(-3, 1, 0.4), "other": circle(3, -1, 0.4)}}
    motion = plant.run(Controller.for_mission(document), document, [0, 0, 0, 0], seconds=2, specs={8: "F[0,20] other"})
    turn_rates = [it.u[0] for it in motion.steps]
    assert abs(turn_rates[7]) > 1
    assert np.abs(np.diff(turn_rates)).max() < 0.2 + 1e-9


@pytest.mark.parametrize("seconds", [0.2, 3])
def test_a_controller_that_is_used_for_run_after_run_repeats_itself(seconds):
    controller = Controller.for_mission(ERRAND)
    first, second = (plant.run(controller, ERRAND, [0, 0, 0, 0], seconds=seconds) for _ in range(2))
    assert np.array_equal(first.x, second.x)


@pytest.mark.parametrize("jump", [[0, 0.2, 0, 0], [-1, 0, 0, 0], [0.4, 0, 0, 0], [0, 0, 0.5, 0]])
def test_a_pose_that_jumps_is_told_and_then_driven_from(jump):
    steps = garbled(lambda x, t: (x + np.array(jump) * (t > 2.95), t), 6).steps
    assert {str(it.status) for it in steps[:30]} == {"ok"}
    assert (steps[30].status, "jumped" in steps[30].reason) == ("relaxed", True)
    assert "jumped" not in steps[-1].reason


@pytest.mark.parametrize(("clock", "cause"), [(lambda t: t - 2, "ran back"), (lambda _: 2.9, "stands")])
def test_time_that_runs_back_or_stands_brings_the_robot_to_rest(clock, cause):
    motion = garbled(lambda x, t: (x, clock(t) if t > 2.95 else t), 4.8)
    assert all(it.status != "ok" and cause in it.reason for it in motion.steps[30:])
    assert abs(motion.x[3, -1]) < 0.03 < 0.5 < motion.x[3].max()


def test_a_long_gap_between_two_steps_is_told():
    steps = garbled(lambda x, t: (x, t + (t > 0.05)), 0.3).steps
    assert (steps[1].status, steps[1].reason) == ("relaxed", "no step came for 1.1 s")


@pytest.mark.parametrize("seconds", [0.3, 0.9, 2])
def test_lost_measurements_are_not_blamed_on_the_base(seconds):
    steps = garbled(lambda x, t: (x * np.nan if 2 <= t < 2 + seconds else x, t), 8).steps
    assert steps[21].status == "fault"
    assert not [it for it in steps if "not as declared" in it.reason]
    assert steps[-1].status == "ok"


@pytest.mark.parametrize("disturbance", [LATE, NOISY], ids=["exact", "noisy"])
@pytest.mark.parametrize("held", [(0, 3), (3, 3.5), (3, 6)])
def test_a_base_that_is_held_is_called_so_and_not_weak(held, disturbance):
    document = ERRAND | {"disturbance": disturbance}
    steps = plant.run(Controller.for_mission(document), document, [0, 0, 0, 0], seconds=9, truth={"held": held}).steps
    if held[1] - held[0] > 2:
        assert all(it.status != "ok" and "is it held" in it.reason for it in steps[10 * held[1] - 10 : 10 * held[1]])
    assert (steps[-1].status, steps[-1].reason) == ("ok", "")


def test_a_mismatch_that_has_passed_is_withdrawn():
    """The base gets half of each command for 5 s."""

    class Weakened(Garbled):
        def step(self, x, t, *more):
            step = self.controller.step(x, t, *more)
            step.u[:] *= 0.5 if t < 5 else 1.0
            return step

    regions = {"a": circle(-1, 1, 0.3), "b": circle(1, 1, 0.3)}
    document = ERRAND | {"regions": regions, "spec": "F[0,30] (a and F[0,30] (b and F[0,30] a))"}
    steps = plant.run(Weakened(document, None), document, [0, 0, 0, 0], seconds=16).steps
    assert "input_gain" in steps[45].reason
    assert steps[-1].status == "ok"


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ("F[9,10] a", "waiting in 'a' until 9.0 s"),
        ("F[0,9] G[0,5] a and F[0,30] b", "staying in 'a' until"),
        ("G[0,8] not door and F[0,30] b", "waiting for the way to 'b' to open"),
        ("F[0,90] b and G v <= 0.2", "allows 0.16 m/s"),
    ],
)
def test_a_robot_that_stands_or_crawls_on_its_way_says_why(spec, reason):
    regions = {"a": circle(1, 0, 0.3), "b": circle(4, 0, 0.3), "door": box(2, 2.2, -50, 50)}
    document = ERRAND | {"regions": regions, "spec": spec}
    controller = Controller.for_mission(document)
    controller.add_constraint(Puddle())
    motion = plant.run(controller, document, [0, 0, 0, 0], seconds=7)
    assert (motion.steps[-1].status, reason in motion.steps[-1].reason) == ("ok", True)
    is_slow = np.abs(motion.x[3, : -1 : plant.SUBSTEPS]) < 0.15
    assert all(it.reason for tick, it in enumerate(motion.steps) if tick > 12 and is_slow[tick - 12 : tick + 1].all())
