"""Edits of a site's text, and formulas in words."""

import copy
import re

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from feasibn_ros import InputError
from feasibn_ros.documents.fields import Field
from feasibn_ros.documents.yaml_edit import with_value, without
from feasibn_ros.files import BUNDLED
from feasibn_ros.mission.request import read_request
from feasibn_ros.stl.sentence import sentence
from feasibn_ros.studio.drawing import drawing
from feasibn_ros.studio.edits import EDITS
from feasibn_ros.studio.site_file import SiteFile

TYPED = """\
# Ward 7, é.
robot: {preset: turtlebot3_burger}   # the small one
regions:
    # Near the lift.
    bay:
        shape: circle
        center:
        - 1   # east
        - 0
        radius: 0.3

    # Mind the step.
    bay2: {shape: polygon, points: [[2, 2], [3, 2], [3, 3]]}
rules: >
  G x <= 9
  or G y <= 9
# What we usually ask.
orders:
  round: {visit: [bay, bay2], within: 5 min}
  quick: "F[0,60] bay"
signals:   # none yet
tuning: {}"""
KEYS = st.sampled_from(["robot", "regions", "bay", "bay2", "center", "orders", "rules", "signals", "tuning", "new"])
VALUES = st.sampled_from([1.5, "a: b # c", [1, 2], [[0, 1]], {"shape": "box", "x": [0, 1]}])


def edited(tmp_path, *edits, text=TYPED):
    (path := tmp_path / "site.yaml").write_text(text)
    file = SiteFile.open(str(path))
    for verb, asked in edits:
        file.change(EDITS[verb](file.text, file.site, Field.of(asked, "test")))
    return file


@given(st.lists(st.tuples(st.lists(KEYS, min_size=1, max_size=3), st.none() | VALUES), max_size=6))
def test_edits_of_the_text_agree_with_edits_of_the_loaded_document(edits):
    text = TYPED
    for keys, value in edits:
        document = yaml.safe_load(text)
        parent = expected = copy.deepcopy(document)
        for key in keys[:-1]:
            if isinstance(parent, dict):
                parent[key] = parent.get(key) or {}
                parent = parent[key]
        if not isinstance(parent, dict) or (value is None and len(parent) < 2):
            continue
        if value is None and keys[-1] in parent:
            text = without(text, keys)
            del parent[keys[-1]]
            assert yaml.safe_load(text) == expected
        elif value is not None:
            text, parent[keys[-1]] = with_value(text, keys, value), value
            assert yaml.safe_load(text) == expected


def test_comments_and_layout_outlive_edits_and_a_new_name_reaches_the_orders(tmp_path):
    file = edited(
        tmp_path,
        ("reshape", {"name": "bay", "bounds": [1, 1, 2, 2]}),
        ("reshape", {"name": "bay2", "bounds": [4, 4, 6, 5]}),
        ("rename", {"name": "bay", "to": "loading bay"}),
        ("add", {"kind": "slow", "at": [0, 3]}),
        ("add", {"kind": "keep_out", "at": [0, -3]}),
        ("set_speed", {"name": "slow1", "speed": 0.15}),
        ("delete", {"name": "keep_out1"}),
        ("set_order", {"name": "answer", "order": {"when": "bell", "visit": ["bay2"], "within": "90"}}),
    )
    keys = yaml.safe_load(file.text)
    assert re.findall("#.*", file.text) == re.findall("#.*", TYPED)
    assert "        center:\n        - 1.5   # east\n        - 1.5\n" in file.text
    assert keys["regions"]["bay2"]["points"] == [[4, 4], [6, 4], [6, 5]]
    assert keys["rules"] == "(G x <= 9 or G y <= 9) and G (slow1 -> (v <= 0.15 and v >= -0.15))"
    assert (keys["orders"]["round"]["visit"], keys["orders"]["quick"]) == (
        ["loading_bay", "bay2"],
        "F[0,60] loading_bay",
    )
    assert {it["name"]: it["speed"] for it in drawing(file.site)["regions"] if it["kind"] == "slow"} == {"slow1": 0.15}
    while file.earlier:
        file.undo()
    assert file.text == TYPED


def test_the_pages_checkboxes_are_written_as_truth_values(tmp_path):
    order = {"visit": ["bay", "bay2"], "any_order": True, "within": "90"}
    file = edited(
        tmp_path, ("set_exclusive", {"name": "bay", "on": True}), ("set_order", {"name": "any", "order": order})
    )
    site = yaml.safe_load(file.text)
    assert (site["regions"]["bay"]["exclusive"], site["orders"]["any"]) == (True, order | {"within": 90})


def test_a_name_is_not_found_inside_a_longer_one(tmp_path):
    text = TYPED.replace("bay2", "bay-2").replace('  quick: "F[0,60] bay"\n', "").replace("[bay, bay-2]", "[bay-2]")
    assert edited(tmp_path, ("rename", {"name": "bay", "to": "icu"}), text=text).text == text.replace("bay:", "icu:")
    assert list(edited(tmp_path, ("delete", {"name": "bay"}), text=text).site.regions) == ["bay-2"]


def test_what_an_order_uses_or_an_alias_shares_is_left_alone(tmp_path):
    with pytest.raises(InputError, match=r"used by orders\.round"):
        edited(tmp_path, ("delete", {"name": "bay"}))
    shared = "robot: {preset: jackal}\nregions:\n  a: &it {shape: circle, center: [1, 0], radius: 1}\n  b: *it\n"
    with pytest.raises(InputError, match="alias"):
        edited(tmp_path, ("reshape", {"name": "b", "bounds": [0, 0, 1, 1]}), text=shared)


def test_a_place_that_one_robot_fits_in_is_flagged_for_a_wider_one(tmp_path):
    walls = {"w": {"shape": "map", "file": str(BUNDLED / "maps" / "office.yaml")}}
    text = yaml.safe_dump({"robot": {"preset": "turtlebot4"}, "rules": "G not w", "regions": walls})
    file = edited(tmp_path, ("add", {"kind": "place", "at": [0, 3.5]}), text=text)
    assert drawing(file.site)["regions"][0]["fits"]
    file.change(EDITS["set_preset"](file.text, file.site, Field.of({"preset": "jackal"}, "test")))
    assert not drawing(file.site)["regions"][0]["fits"]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("F[0,60] (G[0,5] lab and F[0,180] ward)", "Within 60 s, stay at lab for 5 s, then within 3 min, be at ward."),
        ("F[10,20] (lab or ward)", "Between 10 s and 20 s from then, be at lab, or be at ward."),
        ("G[0,inf] F[0,600] lab", "At least every 10 min, be at lab."),
        ("answer", "At all times, if call is on, within 70 s, be at desk until call is off."),
        ("not lab U[0,30] ward", "Keep out of lab until it is at ward (within 30 s)."),
    ],
)
def test_a_formula_is_put_in_words(spec, words):
    site = SiteFile.open("night_shift").site
    assert sentence(read_request(site, spec, None, None, None).formula) == words
