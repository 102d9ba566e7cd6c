from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feasibn_ros.control.methods import METHODS
from feasibn_ros.control.tracker.barriers import HEIGHT, MARGIN
from feasibn_ros.control.tracker.law import Law
from feasibn_ros.control.tracker.run import Run
from feasibn_ros.models.dynamics import MODELS
from feasibn_ros.planning.planner import propose
from feasibn_ros.planning.timed_plan import fade_curves

from support import RATES, ROOT, integrate, mission_of

CASES = {
    "degree 1": ("single_integrator", {}),
    "degree 2": ("hold_and_yield", {}),
    "the paper's gamma": ("hold_and_yield", {"recipe": "paper"}),
    "unicycle, cold": ("unicycle", {"warm_start": False}),
    "moving, with a state predicate": ("crossing", {}),
    "degree 3": (ROOT / "examples/jerk_robot.yaml", {}),
    "three inputs": (ROOT / "examples/point_mass.yaml", {}),
}


@cache
def law_of(case):
    mission = mission_of(CASES[case][0], **CASES[case][1])
    return Law(mission, propose(mission)[0].plan, METHODS["feasibn"])


def arbitrary_weights(law, rng, size):
    return {name: size * rng.normal(size=shape) for name, shape in law.weight_shapes().items()}


@pytest.mark.parametrize("name", RATES)
def test_a_step_matches_an_ode_solver(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    x, u = rng.normal(size=len(model.states)), 3 * rng.normal(size=len(model.inputs))
    assert model.step(x[:, None], u[:, None], 0.1)[:, 0] == pytest.approx(integrate(name, x, u, 0.1)[:, -1], abs=1e-7)


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([0.01, 0.3, 1, 3]))
def test_initnet_meets_the_constraints_for_any_weights(case, seed, size):
    law, rng = law_of(case), np.random.default_rng(seed)
    mission, starts = law.mission, law.mission.draw_starts(8, rng)
    run = Run(law, arbitrary_weights(law, rng, size), starts)
    for family, chosen, too_fast, (_, owners), rows in zip(
        law.families,
        run.settings,
        run.too_fast,
        run.first_observation.sightings,
        law.rows(run.weights, run.settings, starts, run.first_observation),
        strict=True,
    ):
        assert (rows.barrier[rows.live] > 0).all()
        assert (rows.feasibility[rows.live & ~too_fast[:, owners]] > 0).all()
        assert not too_fast[:, family.outset].any()
        assert all(((p >= 0) & (p * mission.dt <= 1)).all() for p in rows.multipliers)
        for index, task in enumerate(family.tasks):
            at_start, when_due = chosen[HEIGHT, :, index] - chosen[MARGIN, :, index], -chosen[MARGIN, :, index]
            if task.from_the_outset:
                assert (at_start <= 0).all()
            else:
                assert (when_due < 0).all()
                assert (at_start > when_due).all()
                planned = law.model.lift(
                    *law.plan.route.at(np.arange(mission.ticks + 1) * mission.dt)[:2], mission.middle
                )[0]
                assert (when_due > -mission.predicates.value(task.literal, planned, 0.0).max()).all()


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([0.3, 3, 30]))
def test_a_later_set_still_overlaps_an_earlier_one_when_that_is_due(seed, size):
    law, rng = law_of("the paper's gamma"), np.random.default_rng(seed)
    (chosen,) = Run(law, arbitrary_weights(law, rng, size), law.mission.draw_starts(4, rng)).settings
    index = {str(task.literal): i for i, task in enumerate(law.plan.tasks)}
    station, camera = (law.plan.tasks[index[name]] for name in ("station", "camera"))
    left = fade_curves(camera.fade, np.array(station.due / camera.due), 0)[0]
    gamma = chosen[HEIGHT, :, index["camera"]] * left - chosen[MARGIN, :, index["camera"]]
    assert (1.5 + gamma + 0.8 - chosen[MARGIN, :, index["station"]] >= np.hypot(7 - 5, 8.5 - 2)).all()


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_rows_agree_with_differences_along_the_motion(case, seed):
    """Only b and the multipliers are read from the law; every ψ is rebuilt from their differences in time."""
    law, rng, step = law_of(case), np.random.default_rng(seed), 2e-3
    model, run = law.model, Run(law, arbitrary_weights(law, rng, 0.3), law.mission.middle[:, None])
    x, u = law.mission.middle + rng.normal(size=len(model.states)) * 0.3, rng.normal(size=len(model.inputs))
    moment, samples = run.route_clock.advance(run.first_state, 1.03), []
    for offset in step * np.arange(-3, 4):
        state = integrate(model.name, x, u, offset)[:, -1:] if offset else x[:, None]
        taylor = np.array(
            [
                [offset ** (j - i) / np.prod(np.arange(1, j - i + 1)) if j >= i else 0 for j in range(model.order + 1)]
                for i in range(model.order + 1)
            ]
        )
        target = np.einsum("ij,jkl->ikl", taylor, moment.target)
        observation = law.observation(
            state,
            moment._replace(time=1.03 + offset, route_time=moment.route_time + offset, target=target),
            0 * u[:, None],
        )
        samples.append(law.rows(run.weights, run.settings, state, observation))
    for index, family in enumerate(law.families):
        rows = [sample[index] for sample in samples]
        psi, owners = np.array([it.barrier[0] for it in rows]), observation.sightings[index].owners
        for level in range(family.degree):
            bend = family.softening[owners] if family.softening is not None and level == 0 else 0
            multiplier = np.array([it.multipliers[level][0] for it in rows])
            psi = np.gradient(psi, step, axis=0) + multiplier * psi / np.sqrt(1 + bend * np.abs(psi))
        ours = (u @ rows[3].gain[:, 0] + rows[3].offset[0]) * family.authority
        # A polygon's nearest feature may change within the stencil, where b has no second derivative.
        agrees = np.isclose(ours, psi[3], rtol=1e-3, atol=2e-3)
        smooth = np.isin(owners, family.survey.convex_owners, invert=True)
        assert agrees[smooth].all()
        assert ours == pytest.approx(psi[3], rel=0.1, abs=0.5)
