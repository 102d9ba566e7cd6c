import numpy as np
import pytest

from feasibn_ros.errors import ImpossibleMission, InputError
from feasibn_ros.planning.planner import propose

from support import NEAR_ORIGIN, NOISY, POINT, UNICYCLE, box, circle, drive, mission_of, untrained_policy

ANY_HEADING = NEAR_ORIGIN | {"theta": [-3.14, 3.14]}
A, B, C = circle(3, 0, 0.5), circle(0, 3, 0.5), circle(-2, 0, 0.5)
L_ROOM = {"shape": "polygon", "points": [[-1, -1], [4, -1], [4, 4], [2, 4], [2, 1], [-1, 1]]}


def document(spec, robot=POINT, start=NEAR_ORIGIN, disturbance=None, **regions):
    return {"robot": robot, "start": start, "regions": regions, "spec": spec, "disturbance": disturbance}


KINDS = {
    "sequence": document(
        "F[0,10] (a and F[0,10] b) and G not o", UNICYCLE, ANY_HEADING, NOISY, a=A, b=B, o=circle(1.5, 1.5, 0.6)
    ),
    "timed gate": document(
        "G[0,8] not door and F[0,16] g and G not (n or s)",
        door=box(2, 3, -1.1, 1.1),
        n=box(2, 3, 1, 30),
        s=box(2, 3, -30, -1),
        g=circle(5, 0, 0.5),
    ),
    "response": document("F[0,8] a and G[0,10] (a -> F[0,7] b)", a=A, b=B),
    "negated until": document("not (not a U[0,14] b) and F[0,14] b", a=A, b=circle(1.5, 0, 0.5)),
    "repeated stays": document("G[0,12] F[0,12] G[0,1] a and G[0,12] F[0,12] c", a=A, c=C),
    "leave by a deadline": document("G[6,8] not z", UNICYCLE, ANY_HEADING, z=circle(0, 0, 1.5)),
    "category differs by start": document("G[3,5] z", start={"x": [-1, 1]}, z=circle(0.7, 0, 0.6)),
    "a goal that a cart leaves": document(
        "F[0,20] a and G not cart", a=A, cart=circle(3, 0, 0.8, path=[[8, 0, 0], [11, 0, 4]])
    ),
    "a pause": document("F[0,20] a and G[4,8] v <= 0.05", UNICYCLE, a=A),
    "a goal at time 0": document("F[0,0] home and F[0,10] a", a=A, home=circle(0, 0, 1)),
    "only safety": document("G[0,5] not a", start={"vx": [0.5, 1]}, a=A),
    "state predicates": document("F[0,8] (x >= 5 and vx <= 0.2) and G (y <= 3 and not a)", a=A),
    "inside a concave room": document(
        "G room and F[0,14] g", UNICYCLE, ANY_HEADING, NOISY, room=L_ROOM, g=circle(3, 3, 0.5)
    ),
    "thin post at 2 m/s": document(
        "F[0,9] g and G not p", {"preset": "jackal"}, NEAR_ORIGIN, NOISY, g=circle(12, 0, 0.5), p=circle(6, 0, 0.025)
    ),
    "survey coordinates": document(
        "F[0,35] g and G not o",
        {"model": "unicycle", "radius": 0.5, "limits": {"omega": 0.4, "a": 1.5, "v": [0, 6]}},
        {"x": 500_000, "y": 4_100_000, "theta": [-3.14, 3.14]},
        g=circle(500_080, 4_100_020, 3),
        o=box(500_030, 500_050, 4_099_990, 4_100_030),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_route_and_nominal_barriers_meet_each_kind_of_mission(kind):
    assert untrained_policy(KINDS[kind]).verified


@pytest.mark.parametrize(
    ("name", "best_known"),
    [
        ("either_or", 0.5),
        ("narrow_passage", 0.4),
        ("door_puzzle", 0.4),
        ("patrol", 0.7),
        ("crossing", 0.3),
        ("hold_and_yield", 0.71),
        ("single_integrator", 0.5),
        ("five_goals", 0.5),
        ("rendezvous", 0.6),
        ("corridor", 0.5),
        ("dead_end", 0.4),
    ],
)
def test_bundled_missions_start_near_their_best(name, best_known):
    result = untrained_policy(name, verify_runs=50).verification
    assert result["success_rate"] == 1
    assert result["robustness_mean"] > 0.6 * best_known


def test_a_zone_is_crossed_below_its_speed_limit():
    policy = untrained_policy("slow_zone")
    x = drive(policy, [0, 0, 0, 0])[1]
    assert x[3, (x[0] > 2.8) & (x[0] < 4.2)].max() < 0.3 < x[3].max()
    assert policy.verified


def test_free_goals_are_put_in_the_shortest_order():
    tasks = sorted(propose(mission_of("five_goals"))[0].plan.tasks, key=lambda task: task.due)
    assert "".join(str(task.literal) for task in tasks if not task.safety) == "bdaec"


def test_a_robot_at_full_speed_still_steers():
    """Its wheels couple speed and turn rate, and it starts behind its route."""
    policy = untrained_policy("dead_end", verify_runs=200)
    assert policy.verification["robustness_min"] > 0.3


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("too_far", r"too far: .* at least 20\.7 s"),
        (document("G[0,9] a", a=A), "must hold from the outset"),
        (document("F[0,9] a and G not z", a=A, z=circle(3, 0, 1)), "holds nowhere"),
        (document("F[0,30] a and G (not w and y <= 4 and y >= -4)", a=A, w=box(1, 1.3, -5, 5)), "walled off"),
        (
            document(
                "F[0,30] a and G (not (n or s) and y <= 4 and y >= -4)",
                POINT | {"radius": 0.3},
                a=A,
                n=box(1, 2, 0.2, 5),
                s=box(1, 2, -5, -0.2),
            ),
            "gap narrower than the robot",
        ),
        (document("F[0,5] a and G not w", a=A, w=box(1, 1.3, -15, 15)), "walled off|round the obstacles"),
        (
            document(
                "G (p or q) and F[0,10] a", POINT | {"radius": 0}, a=A, p=box(-1, 1.5, -1, 1), q=box(1.7, 4, -1, 1)
            ),
            "walled off",
        ),
        (
            document("G[2,4] a and G[3,5] b", a=circle(1, 0, 0.5), b=circle(-1, 0, 0.5)),
            r"cannot synthesise 'G\[2,4\] a",
        ),
    ],
)
def test_the_plainly_impossible_is_refused_with_the_reason(source, reason):
    with pytest.raises(ImpossibleMission, match=reason):
        propose(mission_of(source))


def test_a_start_inside_an_obstacle_is_bad_input():
    with pytest.raises(InputError, match=r"the robot is 1\.1 m inside 'z'"):
        propose(mission_of(document("F[0,9] a and G not z", a=A, z=circle(0, 0, 1))))


def test_islands_a_hair_apart_are_not_jumped_between_samples():
    source = document(
        "G (p or q) and F[0,6] a", POINT | {"radius": 0}, a=A, p=box(-1, 1.5, -1, 1), q=box(1.505, 4, -1, 1)
    )
    with pytest.raises(ImpossibleMission, match="no route to a"):
        propose(mission_of(source))


def test_one_mission_gives_one_plan():
    first, second = (propose(mission_of("crossing"))[0].plan for _ in range(2))
    assert first.tasks == second.tasks
    assert np.array_equal(first.route.motion, second.route.motion)
