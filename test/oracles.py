"""For each kernel, drawn arguments and the result of a plain version. A case is named after its kernel."""

import cmath
import math
from types import SimpleNamespace as Record

import numpy as np
from scipy import ndimage, optimize, sparse
from scipy.integrate import solve_ivp
from scipy.sparse import csgraph

from feasibn_ros import kernels

CASES = {}
NOTCHED = np.array([-0.4 - 0.3j, 0.5 - 0.3j, 0.1 + 0j, 0.5 + 0.3j, -0.4 + 0.3j])


def case(function):
    CASES[function.__name__] = function
    return function


def scattered(rng, *shape, size=2.0):
    return size * (rng.uniform(-1, 1, shape) + 1j * rng.uniform(-1, 1, shape))


def plane(points):
    return np.array([points.real, points.imag])


def table(starts, ends):
    return np.vstack([plane(starts), plane((ends - starts) / abs(ends - starts)), abs(ends - starts)])


def to_segments(points, starts, ends):
    local = (points[..., None] - starts) / (ends - starts)
    return abs((local - local.real.clip(0, 1)) * (ends - starts))


def to_notched(points):
    winding = np.angle((np.roll(NOTCHED, -1) - points[..., None]) / (NOTCHED - points[..., None])).sum(axis=-1)
    return to_segments(points, NOTCHED, np.roll(NOTCHED, -1)).min(axis=-1) * np.where(abs(winding) > 3, -1, 1)


def in_body_frame(points, poses):
    return (points - (poses[0] + 1j * poses[1])[:, None]) * np.exp(-1j * poses[2])[:, None]


def tree_of(items, low, high):
    order, boxes = kernels.bounding_tree(low, high)
    return items[:, order], boxes


def segments(rng):
    starts = scattered(rng, 70)
    ends = starts + scattered(rng, 70, size=0.4)
    edges, boxes = tree_of(table(starts, ends), *np.sort([plane(starts), plane(ends)], axis=0))
    starts = edges[0] + 1j * edges[1]
    return edges, boxes, starts, starts + (edges[2] + 1j * edges[3]) * edges[4]


def sweep(rng, angles=None):
    """With surfaces, edges, lost returns and a blind sector."""
    angles = np.delete(np.linspace(0.01, 6.25, 90), np.s_[40:50]) if angles is None else angles
    depths = np.repeat(rng.uniform(0.3, 3, 20), 4) + rng.normal(0, 0.02, 80) + (rng.random(80) < 0.1)
    origins, directions = np.full(80, 0.1 + 0.2j), np.exp(1j * angles)
    covered, hits = (angles - np.roll(angles, 1)) % (2 * np.pi) < 0.2, rng.random(80) < 0.8
    found = {"angles": angles, "depths": depths, "origins": origins, "directions": directions, "covered": covered}
    ends, presumed = origins + depths * directions, ~hits & (rng.random(80) < 0.7)
    return Record(**found, ends=ends, hits=hits, presumed=presumed, spacing=0.07, min_range=0.2)


def sight(beams, points):
    after = np.searchsorted(beams.angles, np.angle(points - beams.origins[0]) % (2 * np.pi)) % len(beams.angles)
    return abs(points - beams.origins[0]), np.array([after - 1, after]), beams.covered[after]


OUTLINE = table(NOTCHED, np.roll(NOTCHED, -1))
TOLERANCES = Record(range=0.05, position=0.01, heading=0.02)


@case
def polygon_gaps(rng):
    points = scattered(rng, 200, size=0.7)
    return (OUTLINE, plane(points)), to_notched(points)


@case
def outline_gaps(rng):
    poses, points = rng.normal(size=(3, 20)), scattered(rng, 20, 9)
    return (OUTLINE, poses, plane(points)), to_notched(in_body_frame(points, poses))


@case
def points_in_box(rng):
    given, first, second = scattered(rng, 3, 30)
    points = plane(np.r_[given, first, second])
    return (plane(given), [first, second], np.array([0.5, 0.5]), 1.0), points[:, abs(points - 0.5).max(axis=0) < 1]


