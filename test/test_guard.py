"""Another controller proposes, and the package lets it through while that is safe and in time."""

import math

import numpy as np
import pytest

from feasibn_ros import Controller, InputError
from feasibn_ros.control import guard
from feasibn_ros.safety.hocbf import Rows

import plant
from support import POINT, UNICYCLE, box, circle

DT = 0.1
ROBOTS = {
    "unicycle": (UNICYCLE, [0, 0.5]),
    "double_integrator": (POINT, [0.5, 0]),
    "single_integrator": ({"model": "single_integrator", "radius": 0.1, "limits": {"vx": 1, "vy": 1}}, [0.8, 0]),
}
REGIONS = {"wall": box(2, 2.5, -3, 3), "goal": circle(-3, 1, 0.4)}


def guarded(model, proposal, seconds=30, as_an_order=False):
    """Returns the track, and whether each proposal went through."""
    site = {"robot": ROBOTS[model][0], "regions": REGIONS, "rules": "G not wall"}
    controller, rate, spec = Controller.for_mission(site), plant.RATES[model], f"F[0,{seconds}] goal"
    track, followed = [np.zeros(2 if model == "single_integrator" else 4)], []
    controller.reset(track[0], None if as_an_order else spec)
    if as_an_order:
        controller.submit(spec)
    for tick in range(round(seconds / DT)):
        x = track[-1]
        u = controller.step(x, tick * DT, nominal=proposal).u
        track.append(x + DT * rate(x + DT / 2 * rate(x, u), u))
        followed.append(np.allclose(u, proposal, atol=1e-6))
    return np.array(track).T, np.array(followed)


@pytest.mark.parametrize("as_an_order", [False, True])
@pytest.mark.parametrize("model", ROBOTS)
def test_a_guest_that_heads_for_the_wall_is_followed_stopped_and_then_overruled_in_time(model, as_an_order):
    track, followed = guarded(model, ROBOTS[model][1], as_an_order=as_an_order)
    assert followed[3:8].all()
    assert 1.5 < track[0].max() < 2 - ROBOTS[model][0]["radius"]
    assert plant.depth(REGIONS["goal"], track).max() > 0


def test_without_the_goal_row_a_guest_that_stands_never_arrives(monkeypatch):
    track, followed = guarded("unicycle", [0, 0])
    assert followed[:100].all()
    assert plant.depth(REGIONS["goal"], track).max() > 0
    monkeypatch.setattr(guard, "Rows", lambda gain, offset, ranks: Rows(gain, offset + 1e3, ranks))
    assert plant.depth(REGIONS["goal"], guarded("unicycle", [0, 0])[0]).max() < 0


@pytest.mark.parametrize("proposal", [[math.nan, 0], [0, math.inf], [0, 50]])
def test_a_proposal_that_is_no_number_or_out_of_range_is_not_followed(proposal):
    track, followed = guarded("unicycle", proposal)
    assert not followed.any()
    assert plant.depth(REGIONS["goal"], track[:, :100]).max() > 0


def test_a_proposal_of_the_wrong_shape_is_named():
    with pytest.raises(InputError, match="nominal must be 2 numbers"):
        guarded("unicycle", [0, 0, 0])


def at_a_site(regions, **keys):
    controller = Controller.for_mission({"robot": ROBOTS["single_integrator"][0], "regions": regions} | keys)
    controller.reset(np.zeros(2))
    return controller


def test_a_guest_keeps_the_robot_within_reach_of_a_call():
    controller, x, places = at_a_site({"desk": circle(1, 0, 0.4)}, signals={"call": {}}), np.zeros(2), []
    duty = controller.submit("G[0,inf] (call -> F[0,15] desk)")
    for tick in range(450):
        x = x + DT * controller.step(x, tick * DT, signals={"call": 300 <= tick < 305}, nominal=[-0.8, 0]).u
        places.append(x[0])
    assert places[299] < -3
    assert (duty.lapses, max(places[300:]) > 0.6) == (0, True)


def test_a_guest_does_not_run_the_battery_down():
    battery = {"charger": "dock", "reserve": 0.15, "endurance": 60, "charge_time": 20}
    controller, x, level, farthest = at_a_site({"dock": circle(1, 0, 0.4)}, battery=battery), np.zeros(2), 0.9, 0
    for tick in range(500):
        u = controller.step(x, tick * DT, signals={"battery": level}, nominal=[-0.8, 0]).u
        x, level, farthest = x + DT * u, level - DT / 60 * (np.hypot(*u) > 0.05), min(farthest, x[0])
    assert farthest < -10
    assert level > 0.15
    assert x == pytest.approx([1, 0], abs=0.4)


def test_a_call_that_cannot_be_answered_in_time_is_never_ok():
    controller, x = at_a_site({"desk": circle(30, 0, 0.4)}, signals={"call": {}}), np.zeros(2)
    duty, statuses = controller.submit("G[0,inf] (call -> F[0,10] desk)"), []
    for tick in range(130):
        step = controller.step(x, tick * DT, signals={"call": tick == 20})
        x, statuses = x + DT * step.u, [*statuses, step.status]
    assert duty.lapses == 1
    assert "ok" not in statuses[21:120]


def test_a_guest_is_kept_out_of_a_place_for_one_that_is_taken():
    site = {"robot": ROBOTS["single_integrator"][0], "regions": {"lift": circle(3, 0, 1.5, exclusive=True)}}
    (guided, inside), x = (Controller.for_mission(site, name=it) for it in "ab"), np.zeros(2)
    guided.reset(x)
    inside.reset([3.8, 0.5], "G[0,30] lift")
    for tick in range(80):
        heard = [it for it in [inside.step([3.8, 0.5], tick * DT).message] if it]
        x = x + DT * guided.step(x, tick * DT, nominal=[0.5, 0], messages=heard).u
    assert 1.2 < x[0] < 1.4
