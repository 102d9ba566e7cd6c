import contextlib
import copy
import json
from dataclasses import fields

import jsonschema
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from feasibn_ros import InputError
from feasibn_ros.files import BUNDLED
from feasibn_ros.geometry.shapes import SHAPES, Map
from feasibn_ros.mission import reader
from feasibn_ros.mission.options import PersonalSpace, Training, Tuning
from feasibn_ros.mission.reader import load_mission
from feasibn_ros.models import robot
from feasibn_ros.models.disturbance import Disturbance

from support import ERRAND, mission_of

CLEAN = """\
robot: {model: unicycle, radius: 0.2, limits: {omega: 3, a: 2}}
dt: 0.1
start: {x: [0, 1]}
regions:
  café: {shape: circle, center: [2, 6], radius: 1}
  no: {shape: polygon, points: [[0, 3], [2, 3], [1, 4]]}
spec: F[0,3] café and G not no
"""
SCHEMA = json.loads((BUNDLED / "mission.schema.json").read_text())


def load(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "my mission.yaml").write_bytes(text.encode(encoding))
    return load_mission(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("dt", ["1e-1", '"0.1"', ".1"])
def test_files_as_people_save_them(tmp_path, encoding, dt):
    messy, clean = load(tmp_path, CLEAN.replace("0.1", dt).replace("\n", "\r\n"), encoding), load(tmp_path, CLEAN)
    assert (messy.name, messy.dt, messy.formula) == ("my mission", 0.1, clean.formula)
    assert list(messy.regions) == ["café", "no"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("regions:", "regoins:", r"yaml:4: unknown key 'regoins'. Did you mean 'regions'"),
        ("radius: 1}", "raduis: 1}", r"yaml:5: regions.café: .*Did you mean 'radius'"),
        ("] café", "] cafe", r"yaml:7: spec: column 8: .*Did you mean 'café'"),
        ("dt: 0.1", "dt: 0.1\ndt: 0.2", r"yaml:3: the key 'dt' is repeated"),
        ("radius: 1}", "radius: -1}", "must be above 0"),
        ("radius: 1}", "radius: .nan}", "finite number"),
        ("[0, 1]}", "[1, 0]}", "runs backwards"),
        ("[1, 4]]", "[0, 4], [2, 4]]", "crosses or touches itself"),
        ("[1, 4]]", "[1, 3]]", "crosses or touches itself"),
        ("omega: 3, ", "", "'omega' is missing"),
        ("a: 2", "a: 2, v: [0.5, 1]", "must include 0"),
        ("a: 2", "a: 2, x: [0.5, 9]", "passes its limits"),
        ("model: unicycle", "preset: turtlebot3", "Did you mean 'turtlebot"),
        ("  no:", "  until:", "word of the formula language"),
        ("  no:", "\tno:", "not tabs"),
        ("F[0,3] café", "!no", "needs quotes"),
        ("[0,3]", "[0,1e6]", "limit of 1000000 ticks"),
        ("dt: 0.1", "dt: " + "[" * 5000, "nested deeper|not valid YAML"),
        ("dt: 0.1", "#" + "x" * 2**20, "larger than the limit"),
        (
            "dt: 0.1",
            "a: &a [1,1,1,1,1,1,1,1]\n"
            + "".join(f"{b}: &{b} [{f'*{a},' * 9}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)),
            "aliases expanded",
        ),
        (CLEAN, "", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("x: [0, 1]", "theta: [0, 90]", "looks like degrees"),
        ("G not no", "not no", "write 'G not no'"),
        ("dt: 0.1", "dt: 10", "dt is not a rate"),
    ],
)
def test_likely_slips_get_a_warning(tmp_path, caplog, old, new, warning):
    load(tmp_path, CLEAN)
    assert not caplog.text
    load(tmp_path, CLEAN.replace(old, new))
    assert warning in caplog.text


def test_keys_beside_a_preset_override_it():
    burger = mission_of(ERRAND | {"robot": {"preset": "turtlebot3_burger", "radius": 0.2, "limits": {"a": 0.3}}}).robot
    assert (burger.radius, burger.track) == (0.2, 0.16)
    assert np.array_equal([burger.limit(name)[1] for name in ("v", "omega", "a")], [0.22, 2.84, 0.3])


JUNK = st.recursive(
    st.one_of(
        st.none(), st.floats(), st.integers(), st.text(max_size=5), st.sampled_from(["box", "polygon", "superellipse"])
    ),
    lambda inner: st.one_of(st.lists(inner, max_size=4), st.dictionaries(st.text(max_size=3), inner, max_size=2)),
    max_leaves=6,
)


@given(st.data(), JUNK)
def test_any_value_anywhere_gives_a_mission_or_our_error(data, junk):
    document = parent = copy.deepcopy(ERRAND)
    while True:
        key = data.draw(st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent))))
        if not isinstance(parent[key], (dict, list)) or data.draw(st.integers(0, 3)) == 0:
            break
        parent = parent[key]
    parent[key] = junk
    with contextlib.suppress(InputError):
        assert mission_of(document).horizon > 0


@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.binary(max_size=4))
def test_any_damage_to_the_file_gives_a_mission_or_our_error(tmp_path, at, lost, junk):
    (path := tmp_path / "damaged.yaml").write_bytes(CLEAN.encode()[:at] + junk + CLEAN.encode()[at + lost :])
    with contextlib.suppress(InputError):
        assert load_mission(path).horizon > 0


def test_the_schema_has_the_loaders_keys():
    top = SCHEMA["properties"]
    assert set(top) == set(reader.KEYS)
    assert set(top["robot"]["properties"]) == set(robot.KEYS)
    assert set(top["robot"]["properties"]["preset"]["enum"]) == set(robot.PRESETS)
    for key, section in (
        ("disturbance", Disturbance),
        ("people", PersonalSpace),
        ("tuning", Tuning),
        ("training", Training),
    ):
        assert set(top[key]["properties"]) == {field.name for field in fields(section)}
    shapes = {
        name: it for it in top["regions"]["additionalProperties"]["oneOf"] for name in it["properties"]["shape"]["enum"]
    }
    assert set(shapes) == set(SHAPES)
    for name, shape in SHAPES.items():
        assert set(shapes[name]["required"]) == {"shape", *shape.required}
        common = {"shape", "path"} if issubclass(shape, Map) else {"shape", "path", "exclusive"}
        assert set(shapes[name]["properties"]) == {*common, *shape.required, *shape.optional}


@pytest.mark.parametrize("path", sorted(BUNDLED.glob("*.yaml")), ids=lambda path: path.stem)
def test_bundled_missions_load_and_fit_the_schema(path):
    jsonschema.validate(yaml.safe_load(path.read_text()), SCHEMA)
    assert load_mission(path.stem, site_allowed=True).name == path.stem