@case
def bounding_tree(rng):
    low = rng.normal(size=(3, 1))
    return (low, low + 1), ([0], np.array([[low[:, 0], low[:, 0] + 1]]))  # The searches below test larger ones.


@case
def point_distances(rng):
    points, queries = rng.normal(size=(2, rng.integers(2, 4), 300))
    nearest = np.linalg.norm(points[:, None] - queries[..., None], axis=0).min(axis=1)
    return (*tree_of(points, points, points), queries, 0.3), np.where(nearest < 0.3, nearest, np.inf)


@case
def outline_distances(rng):
    points, poses = scattered(rng, 60, size=3), 2 * rng.normal(size=(3, 100))
    gaps = to_notched(in_body_frame(points, poses)).min(axis=1)
    return (*tree_of(*[plane(points)] * 3), OUTLINE, poses, 0.5), np.minimum(gaps, 0.5)


@case
def nearest_edges(rng):
    (edges, boxes, starts, ends), points = segments(rng), scattered(rng, 100, size=4)
    distances = to_segments(points, starts, ends)
    return (edges, boxes, plane(points)), (distances.argmin(axis=1), distances.min(axis=1))


@case
def cast_rays(rng):
    (edges, boxes, starts, ends), origins, rays = segments(rng), scattered(rng, 99), np.exp(7j * rng.random(99))
    first, last = ((it - origins[:, None]) / rays[:, None] for it in (starts, ends))
    ranges = first.real + (last - first).real * first.imag / (first - last).imag
    enters = (first.imag > 0) & (last.imag < 0) & (ranges > 0) & (ranges < 2)
    return (edges, boxes, origins, rays, 2.0), np.where(enters, ranges, np.inf).min(axis=1)


def grid_and_cells(rng):
    grid, points = Record(origin=np.array([-1.0, -2.0, 0.4]), resolution=0.25), scattered(rng, 200, size=3)
    return grid, plane(points), plane((points + 1 + 2j) * cmath.rect(4, -0.4))


@case
def blocked_at(rng):
    (grid, points, cells), blocked = grid_and_cells(rng), rng.random((9, 12)) < 0.5
    column, row = np.floor(cells + 1).astype(int)
    return (grid, blocked, points), blocked[row.clip(0, 8), column.clip(0, 11)]


@case
def field_distances(rng):
    (grid, points, cells), field = grid_and_cells(rng), rng.random((12, 9)).astype(np.float32)
    inside = ndimage.map_coordinates(field.astype(float), cells, order=1, mode="nearest")
    beyond = np.hypot(*(cells - cells.clip(0, [[11], [8]]))) / 4
    return ([Record(grid=grid, distances=field, walled=False)], points), np.hypot(inside, beyond)


@case
def revise_links(rng):
    points, nodes, changed = rng.random((2, 30)), rng.normal(0.3, 0.3, (3, 30)), rng.random(30) < 0.3
    first, second = rng.integers(30, size=(2, 80), dtype=np.int32)
    old = Record(ends=(first, second), links=rng.random((3, 80), np.float32), lengths=rng.random(80, np.float32))
    some = changed[first] | changed[second]
    links = np.where(some, np.minimum(nodes[:, first], nodes[:, second]), old.links)
    lengths, room = np.where(some, np.hypot(*(points[:, first] - points[:, second])), old.lengths), links[1:].min(0)
    return (old, points, nodes, changed), (links, lengths, some & (room >= 0) & (room < lengths / 2))


@case
def prices(rng):
    value, drawn, sensed = rng.normal(0.1, 0.2, (3, 60))
    tariff = Record(
        least=0.1, ample=0.3, comfort=0.2, sensed=10.0, drawn=50.0, inside=99.0, lost_robustness=7.0, cramped=3.0
    )
    lost, narrow, cramped = (1 - np.array([value / 0.1, value / 0.3, np.minimum(drawn, sensed) / 0.2])).clip(0, 1)
    closed = np.where(drawn < 0, np.where(value <= 0, 149, 50), 0) + np.where(sensed < 0, 10, 0)
    return (value, drawn, sensed, tariff), 1 + 7 * lost + narrow**2 + 3 * cramped**2 + closed


