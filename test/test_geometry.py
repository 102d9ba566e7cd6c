import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Outline
from PIL import Image
from scipy.spatial import cKDTree

from feasibn_ros import InputError
from feasibn_ros.geometry import contacts
from feasibn_ros.geometry.nav2_map import read_map
from feasibn_ros.geometry.occupancy import FREE, OCCUPIED, UNKNOWN
from feasibn_ros.geometry.shapes import Map, Polygon, Superellipse

from support import SHARED, needs_shared

POINTS = np.random.default_rng(0).uniform(-4, 4, (2, 3000))
U_SHAPE = np.array([[0, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3]], dtype=float).T
TRIANGLE = np.array([[0, 0], [0.3, 3], [2, -1]], dtype=float).T
METADATA = {
    "image": "map.png",
    "resolution": 0.5,
    "origin": [0, 0, 0],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}
L_SHAPE = np.array([[0, 254, 254, 254], [0, 254, 254, 254], [0, 0, 254, 205]], dtype=np.uint8)


def write_map(folder, pixels=L_SHAPE, **changes):
    Image.fromarray(pixels).save(folder / "map.png")
    (folder / "map.yaml").write_text("".join(f"{key}: {value}\n" for key, value in (METADATA | changes).items()))
    return folder / "map.yaml"


def sampled_depth(boundary):
    """The signed distance from POINTS to a finely sampled closed curve."""
    return cKDTree(boundary.T).query(POINTS.T)[0] * np.where(Outline(boundary.T).contains_points(POINTS.T), 1, -1)


@pytest.mark.parametrize("vertices", [U_SHAPE, U_SHAPE[:, ::-1], TRIANGLE])
@pytest.mark.parametrize("inside", [True, False])
def test_polygons_give_the_signed_distance(vertices, inside):
    boundary = np.hstack(
        [np.linspace(a, b, 3000).T for a, b in zip(vertices.T, np.roll(vertices.T, -1, 0), strict=True)]
    )
    assert Polygon(vertices).value(POINTS, inside) == pytest.approx(
        sampled_depth(boundary) * (1 if inside else -1), abs=1e-3
    )


@pytest.mark.parametrize("exponent", [1, 2, 4, 20])
def test_a_superellipse_is_understated_a_little_on_both_sides(exponent):
    angles = np.linspace(0, 2 * np.pi, 20001)
    rays = np.array([np.cos(angles), np.sin(angles)])
    depth = sampled_depth([[2], [0.7]] * rays / (np.abs(rays) ** exponent).sum(0) ** (1 / exponent))
    shape = Superellipse(np.zeros(2), np.array([2, 0.7]), exponent)
    for understatement in (depth - shape.value(POINTS, True), -depth - shape.value(POINTS, False)):
        assert -5e-4 < understatement.min() <= understatement.max() < 0.03


def test_a_corridor_has_a_contact_for_each_wall():
    point = np.array([[1.4], [2.0]])
    table = Polygon(U_SHAPE).contacts_near(point, False, 1.1)
    assert sorted(contacts.value(table, point[:, :, None])[0]) == pytest.approx([0.4, 0.6, 1.0])


def test_the_first_row_of_the_image_is_the_top(tmp_path):
    grid = read_map(write_map(tmp_path))
    assert grid.cells[0].tolist() == [OCCUPIED, OCCUPIED, FREE, UNKNOWN]
    probes = np.array([[0.75, 0.25], [0.75, 1.25], [1.75, 0.25], [1.75, 1.6]]).T
    assert Map(grid).contains(probes).tolist() == [True, False, True, True]


def test_a_rotated_origin_turns_the_map_about_its_corner(tmp_path):
    walls = Map(read_map(write_map(tmp_path, origin=[10, 20, np.pi / 2])))
    # The image's x now points north, and its y west.
    assert walls.value(np.array([[10 - 0.2, 10 - 1.2], [20.75, 20.7]]), False) == pytest.approx([-0.25, 0.2])


def test_the_distance_to_a_map_is_that_to_its_nearest_cell(tmp_path):
    pixels = np.where(np.random.default_rng(1).random((40, 50)) < 0.1, 0, 254).astype(np.uint8)
    walls = Map(read_map(write_map(tmp_path, pixels, resolution=0.2, origin=[-5, -4, 0])))
    rows, columns = np.nonzero(np.pad(pixels[::-1] == 0, 1, constant_values=True))
    centers = np.array([columns - 0.5, rows - 0.5]) * 0.2 + [[-5], [-4]]
    nearest = np.hypot(*np.maximum(np.abs(POINTS[:, :, None] - centers[:, None]) - 0.1, 0)).min(axis=1)
    assert np.maximum(walls.value(POINTS, False), 0) == pytest.approx(nearest, abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"negate": "true"}, [FREE, OCCUPIED, UNKNOWN, OCCUPIED]),
        ({"mode": "Scale"}, [OCCUPIED, FREE, 67, 0]),
        ({"mode": "RAW"}, [FREE, UNKNOWN, UNKNOWN, UNKNOWN]),
        ({"free_thresh": 0.25}, [OCCUPIED, FREE, UNKNOWN, FREE]),
    ],
)
def test_modes_and_thresholds(tmp_path, caplog, changes, expected):
    assert read_map(write_map(tmp_path, np.uint8([[0, 254, 127, 205]]), **changes)).cells[0].tolist() == expected
    assert ("load as free" in caplog.text) == (expected[3] == FREE)


def test_transparent_pixels_are_unknown(tmp_path):
    assert read_map(write_map(tmp_path, np.uint8([[[255] * 4, [255, 255, 255, 0]]]))).cells.tolist() == [
        [FREE, UNKNOWN]
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"image": "gone.pgm"}, "map.yaml:1: image: no such file"),
        ({"image": "cut.pgm"}, "map.yaml:1: image: .*cut.pgm is truncated"),
        ({"image": "huge.pgm"}, "limit of 36000000 pixels"),
        ({"origin": "[nan, 0, 0]"}, "map.yaml:3: origin: expected a finite"),
    ],
)
def test_errors_name_the_file_and_the_key(tmp_path, changes, message):
    (tmp_path / "cut.pgm").write_bytes(b"P5\n# cut short\n10 10\n255\n" + bytes(30))
    (tmp_path / "huge.pgm").write_bytes(b"P5\n90000 90000\n255\n")
    with pytest.raises(InputError, match=message):
        read_map(write_map(tmp_path, **changes))


@given(st.integers(0, 30), st.binary(max_size=4))
def test_any_damage_to_an_image_gives_a_map_or_our_error(tmp_path, at, junk):
    data = b"P5\n4 3\n255\n" + L_SHAPE.tobytes()
    (tmp_path / "map.pgm").write_bytes(data[:at] + junk + data[at + 1 :])
    with contextlib.suppress(InputError):
        assert (read_map(write_map(tmp_path, image="map.pgm")).cells == FREE).any()


@needs_shared
@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("tb3_sandbox", [870, 7903, 138683]),
        ("depot", [5947, 179481, 0]),
        ("warehouse", [30951, 1422292, 230801]),
        ("maze", [10650, 313351, 124229]),
    ],
)
def test_public_maps_load_with_their_cell_counts(name, counts):
    cells = read_map(SHARED / "maps" / f"{name}.yaml").cells
    assert [(cells == kind).sum() for kind in (OCCUPIED, FREE, UNKNOWN)] == counts
