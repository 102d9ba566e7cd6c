"""Nav2's parameter files and speed masks."""

import numpy as np
import pytest
import yaml
from PIL import Image

from feasibn_ros import Controller, InputError
from feasibn_ros.deployment.nav2_params import Nav2Params
from feasibn_ros.deployment.rviz import framed_display, parameters_in
from feasibn_ros.files import BUNDLED

import plant
from support import ROOT, UNICYCLE, circle, feasibn

NODES = {
    "bt_navigator": {"global_frame": "floor", "odom_topic": "/wheels", "default_server_timeout": 20},
    "controller_server": {"FollowPath": {"vx_max": 0.9, "vx_min": -0.3, "wz_max": 1.2, "vy_max": 0.5, "ax_max": 3}},
    "velocity_smoother": {"max_velocity": [0.7, 0, 2], "max_accel": [2.5, 0, 3.2], "max_decel": [-1.5, 0, -3.2]},
    "speed_info": {"type": 1, "mask_topic": "/slow", "base": 100.0, "multiplier": -1.0},
    "speed_server": {"topic_name": "slow", "yaml_filename": "slow.yaml"},
    "keepout_info": {"type": 0, "mask_topic": "keepout"},
}
COSTMAP = {"robot_radius": 0.4, "footprint": "[[0.2, 0.1], [0.2, -0.1], [-0.3, -0.1], [-0.3, 0.1]]"}


@pytest.fixture
def mask(tmp_path):
    """Across the floor, cells of 50 from x = 2 to 4, and of 75 from 4 to 5."""
    values = np.tile(np.repeat([0, 0, 50, 50, 75, 0, 0, 0], 10), (200, 1))
    Image.fromarray(values.astype(np.uint8)).save(tmp_path / "slow.pgm")
    keys = {"image": "slow.pgm", "mode": "raw", "resolution": 0.1, "origin": [0, -10, 0], "negate": 0}
    (path := tmp_path / "slow.yaml").write_text(yaml.safe_dump(keys | {"occupied_thresh": 1.0, "free_thresh": 0.0}))
    return path


def write_params(folder, nodes=NODES):
    sections = {name: {"ros__parameters": it} for name, it in nodes.items()}
    sections["local_costmap"] = {"local_costmap": {"ros__parameters": COSTMAP}}
    (path := folder / "nav2_params.yaml").write_text(yaml.safe_dump({"/robot1": sections}))
    return path


@pytest.mark.parametrize(
    "scale", [{"base": 100, "multiplier": -1, "percent": True}, {"base": 0.8, "multiplier": -0.008}]
)
def test_each_cell_of_a_speed_mask_has_its_limit(mask, scale):
    site = {"robot": UNICYCLE, "regions": {"goal": circle(7.5, 0, 0.3)}, "speed_mask": {"file": str(mask)} | scale}
    controller, rate, track = Controller.for_mission(site), plant.RATES["unicycle"], [np.zeros(4)]
    controller.reset(track[0], "F[0,30] goal")
    for tick in range(300):
        u = controller.step(x := track[-1], tick * 0.1).u
        track.append(x + 0.1 * rate(x + 0.05 * rate(x, u), u))
    x, _, _, v = np.array(track).T
    assert x.max() > 7.2
    for low, high, limit in ((0, 2, 0.8), (2, 4, 0.4), (4, 5, 0.2), (5, 8, 0.8)):
        assert 0.75 * limit < v[(low < x) & (x < high)].max() <= limit + 1e-6


def test_a_parameter_file_gives_the_tightest_limits_and_says_what_it_left_out(tmp_path, mask):
    params, office = write_params(tmp_path), BUNDLED / "maps/office.yaml"
    told = feasibn("new", "site.yaml", "--from-nav2", params, "--map", office, "--json", cwd=tmp_path).json
    site = yaml.safe_load((tmp_path / "site.yaml").read_text())
    assert site["robot"]["limits"] == {"v": [-0.3, 0.7], "omega": 1.2, "a": 1.5, "alpha": 3.2}
    assert sorted(site["robot"]["footprint"]) == sorted(yaml.safe_load(COSTMAP["footprint"]))
    assert site["speed_mask"] == {"file": mask.name, "base": 100, "multiplier": -1, "percent": True}
    assert told["launch"] == {"global_frame": "floor", "odom": "/wheels"}
    assert told["unused"]["bt_navigator"] == ["default_server_timeout"]
    assert "The mask on keepout is NOT in the site" in told["notes"][0]
    assert feasibn("check", "site.yaml", cwd=tmp_path).returncode == 0


def test_a_filter_whose_servers_are_in_another_file_is_pointed_out(tmp_path):
    costmap = {"keepout_filter": {"filter_info_topic": "/costmap_filter_info"}}
    nodes = {"velocity_smoother": NODES["velocity_smoother"], "global_costmap": costmap}
    params = Nav2Params(write_params(tmp_path, nodes))
    params.site(tmp_path, None)
    assert "Add its mask by hand" in params.notes[0]


def test_what_is_no_parameter_file_or_has_no_speed_limit_is_named(tmp_path):
    with pytest.raises(InputError, match="not a Nav2 parameter file"):
        Nav2Params(BUNDLED / "fleet.yaml")
    with pytest.raises(InputError, match="limits the speed"):
        Nav2Params(write_params(tmp_path, {})).site(tmp_path, None)


def test_rviz_takes_its_frame_from_the_users_parameter_file(tmp_path):
    (own := tmp_path / "own.yaml").write_text("/**: {ros__parameters: {global_frame: floor}}")
    given = parameters_in([ROOT / "config/robot.yaml", own])
    display = framed_display(ROOT / "config/feasibn.rviz", given, (), has_nav2s_panel=True)
    assert display["Visualization Manager"]["Global Options"]["Fixed Frame"] == "floor"
    assert {"Displays", "Navigation 2"} <= {it["Name"] for it in display["Panels"]}