@case
def match_scan(rng):
    """In a square room, with next to no prior, it finds the very error that was put in."""
    steps = np.minimum(np.arange(81), np.arange(81)[::-1]) * np.float32(0.05)
    grid = Record(origin=np.array([-2.0, -2.0, 0.0]), resolution=0.05)
    room = Record(grid=grid, distances=np.minimum.outer(steps, steps).astype(np.float32), walled=True)
    rays, error = np.exp(1j * (np.pi / 2 * (np.arange(40) // 2) + rng.uniform(-0.6, 0.6, 40))), rng.normal(0, 0.02, 3)
    ends = (2 * rays / abs(plane(rays)).max(axis=0) - complex(*error[:2])) * cmath.rect(1, -error[2])
    tuning = {"step_back": 0.15, "probe": 0.03, "map_error": 0.03, "independent": 20, "iterations": 6}
    settings = Record(spread=np.full(3, 1e3), most=np.ones(3), beams=30, **tuning)
    solid = np.arange(40) != 2
    beams = Record(ends=ends + 0.1 * ~solid, directions=rays * cmath.rect(1, -error[2]), depths=abs(ends), solid=solid)
    return ([room], 0j, beams, np.zeros(3), settings), error


@case
def update_layer(rng):
    def square(place):
        return math.floor(place.real / 0.5), math.floor(place.imag / 0.5)

    places = np.array([it for _, it in sorted({square(it): it for it in scattered(rng, 50)}.items())])
    evidence, misses, width, mapped = rng.random((4, len(places))) * [[3], [1], [1], [1]]
    beams, chosen, on_the_map = sweep(rng), np.arange(0, 80, 2), rng.random(40) < 0.5
    beams.body_beams, beams.stands_out, beams.too_near = rng.integers(1, 4, 80), *(rng.random((2, 80)) < 0.3)
    rows = zip(places, evidence - np.where(abs(places) < 0.6, 1, misses), width, mapped < 0.5, strict=True)
    rows = {square(it[0]): it for it in rows if it[1] > 0.2 and abs(it[0]) < (2 if it[3] else 9)}
    widths = np.where(beams.stands_out, (beams.body_beams - 1) * 0.07 * beams.depths, 1).clip(0.01, 0.3)
    wanted = {
        k: it
        for k, it in zip(chosen, on_the_map, strict=True)
        if not (beams.too_near[k] or (it and beams.depths[k] > 2))
    }
    for key in {square(beams.ends[k]) for k in wanted}:
        own = [k for k in wanted if square(beams.ends[k]) == key]
        rows[key] = beams.ends[own].mean(), min(1 + rows.get(key, (0, 0))[1], 3), widths[own[0]], wanted[own[0]]
    layer = Record(place=places, evidence=evidence, width=width, mapped=mapped < 0.5)
    upkeep = Record(
        cell=0.5, most_evidence=3.0, forgotten=0.2, least_width=0.01, most_width=0.3, mapped_reach=2.0, core=0.6
    )
    return (layer, misses, beams, chosen, on_the_map, 0j, upkeep), tuple(zip(*map(rows.get, sorted(rows)), strict=True))


@case
def beam_ends(rng):
    beams = sweep(rng)
    return (beams.origins, beams.angles, beams.depths), (beams.directions, beams.ends)


@case
def segment_beams(rng):
    beams = sweep(rng)
    before, after = beams.depths - np.roll(beams.depths, 1), np.roll(beams.depths, -1) - beams.depths
    solid = beams.hits & ~((np.minimum(abs(before), abs(after)) > 0.08) & (before * after > 0))
    labels = np.cumsum((abs(before) > 0.08) | ~beams.covered)
    labels %= labels[-1]
    stands_out = np.bincount(labels, before < -0.08) * np.bincount(labels, after > 0.08) > 0
    expected = beams.covered, solid, np.bincount(labels)[labels], stands_out[labels]
    return (beams.angles, beams.depths, beams.hits, 0.08, 0.2), expected


@case
def seen_beyond(rng):
    beams, points = sweep(rng), scattered(rng, 300)
    distance, sides, covered = sight(beams, points)
    return (beams, points, 0.6), (beams.depths * (beams.depths > 0.6))[sides].max(axis=0) * covered - distance


@case
def shows(rng):
    beams = sweep(rng)
    points = beams.ends + scattered(rng, 80, size=0.1)
    rays = points - beams.origins[0]
    offsets = (beams.ends[beams.hits] - points[:, None]) * (abs(rays) / rays)[:, None]
    sideways = 0.05 + 2 * np.hypot(0.01, 0.02 * abs(rays))[:, None]
    return (beams, points, TOLERANCES), ((abs(offsets.real) < 0.05) & (abs(offsets.imag) < sideways)).any(axis=1)


@case
def passes_through(rng):
    beams, points, widths, firm = sweep(rng), scattered(rng, 400), rng.uniform(0, 0.1, 400), rng.random(400) < 0.5
    distance, sides, covered = sight(beams, points)
    dropout = ~beams.hits & np.roll(beams.hits, 1) & np.roll(beams.hits, -1)
    beside = ((points - beams.origins[0]) / beams.directions[sides]).imag
    passed = covered & (beams.depths[sides].min(axis=0) > distance + 0.05) & ~dropout[sides].any(axis=0)
    passed &= (distance >= 0.25) & ~(firm & beams.presumed[sides].all(axis=0)) & (abs(beside).min(axis=0) < 0.05)
    blurred = np.hypot(widths, math.sqrt(2 * np.pi) * np.hypot(0.01, 0.02 * distance))
    chances = (widths / blurred * np.exp(-np.pi * (beside / blurred) ** 2)).sum(axis=0)
    dense = widths / (0.07 * distance) * (0.07 * distance < blurred)
    return (beams, points, widths, firm, TOLERANCES, 0.05), passed * np.maximum(chances, dense).clip(max=1)


@case
def compare_scans(rng):
    def was_free(beams, point):
        distance, (left, right), covered = sight(beams, point)
        more = min(math.ceil(max(0.03, 0.05 / max(distance, 0.2)) / 0.07), 10)
        return covered and beams.depths[np.arange(left - more, right + more + 1) % 80].min() > distance + 0.4

    def is_shown(beams, point):
        distance, sides, covered = sight(beams, point)
        return covered and abs(beams.depths[sides] - distance).min() < 0.4

    def has_left(point):
        behind = sight(middle, point)[1][1]
        gone = middle.ends[behind]
        return not is_shown(middle, point) and middle.hits[behind] and abs(gone - point) < 1 and was_free(latest, gone)

    latest, *earlier = (sweep(rng) for _ in range(4))
    middle = earlier[1]
    middle.ends *= cmath.rect(1, 1e-3)  # off the very direction of a beam
    points = latest.ends * cmath.rect(1, 0.02)
    still = [all(is_shown(old, it) for old in earlier) for it in points]
    moved = [has_left(it) or any(was_free(old, it) for old in earlier) for it in points]
    settings = Record(range_error=0.05, bearing_error=0.03, tolerance=0.4, stride=1.0, nearest=0.2)
    return (latest, points, earlier, settings), (still, moved)


def driven(x, u, seconds):
    def rates(_, x):
        return [x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), *u]

    return solve_ivp(rates, (0, seconds), x, rtol=1e-10, atol=1e-12).y[:, -1]


@case
def mix_commands(rng):
    shared, own, later, shares = rng.random((2, 1)), rng.random((2, 5)), rng.random((2, 5, 3)), rng.random((7, 5))
    return ([shared, own], later, shares), np.dstack([shared + 0 * own, own, later]) @ shares.T


@case
def unicycle_steps(rng):
    x, first, second = rng.normal(size=(5, 4)), *rng.normal(size=(2, 5, 2))
    ends = [driven(driven(x[k], first[k], 0.1), second[k], 0.05) for k in range(5)]
    return (x.T, np.dstack([first.T, second.T]), np.array([0.1, 0.05])), np.transpose(ends)


@case
def unicycle_sweep(rng):
    states, inputs = [rng.normal(size=4)], rng.normal(size=(2, 1, 6))
    for u in inputs[:, 0].T:
        states.append(driven(states[-1], u, 0.002))
    return (states[0][:, None], inputs, 0.002), np.transpose(states)[:, None]


@case
def wind_down(rng):
    left, both = rng.normal(size=(2, 4)), rng.uniform(0.5, 2, (2, 2))
    rates = np.where(left > 0, both[:, :1], both[:, 1:])
    elapsed = 0.1 * np.arange(math.ceil((abs(left) / rates).max() / 0.1) + 2)
    values = np.sign(left)[..., None] * (abs(left)[..., None] - rates[..., None] * elapsed).clip(0)
    return (left, both, 0.1, 60.0), (values[..., 1:], np.diff(values) / 0.1)


def motions(rng):
    """Places that come to rest, their headings, their moves and the lengths of those, and the bulge of a step."""
    places = np.pad(rng.normal(0, 0.1, (2, 3, 8)).cumsum(axis=2), [(0, 0), (0, 0), (0, 2)], "edge")
    moves = np.diff(places)
    bend = abs(np.diff(moves)).sum(axis=0).max(axis=1, keepdims=True) / 4
    return places, rng.normal(size=(3, 10)), moves, np.hypot(*moves), bend


def summed(steps):
    return np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0)])


