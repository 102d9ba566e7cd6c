"""Long missions, with many stops: that they are planned, driven and explained."""

import json
import re

import numpy as np
import pytest

from feasibn_ros import Controller, FeasibnError, ImpossibleMission

import plant
from support import box, circle, feasibn

ROBOT = {"model": "unicycle", "radius": 0.2, "limits": {"omega": 2, "a": 1, "v": [0, 1]}}
PAIR = {"a": circle(3, 0, 0.4), "b": circle(0, 3, 0.4)}
ROOMS = PAIR | {"c": circle(4, 4, 0.4), "dock": circle(0, 0, 0.4)}
RING = {f"s{k}": circle(4 * np.sin(it), 4 - 4 * np.cos(it), 0.4) for k, it in enumerate(np.arange(1, 9) * np.pi / 4)}


def driven(formula, regions, robot=ROBOT, **options):
    document = {"robot": robot, "regions": json.loads(json.dumps(regions)), "spec": plant.text(formula)}
    motion = plant.run(Controller.for_mission(document), document, [0, 0, 0, 0], early=True, **options)
    return motion, bool(plant.holds(formula, document, motion)[0])


def entries(motion, region):
    return np.count_nonzero(np.diff((plant.depth(region, motion.x) > 0).astype(int)) > 0)


def shuttle(trips):
    return "a" if not trips else ("and", "a", ("F", 0, 12, ("and", "b", ("F", 0, 12, shuttle(trips - 1)))))


@pytest.mark.parametrize(
    "formula",
    [
        ("F", 0, 12, shuttle(4)),
        ("F", 0, 12, ("and", "a", ("F", 0, 12, ("and", ("not", "a"), ("F", 0, 12, "a"))))),
        ("and", ("G", 0, 130, ("and", *(("F", 0, 40, it) for it in "abc"))), ("F", 30, 100, ("G", 0, 10, "dock"))),
        (
            "and",
            ("G", 0, 70, ("or", ("not", "a"), ("F", 0, 12, "b"))),
            *(("F", it, it + 15, "a") for it in (0, 20, 40)),
        ),
    ],
    ids=["shuttle", "leave and return", "patrol with a charge", "a response to each trigger"],
)
def test_it_meets(formula):
    motion, met = driven(formula, ROOMS)
    assert met
    assert motion.statuses <= {"ok", "done"}


def test_a_round_with_unmapped_obstacles_on_three_legs():
    centres = np.array([it["center"] for it in RING.values()])
    bins = [circle(*(centres[leg] + centres[leg + 1]) / 2, 0.35) for leg in (0, 3, 5)]
    formula = ("and", *(("F", max(8 * k - 8, 0), 8 * k + 14, ("G", 0, 1, name)) for k, name in enumerate(RING)))
    motion, met = driven(formula, RING, ROBOT | {"laser": {"range": 6}}, solid=lambda _: bins)
    assert met
    assert all(plant.depth(it, motion.x).max() < -ROBOT["radius"] for it in bins)
    assert [entries(motion, it) for it in list(RING.values())[:-1]] == [1] * 7, "no stop is made twice"
    between_stops = np.all([plant.depth(it, motion.x) < 0 for it in RING.values()], axis=0)
    assert np.count_nonzero(between_stops & (motion.x[3] < 0.05)) * motion.times[1] < 2, "it is never parked"


