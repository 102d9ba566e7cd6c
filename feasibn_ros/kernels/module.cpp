// The bindings. _compiled.pyi says what each kernel takes and gives.
#include "beams.hpp"
#include "dijkstra.hpp"
#include "filters.hpp"
#include "grids.hpp"
#include "layer.hpp"
#include "motion.hpp"
#include "polygons.hpp"
#include "qp.hpp"
#include "rollouts.hpp"
#include "traffic.hpp"
#include "tree.hpp"
#include "walkers.hpp"

PYBIND11_MODULE(_compiled, module) {
    using namespace kernels;
    using namespace pybind11::literals;

    module.def("polygon_gaps", &polygon_gaps, "edges"_a, "points"_a);
    module.def("outline_gaps", &outline_gaps, "edges"_a, "poses"_a, "points"_a);
    module.def("points_in_box", &points_in_box, "given"_a, "flat"_a, "center"_a, "reach"_a);
    module.def("bounding_tree", &bounding_tree, "low"_a, "high"_a);
    module.def("point_distances", &point_distances, "points"_a, "boxes"_a, "queries"_a, "reach"_a);
    module.def("outline_distances", &outline_distances, "points"_a, "boxes"_a, "edges"_a, "poses"_a, "reach"_a);
    module.def("nearest_edges", &nearest_edges, "edges"_a, "boxes"_a, "points"_a);
    module.def("cast_rays", &cast_rays, "edges"_a, "boxes"_a, "origins"_a, "directions"_a, "reach"_a);
    module.def("blocked_at", &blocked_at, "grid"_a, "blocked"_a, "points"_a);
    module.def("field_distances", &field_distances, "rasters"_a, "points"_a);
    module.def("revise_links", &revise_links, "roadmap"_a, "points"_a, "nodes"_a, "changed"_a);
    module.def("prices", &prices, "value"_a, "drawn"_a, "sensed"_a, "tariff"_a);
    module.def("settle_nodes", &settle_nodes, "out"_a, "back"_a, "costs"_a, "following"_a, "frontier"_a, "count"_a);

    module.def("match_scan", &match_scan, "rasters"_a, "robot"_a, "beams"_a, "prior"_a, "settings"_a);
    module.def("update_layer", &update_layer, "layer"_a, "misses"_a, "sweep"_a, "beams"_a, "mapped"_a, "robot"_a,
               "upkeep"_a);
    module.def("beam_ends", &beam_ends, "origins"_a, "angles"_a, "depths"_a);
    module.def("segment_beams", &segment_beams, "angles"_a, "depths"_a, "hits"_a, "edge"_a, "widest_gap"_a);
    module.def("seen_beyond", &seen_beyond, "beams"_a, "points"_a, "nearest"_a);
    module.def("shows", &shows, "beams"_a, "points"_a, "tolerances"_a);
    module.def("passes_through", &passes_through, "beams"_a, "points"_a, "widths"_a, "firm"_a, "tolerances"_a,
               "beam_reach"_a);
    module.def("compare_scans", &compare_scans, "beams"_a, "points"_a, "earlier"_a, "settings"_a);

    module.def("mix_commands", &mix_commands, "pending"_a, "later"_a, "shares"_a);
    module.def("unicycle_steps", &unicycle_steps, "x"_a, "inputs"_a, "seconds"_a);
    module.def("unicycle_sweep", &unicycle_sweep, "x"_a, "inputs"_a, "period"_a);
    module.def("wind_down", &wind_down, "left"_a, "rates"_a, "dt"_a, "longest"_a);
    module.def("strides", &strides, "places"_a, "headings"_a, "swing"_a);
    module.def("sags", &sags, "distances"_a, "strides"_a);
    module.def("leading_edges", &leading_edges, "places"_a, "velocities"_a, "noses"_a, "flank"_a, "beside"_a,
               "standing"_a);
    module.def("holonomic_errors", &holonomic_errors, "places"_a, "error"_a, "speed_error"_a, "gain_error"_a,
               "period"_a, "coasts"_a);
    module.def("unicycle_errors", &unicycle_errors, "places"_a, "headings"_a, "error"_a, "heading_error"_a, "surplus"_a,
               "gain_error"_a, "period"_a, "swing"_a);
    module.def("grow_errors", &grow_errors, "change"_a, "spread"_a, "drift"_a, "growth"_a, "seconds"_a);
    module.def("blend", &blend, "measured"_a, "surprise"_a, "spread"_a, "drift"_a, "noise"_a, "sigmas"_a);
    module.def("follow_commands", &follow_commands, "bank"_a, "commands"_a, "limited"_a, "lagged"_a, "dt"_a);
    module.def("fit_gains", &fit_gains, "squares"_a, "products"_a, "least_gain"_a, "most_gain"_a);

    module.def("least_norm", &least_norm, "normals"_a, "demands"_a);
    module.def("roll_out", &roll_out, "path"_a, "settings"_a, "primitives"_a, "x"_a, "previous"_a, "ahead"_a, "cap"_a,
               "rule"_a);
    module.def("times_to_go", &times_to_go, "path"_a, "x"_a, "progress"_a, "turn_rate"_a, "straying"_a, "at_the_end"_a);
    module.def("encounters", &encounters, "people"_a, "x"_a, "velocities"_a, "seconds"_a, "edges"_a, "radius"_a);
    module.def("touch_risks", &touch_risks, "people"_a, "x"_a, "seconds"_a, "weights"_a, "doubts"_a, "contact"_a,
               "room"_a);
    module.def("crowd_density", &crowd_density, "people"_a, "points"_a, "seconds"_a, "reach"_a);
    module.def("track_distances", &track_distances, "people"_a, "points"_a, "swing"_a);

    module.def("claims_met", &claims_met, "claims"_a, "places"_a, "times"_a);
    module.def("search_in_time", &search_in_time, "graph"_a, "claims"_a, "errand"_a);
}