@case
def strides(rng):
    places, headings, _, travel, _ = motions(rng)
    steps = np.pad(travel + 0.3 * abs(np.diff(headings)), [(0, 0), (1, 1)])
    return (places, headings, 0.3), np.maximum(steps[:, 1:], steps[:, :-1])


@case
def sags(rng):
    distances, chords = rng.uniform(0.5, 2, (3, 5)), rng.random((3, 5))
    return (distances, chords), distances * (1 - np.cos(np.arcsin(chords / 2 / distances)))


@case
def leading_edges(rng):
    places, velocities = scattered(rng, 3, 7), scattered(rng, 3, 7)
    moving, flank = abs(velocities) > 1, 0.2 * (abs(places - places[:, :1]) > 1.5)
    probes = [(places + velocities / abs(velocities) * (0.4 + side * flank))[moving] for side in (-1j, 0, 1j)]
    return (places, velocities, 0.4, 0.2, 1.5, 1.0), (moving, probes)


@case
def holonomic_errors(rng):
    (places, _, moves, travel, bend), first, speed = motions(rng), rng.random(3), rng.random(3)
    unsure = (0.1 * np.hypot(*(moves - moves[..., :1])) + 0.05 * speed[:, None]) * (travel > 0)
    return (places, first, speed, 0.1, 0.05, True), first[:, None] + bend + summed(unsure)


