from collections.abc import Sequence

from numpy import ndarray as Array
from scipy.sparse import csr_matrix

from feasibn_ros.control.local.rollouts import Primitives, Steering
from feasibn_ros.control.reference_path import ReferencePath
from feasibn_ros.fleet.claims import Claims
from feasibn_ros.fleet.floor_graph import Errand, FloorGraph
from feasibn_ros.geometry.occupancy import OccupancyGrid
from feasibn_ros.geometry.raster import Raster
from feasibn_ros.perception.base_bank import Bank
from feasibn_ros.perception.estimate import ErrorGrowth
from feasibn_ros.perception.obstacle_layer import LayerPoints, Upkeep
from feasibn_ros.perception.scan import Beams, Tolerances
from feasibn_ros.perception.scan_matcher import Matching
from feasibn_ros.perception.tracks import Comparison, Walkers
from feasibn_ros.planning.roadmap import Roadmap, Tariff
from feasibn_ros.safety.sensed import StoppingRule

# Geometry

def polygon_gaps(edges: Array, points: Array) -> Array:
    """(n,): from (2, n) points to the polygon with that (5, k) edge table. Negative inside."""

def outline_gaps(edges: Array, poses: Array, points: Array) -> Array:
    """(n, k): from that polygon at each of (3, n) poses to (2, n or 1, k) points."""

def points_in_box(given: Array, flat: Sequence[Array], center: Array, reach: float) -> Array:
    """Of (axes, n) points and then some arrays of complex ones, those that are within `reach` along each axis."""

def bounding_tree(low: Array, high: Array) -> tuple[Array, Array]:
    """For items with those (axes, n) bounds: the order to keep them in, and the boxes that the searches need."""

def point_distances(points: Array, boxes: Array, queries: Array, reach: float) -> Array:
    """From each of (axes, n) queries to the nearest point; infinite beyond `reach`."""

def outline_distances(points: Array, boxes: Array, edges: Array, poses: Array, reach: float) -> Array:
    """From a polygon at each pose to the nearest point, signed, and at most `reach`."""

def nearest_edges(edges: Array, boxes: Array, points: Array) -> tuple[Array, Array]:
    """The index of each (2, n) point's nearest edge, and its distance."""

def cast_rays(edges: Array, boxes: Array, origins: Array | complex, directions: Array, reach: float) -> Array:
    """How far each complex ray goes before it enters a region; infinite beyond `reach`."""

def blocked_at(grid: OccupancyGrid, blocked: Array, points: Array) -> Array:
    """The cell at each (2, n) point, of an array with a border of one cell round the grid."""

def field_distances(rasters: Sequence[Raster], points: Array) -> Array:
    """From (2, n) points to the nearest wall of any of the maps."""

def revise_links(roadmap: Roadmap, points: Array, nodes: Array, changed: Array) -> tuple[Array, Array, Array]:
    """Its `links` and `lengths` once some nodes have changed, and which of those may be pinched between their ends."""

def prices(value: Array, drawn: Array, sensed: Array, tariff: Tariff) -> Array:
    """Of a metre, at points with that Clearance."""

def settle_nodes(
    out: csr_matrix, back: csr_matrix, costs: Array, following: Array, frontier: Array, count: int
) -> tuple[Array, Array, Array]:
    """Dijkstra's search over the links of both graphs, for so many more nodes. Returns the last three, moved on."""

# Scans

def match_scan(rasters: Sequence[Raster], robot: complex, beams: Beams, prior: Array, settings: Matching) -> Array:
    """The shift and the turn about the robot that lay the beams' ends on the walls, by Gauss-Newton from the prior."""

def update_layer(
    layer: LayerPoints, misses: Array, sweep: Beams, beams: Array, mapped: Array, robot: complex, upkeep: Upkeep
) -> tuple[Array, Array, Array, Array]:
    """The layer's fields, less so much evidence for each point, and with the ends of those beams.

    There is one point in each square, in the order of the squares. Fresh ones stand at their mean, and take over the
    evidence of one that is kept there.
    """

def beam_ends(origins: Array, angles: Array, depths: Array) -> tuple[Array, Array]:
    """The `directions` and `ends` of Beams."""

def segment_beams(
    angles: Array, depths: Array, hits: Array, edge: float, widest_gap: float
) -> tuple[Array, Array, Array, Array]:
    """The `covered`, `solid`, `body_beams` and `stands_out` of Beams."""

def seen_beyond(beams: Beams, points: Array, nearest: float) -> Array:
    """How far past each point the laser sees. A beam that is no longer than `nearest` sees nothing."""

def shows(beams: Beams, points: Array, tolerances: Tolerances) -> Array:
    """Whether some return is at each point."""

def passes_through(
    beams: Beams, points: Array, widths: Array | float, firm: Array | bool, tolerances: Tolerances, beam_reach: float
) -> Array:
    """As `Beams.passes_through`."""

def compare_scans(beams: Beams, points: Array, earlier: Sequence[Beams], settings: Comparison) -> tuple[Array, Array]:
    """Which of a sweep's points all the earlier ones show too, and which show motion.

    That is a point where one of them saw free space, or just behind a return of the middle one that has gone.
    """