def test_two_hundred_stops_in_a_day_are_planned():
    regions = {f"g{k}": circle(2 + 2 * (k % 15), 2 * (k // 15), 0.4) for k in range(200)}
    spec = " and ".join(f"F[{400 * (7 * k % 200)},{400 * (7 * k % 200) + 6000}] {it}" for k, it in enumerate(regions))
    controller = Controller.for_mission({"robot": ROBOT, "regions": regions, "spec": spec})
    controller.reset([0, 0, 0, 0])
    assert controller.horizon > 23 * 3600
    assert controller.step([0, 0, 0, 0], 0).status == "ok"
    timetable = controller.executive.episode.progress.timetable(0.0)
    assert sorted(str(it.stop) for it in timetable) == sorted(regions)
    assert min(it.slack for it in timetable) > 0


def test_a_horizon_past_the_limit_names_it():
    with pytest.raises(FeasibnError, match="limit of 1000000 ticks"):
        Controller.for_mission({"robot": ROBOT, "regions": PAIR, "spec": "F[0,200000] a"})


def test_a_slow_zone_is_driven_near_its_limit():
    regions = {"goal": circle(7, 0, 0.4), "zone": box(2, 6, -30, 30)}
    formula = ("and", ("F", 0, 30, "goal"), ("G", 0, 30, ("or", ("not", "zone"), ("slow", 0.4))))
    motion, met = driven(formula, regions)
    assert met
    assert np.median(motion.x[3, np.abs(motion.x[0] - 4) < 1]) > 0.85 * 0.4


def test_a_refusal_names_the_stops_that_conflict_and_a_change_that_does(tmp_path):
    regions = {"near": circle(3, 0, 0.4), "ward": circle(23, 0, 0.4), "other": circle(0, 3, 0.4)}
    spec = "F[0,10] G[0,60] near and F[0,{}] ward and F[0,300] other"
    (path := tmp_path / "late.yaml").write_text(
        json.dumps({"robot": ROBOT, "regions": regions, "spec": spec.format(70)})
    )
    controller = Controller.for_mission(path)
    with pytest.raises(ImpossibleMission, match=r"near' and 'F\[0,70\] ward' do not fit together") as refusal:
        controller.reset([0, 0, 0, 0])
    assert "other" not in str(refusal.value)
    assert str(refusal.value) in feasibn("check", path).stderr
    enough = int(re.search(r"'ward' by (\d+) s, not 70", str(refusal.value))[1])
    assert 83 < enough < 95, "23 m at 1 m/s, and a minute's stay"
    controller.reset([0, 0, 0, 0], spec=spec.format(enough))


def test_check_prints_a_timetable_that_the_robot_keeps(tmp_path):
    formula = ("and", ("F", 8, 20, ("G", 0, 3, "a")), ("F", 12, 30, "b"))
    (path := tmp_path / "two.yaml").write_text(
        json.dumps({"robot": ROBOT, "regions": PAIR, "spec": plant.text(formula)})
    )
    found = json.loads(feasibn("check", path, "--json").stdout)
    assert {"name", "formula", "horizon", "ticks", "route_robustness", "margin", "tasks"} < found.keys()
    first, second = found["timetable"]
    assert (first["stop"], first["begins"], first["leaves"], second["stop"]) == ("a", 8, 11, "b")
    motion, _ = driven(formula, PAIR)
    for entry in (first, second):
        entered = motion.times[(plant.depth(PAIR[entry["stop"]], motion.x) > 0).argmax()]
        assert entered - 0.5 < entry["arrives"] < entered + 3, "it counts on coming to rest in the middle"


def test_check_takes_a_site(tmp_path):
    (path := tmp_path / "site.yaml").write_text(json.dumps({"robot": ROBOT, "regions": PAIR, "rules": "G not b"}))
    assert "a site for a unicycle" in feasibn("check", path).stdout


def test_a_diagnosis_gives_the_first_cause_once(tmp_path):
    pen = [box(2, 4, 0.9, 1), box(2, 4, -1, -0.9), box(2, 2.1, -1, 1), box(3.9, 4, -1, 1)]
    keys = {
        "robot": ROBOT | {"laser": {"range": 6}},
        "regions": PAIR,
        "rehearsal": {"obstacles": dict(zip("nswe", pen, strict=True))},
    }
    (path := tmp_path / "shut.yaml").write_text(json.dumps(keys | {"spec": "F[0,10] a and F[10,20] b"}))
    failure, cause = json.loads(feasibn("evaluate", path, "--runs", 1, "--json").stdout)["diagnosis"]
    assert failure.startswith("'F[0,10] a' fails in 1 of 1 runs")
    assert "blocked" in cause
    assert "gave up" in cause