@case
def unicycle_errors(rng):
    (places, headings, _, travel, bend), (first, askew, surplus) = motions(rng), rng.random((3, 3, 1))
    turn = abs(np.diff(headings))
    heading_error = askew + 0.1 * summed(turn)
    slip = 2 * summed((0.1 * abs(travel - travel[:, :1]) + 0.05 * surplus) * (travel > 0))
    to_go = travel[:, ::-1].cumsum(axis=1)[:, ::-1]
    error = first + bend + summed(travel * heading_error[:, 1:] + np.minimum(slip[:, 1:], to_go) * turn)
    return (places, headings, first, askew, surplus, 0.1, 0.05, 0.3), (
        error + 0.3 * heading_error,
        slip,
        summed(travel),
    )


@case
def grow_errors(rng):
    (change, spread, drift), (gain, unmodelled, wander) = rng.random((3, 4, 5)), rng.random((3, 4))
    kinds = {"is_speed": np.arange(4) == 3, "is_heading": np.arange(4) == 2}
    growth = Record(gain_error=gain, unmodelled=unmodelled, wander=wander, askew=0.2, **kinds)
    wider, farther = spread.copy(), drift + gain[:, None] * change + 0.1 * unmodelled[:, None]
    for part, askew in ((wider, 0.0), (farther, 0.2)):
        part[:2] += 0.1 * part[3] + (part[2] + askew) * np.hypot(*change[:2])
    return (change, spread, drift, growth, 0.1), (np.hypot(wider, wander[:, None] * 0.1**0.5), farther)


