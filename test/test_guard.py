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