# Motion

def mix_commands(pending: Sequence[Array], later: Array, shares: Array) -> Array:
    """(inputs, n, steps), from (steps, commands) shares of (inputs, n or 1) commands and then (inputs, n, k) more."""

def unicycle_steps(x: Array, inputs: Array, seconds: Array | float) -> Array:
    """(4, n), after holding each of (2, n, steps) inputs. Gauss's three-point rule integrates the position."""

def unicycle_sweep(x: Array, inputs: Array, period: float) -> Array:
    """(4, n, steps + 1), under (2, n, steps) inputs, by the midpoint rule."""

def wind_down(left: Array, rates: Array, dt: float, longest: float) -> tuple[Array, Array]:
    """(quantities, motions, ticks): the value after each tick and the slope in it, until a tick after all are 0.

    `rates` are (quantities, 2): at which each falls to 0, and at which it rises to it.
    """

def strides(places: Array, headings: Array, swing: float) -> Array:
    """For (axes, motions, samples) places: the most that the body moves in the step before or after each sample."""

def sags(distances: Array, strides: Array) -> Array:
    """How much nearer a point can be to a chord of each length than to both its ends, which keep each distance."""

def leading_edges(
    places: Array, velocities: Array, noses: Array | float, flank: float, beside: float, standing: float
) -> tuple[Array, Array]:
    """Which (motions, samples) move faster than `standing`, and for those, (3, n) points at the nose and to its sides.

    The sides count only once the motion has come `beside` metres.
    """

def holonomic_errors(
    places: Array, error: Array, speed_error: Array, gain_error: float, period: float, coasts: bool
) -> Array:
    """(motions, samples): a tube's `error`, for a robot with no heading."""

def unicycle_errors(
    places: Array,
    headings: Array,
    error: Array,
    heading_error: Array,
    surplus: Array | float,
    gain_error: float,
    period: float,
    swing: float,
) -> tuple[Array, Array, Array]:
    """A unicycle tube's `error` and `slip`, and the distance driven."""

def grow_errors(change: Array, spread: Array, drift: Array, growth: ErrorGrowth, seconds: float) -> tuple[Array, Array]:
    """The (states, runs) spread and drift of an estimate, after a prediction that made that `change`."""

def blend(
    measured: Array, surprise: Array, spread: Array, drift: Array, noise: Array, sigmas: float
) -> tuple[Array, Array, Array]:
    """The state, spread and drift after a measurement. One that they cannot explain is taken as it stands."""

def follow_commands(
    bank: Bank, commands: Array, limited: Array, lagged: Array, dt: float
) -> tuple[Array, Array, Array]:
    """Each base's step in a tick, and then its velocity after the limit on its change, and after the lag."""

def fit_gains(squares: Array, products: Array, least_gain: float, most_gain: float) -> tuple[Array, Array, Array]:
    """Each base's gain by least squares, its misfit with that, and its misfit with one of `least_gain` or more."""

# Control

def least_norm(normals: Array, demands: Array) -> tuple[Array, Array, Array]:
    """For each run of (unknowns, runs, rows): the optimum, its basis padded with -1, and whether there is one."""

def roll_out(
    path: ReferencePath,
    settings: Steering,
    primitives: Primitives,
    x: Array,
    previous: Array,
    ahead: Array,
    cap: float,
    rule: StoppingRule | None,
) -> tuple[Array, Array, Array, Array, Array]:
    """The `x`, `speeds`, `progress`, `inputs` and `directions` of Trajectories. A step that the rule forbids brakes."""

def times_to_go(
    path: ReferencePath, x: Array, progress: Array, turn_rate: float, straying: float, at_the_end: float
) -> Array:
    """(motions, samples): the seconds from each sample to the path's end, with those to rejoin it and to face it."""

def encounters(
    people: Walkers, x: Array, velocities: Array, seconds: Array, edges: Array | None, radius: float
) -> tuple[Array, Array]:
    """(n, people): from the body in (states, n) `x` to each one's centre, and the speed at which it makes for them."""

def touch_risks(
    people: Walkers, x: Array, seconds: Array, weights: Array, doubts: Array, contact: float, room: float
) -> tuple[Array, Array]:
    """For each motion, summed over people: the greatest weighted chance of a touch, and the weighted lack of room."""

def crowd_density(people: Walkers, points: Array, seconds: Array, reach: float) -> Array:
    """At each complex point and its time: the sum over people of a triweight kernel that is 1 at its peak."""

def track_distances(people: Walkers, points: Array, swing: float) -> Array:
    """(points, people): distances in which what lies along a person's way counts less."""

# Traffic

def claims_met(claims: Claims, places: Array, times: Array) -> Array:
    """For each complex place, the index of the first claim that covers it at its time, or -1."""

def search_in_time(graph: FloorGraph, claims: Claims, errand: Errand) -> tuple[Array, Array]:
    """The nodes of a way round the claims, and the time at each. One that is repeated is waited at.

    It ends where the robot may stay: at a goal, or as near to one as was found. It is empty if there is no such place.
    """