@case
def blend(rng):
    (measured, surprise), (spread, drift), noise = rng.normal(0, 2, (2, 4, 20)), rng.random((2, 4, 20)), rng.random(4)
    doubt, column = spread + drift / 3, noise[:, None]
    trust = column**2 / (column**2 + doubt**2) * (abs(surprise) <= 3 * (doubt + column)).all(axis=0)
    expected = measured - trust * surprise, np.hypot(trust * spread, (1 - trust) * column), trust * drift
    return (measured, surprise, spread, drift, noise, 3.0), expected


@case
def follow_commands(rng):
    (band, alpha, kept, mean_kept, limited, lagged), commands = rng.random((6, 9)), rng.normal(size=4)
    bank = Record(shares=rng.random((9, 4)), band=band, alpha=20 * alpha, kept=kept, mean_kept=mean_kept)
    acting = (bank.shares * commands * (abs(commands) >= band[:, None])).sum(axis=1)
    change = (acting - limited).clip(-2 * alpha, 2 * alpha)
    driving = limited + change - change * abs(change) / (4 * alpha)
    expected = 0.1 * (driving + (lagged - driving) * mean_kept), limited + change, driving + (lagged - driving) * kept
    return (bank, commands, limited, lagged, 0.1), expected


@case
def fit_gains(rng):
    measured = rng.normal(size=30)
    series = np.vstack([rng.uniform(-1, 3, (8, 1)) * measured + rng.normal(size=(8, 30)), measured])
    gains = np.array([np.linalg.lstsq(it[:, None], measured, rcond=None)[0][0] for it in series[:-1]]).clip(0, 0.45)
    misfits = [((measured - it[:, None] * series[:-1]) ** 2).sum(axis=1) for it in (gains, gains.clip(0.3))]
    return ((series**2).sum(axis=1), series @ measured, 0.3, 0.45), (gains, *misfits)


@case
def least_norm(rng):
    """By non-negative least squares. test_qp.py has many more, against DAQP."""
    normals = rng.normal(size=(3, 1, 8))
    demands = 3 * rng.normal(size=3) @ normals[:, 0][None] - rng.random((1, 8))
    rows, target = np.vstack([normals[:, 0], demands]), np.array([0, 0, 0, 1.0])
    residual = rows @ optimize.nnls(rows, target)[0] - target
    return (normals, demands), (-residual[:3, None] / residual[3], None, [True])


def straight_path():
    along = np.linspace(0, 10, 101)
    arrays = {"points": along + 0j, "tangents": 1 + 0j * along, "limits": 1 + 0 * along, "times": 2 * along}
    return Record(**arrays, along=along, spacing=0.1, end=10.0, pace=0.8, cap=2.0, deceleration=1.0, progress=1.0)


@case
def roll_out(rng):
    """A unicycle holds two courses, and then pursues a path along the x axis. It brakes for a disc that comes."""
    limits = {"input_limits": np.array([[-2, -1.0], [2, 1]]), "speed_limits": np.array([0, 1.0])}
    tuning = {"step": 0.01, "response": 0.2, "lead": 0.4, "rejoin": 2.25, "least_rejoin": 0.15, "settling": 0.45}
    steering = Record(turns=True, order=2, track=0.0, alpha=np.inf, turn_braking=np.inf, **limits, **tuning)
    turn, pace, ahead = rng.normal(size=(2, 1)), rng.random((2, 1)), np.arange(60) * 0.01
    flags = {"own": np.array([True]), "keeps_path": np.array([False])}
    primitives = Record(turn=turn, pace=pace, until=np.array([[0.205], [0.405]]), **flags)
    start = np.array([1.0, *rng.normal(0, 0.3, 2), 0.5])
    disc = {
        "positions": 2.3 + 0j,
        "velocities": -0.6 + 0j,
        "courses": -0.2 + 0j,
        "radii": 0.6,
        "growths": 0.2,
        "cosines": 0.5,
    }
    rule = Record(**{key: np.array([it]) for key, it in disc.items()}, deceleration=1.0, reaction=0.05, standing=0.03)

    def is_forbidden(state, time):
        speed, way, seconds = state[3], cmath.rect(1, state[2]), state[3] * np.array([0, 0.5, 1])
        places = complex(*state[:2]) + way * (speed * (0.05 + seconds) - seconds**2 / 2)
        offsets = 2.3 - 0.6 * time - 0.2 * (0.05 + seconds) - places
        return ((abs(offsets) < 0.6 + 0.2 * (0.05 + seconds)) & (np.cos(np.angle(offsets / way)) > 0.5)).any()

    states, inputs = [start], []
    for time in ahead:
        x, y, heading, speed = states[-1]
        direction = 1 + complex(round(x, 1) - x, -y) / max(0.9 * speed, 0.15 + abs(y))
        course = int(time > 0.205)
        wanted = (start[2] + turn[course, 0], 0.8 * pace[course, 0]) if time < 0.405 else (cmath.phase(direction), 0.8)
        angle = math.remainder(wanted[0] - heading, 2 * np.pi)
        inputs.append(
            np.clip([angle / 0.4, (wanted[1] * max(math.cos(angle), 0) ** 2 - speed) / 0.2], [-2, -1], [2, 1])
        )
        if is_forbidden(driven(states[-1], inputs[-1], 0.01), time + 0.01):
            inputs[-1][1] = max(-speed / 0.2, -1)
        states.append(driven(states[-1], inputs[-1], 0.01))
    x = np.transpose(states[:-1])[:, None]
    expected = x, x[3], x[0], inputs[0][:, None], np.exp(1j * (start[2] + turn))
    return (straight_path(), steering, primitives, start[:, None], np.zeros((2, 1)), ahead, np.inf, rule), expected


@case
def times_to_go(rng):
    x = np.array([rng.integers(-20, 100, (3, 6)) / 10, *rng.normal(size=(2, 3, 6))])
    progress = x[0].clip(0)
    to_go, astray = 10 - progress, np.hypot(x[0] - progress, x[1])
    detour = np.maximum(0.6 * astray, np.hypot(to_go, astray) - to_go) + 0.4 * (progress - x[0])
    wanted = np.where(2 * astray > to_go + 0.3, 10 - x[0] - 1j * x[1], 1)
    turning = abs(np.angle(wanted * np.exp(-1j * x[2]))) / 4
    return (straight_path(), x, progress, 4.0, 0.6, 0.3), 2 * to_go + detour / 0.8 + turning


def crowd(rng):
    return Record(positions=scattered(rng, 5), velocities=scattered(rng, 5, size=1))


@case
def encounters(rng):
    people, x, velocities, seconds = crowd(rng), rng.normal(size=(4, 9)), scattered(rng, 9), rng.random(9)
    places = people.positions + people.velocities * seconds[:, None]
    offsets = places - (x[0] + 1j * x[1])[:, None]
    closing = (velocities[:, None] * offsets.conj()).real / abs(offsets)
    return (people, x, velocities, seconds, OUTLINE, 0.0), (to_notched(in_body_frame(places, x)), closing)


@case
def touch_risks(rng):
    people, places, seconds = crowd(rng), scattered(rng, 4, 7, size=0.3).cumsum(axis=1), np.arange(7) * 0.2
    weights, doubts = rng.random(6), rng.uniform(0.05, 0.2, 6)
    offsets = people.positions[:, None] + people.velocities[:, None] * seconds - places[:, None]
    first, last = offsets[..., :-1], offsets[..., 1:]
    gaps = to_segments(0j * first, first[..., None], last[..., None])[..., 0] - 0.5
    chances = weights / (1 + np.exp(gaps / doubts)) * (gaps <= 9 * doubts)
    crowding = (weights * (1 - gaps / 0.6).clip(0, 1) ** 2).sum(axis=(1, 2))
    return (people, plane(places), seconds, weights, doubts, 0.5, 0.6), (chances.max(axis=2).sum(axis=1), crowding)


@case
def crowd_density(rng):
    people, points, seconds = crowd(rng), scattered(rng, 20).reshape(4, 5), rng.uniform(0, 3, (4, 5))
    apart = abs(people.positions + people.velocities * seconds[..., None] - points[..., None])
    return (people, points, seconds, 2.5), (np.clip(1 - (apart / 2.5) ** 2, 0, 1) ** 3).sum(axis=-1)


@case
def track_distances(rng):
    people, points = crowd(rng), scattered(rng, 20)
    local = (points[:, None] - people.positions) * np.exp(-1j * np.angle(people.velocities))
    return (people, points, 0.4), np.hypot(local.real / (1 + 0.4 * abs(people.velocities)), local.imag)


def claims(rng, count):
    begins = rng.uniform(1, 12, count)
    return Record(places=scattered(rng, count), radii=rng.uniform(0.3, 0.9, count), begins=begins, ends=begins + 3)


@case
def settle_nodes(rng):
    """The second slice of a search. It ends where SciPy's does."""
    graph = sparse.csr_matrix(rng.random((30, 30)) * (rng.random((30, 30)) < 0.06))
    halves = [Record(indptr=it.indptr, indices=it.indices, data=it.data) for it in (graph, graph.T.tocsr())]
    begun = kernels.settle_nodes(*halves, np.append(0, np.full(29, np.inf)), np.full(30, -1), np.zeros(1, int), 7)
    costs, following = csgraph.dijkstra(graph, directed=False, indices=0, return_predecessors=True)
    return (*halves, *begun, 30), (costs, following.clip(min=-1), np.empty(0))


@case
def claims_met(rng):
    some, places, times = claims(rng, 40), scattered(rng, 99), rng.uniform(0, 12, (99, 1))
    met = (abs(places[:, None] - some.places) < some.radii) & (some.begins <= times) & (times <= some.ends)
    return (some, places, times[:, 0]), np.where(met.any(axis=1), met.argmax(axis=1), -1)


@case
def search_in_time(rng):
    """Along a lane, one node of which is claimed for a while. The robot waits where that is cheapest: at the start."""
    nodes, shut, until = np.arange(8), rng.integers(2, 7), int(rng.integers(9, 20))
    lane = np.array([nodes - 1, nodes + 1], dtype=np.int32).T.copy()
    graph = Record(points=nodes + 0j, neighbours=lane, paces=np.ones(8), wait_prices=1.0 + nodes)
    claim = Record(
        places=np.array([shut + 0j]), radii=np.array([0.5]), begins=np.zeros(1), ends=np.array([until - 0.5])
    )
    tuning = {"slot": 1.0, "turn_rate": 1.0, "run_up": 0.0, "in_the_way": 0.0, "greed": 1.0, "patience": 1000}
    errand = Record(start=0, heading=0.0, is_moving=False, to_go=7.0 - nodes, prices=np.ones(8), **tuning)
    way = np.append(np.zeros(until - shut), nodes)
    return (graph, claim, errand), (way, np.append(0, np.arange(1, len(way)) + 0.001))
