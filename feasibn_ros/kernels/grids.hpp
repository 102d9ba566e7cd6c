// Lookups in occupancy grids and their distance fields.
#pragma once

#include "array.hpp"

namespace kernels {

// Where a grid lies, from the `origin` and `resolution` of an OccupancyGrid.
class Placement {
public:
    const double resolution;

    explicit Placement(Object grid) : resolution(number_of(grid, "resolution")) {
        const Reals origin = array_of<double>(grid, "origin", {3});
        corner = {origin(0), origin(1)};
        axis = unit(origin(2));
    }

    // In (column, row) units.
    Point cell_of(Point point) const { return in_frame(point - corner, axis) / resolution; }

private:
    Point corner, axis;
};

inline py::object blocked_at(Object grid, Object blocked_, Object points_) {
    const Placement placement(grid);
    const Flags blocked(blocked_, "blocked", {ANY, ANY});
    require(blocked.size(0) && blocked.size(1), "a grid needs a cell");
    const Reals points(points_, "points", {2, ANY});
    const Flags found({points.size(1)});
    for (Index i = 0; i < found.size(); ++i) {
        const Point cell = placement.cell_of({points(0, i), points(1, i)}) + Point(1, 1);
        found(i) = blocked(index_at(cell.imag(), blocked.size(0) - 1), index_at(cell.real(), blocked.size(1) - 1));
    }
    return found.release();
}

class DistanceField {
public:
    explicit DistanceField(Object raster)
        : placement(attribute_of(raster, "grid")),
          distances(array_of<float>(raster, "distances", {ANY, ANY})),
          walled(number_of(raster, "walled")) {
        require(distances.size(0) > 1 && distances.size(1) > 1, "a distance field needs the four corners of a cell");
    }

    double operator()(Point point) const {
        const Point wanted = placement.cell_of(point);
        const Point cell(clip(wanted.real(), 0, distances.size(0) - 1), clip(wanted.imag(), 0, distances.size(1) - 1));
        const Index column = index_at(cell.real(), distances.size(0) - 2);
        const Index row = index_at(cell.imag(), distances.size(1) - 2);
        const double across = cell.real() - column, up = cell.imag() - row;
        const double below = distances(column, row) * (1 - across) + distances(column + 1, row) * across;
        const double above = distances(column, row + 1) * (1 - across) + distances(column + 1, row + 1) * across;
        const double distance = below + (above - below) * up;
        return walled ? distance : length({distance, length(wanted - cell) * placement.resolution});
    }

private:
    const Placement placement;
    const Array<float> distances;  // (columns, rows)
    const bool walled;
};

// The distance to the nearest wall of several maps.
class Walls {
public:
    explicit Walls(Object rasters) {
        for (const Object raster : rasters) fields.emplace_back(raster);
    }

    double operator()(Point point) const {
        double nearest = INF;
        for (const DistanceField& field : fields) nearest = least(nearest, field(point));
        return nearest;
    }

private:
    std::vector<DistanceField> fields;
};

inline py::object field_distances(Object rasters, Object points_) {
    const Walls walls(rasters);
    const Reals points(points_, "points", {2, ANY}), distances({points.size(1)});
    for (Index i = 0; i < distances.size(); ++i) distances(i) = walls({points(0, i), points(1, i)});
    return distances.release();
}

// Solves three symmetric equations that are positive definite, in place.
inline void solve(double (&rows)[3][4]) {
    for (Index i = 0; i < 3; ++i) {
        for (Index k = 3; k >= i; --k) rows[i][k] /= rows[i][i];
        for (Index j = 0; j < 3; ++j) {
            for (Index k = 3; k >= i && j != i; --k) rows[j][k] -= rows[j][i] * rows[i][k];
        }
    }
}

inline py::object match_scan(Object rasters, Point robot, Object beams, Object prior_, Object settings) {
    constexpr double SHARP = 0.9;  // the least slope of the field at which one wall alone is nearest
    const Walls walls(rasters);
    const Points ends = array_of<Point>(beams, "ends", {ANY});
    const Points directions = array_of<Point>(beams, "directions", {ends.size()});
    const Reals depths = array_of<double>(beams, "depths", {ends.size()});
    const Flags solid = array_of<bool>(beams, "solid", {ends.size()});
    const Reals prior(prior_, "prior", {3}), pose({3});
    const Reals spread = array_of<double>(settings, "spread", {3}), most = array_of<double>(settings, "most", {3});
    const double step_back = number_of(settings, "step_back"), probe = number_of(settings, "probe");
    const double map_error = number_of(settings, "map_error"), independent = number_of(settings, "independent");
    std::vector<Index> usable;
    for (Index i = 0; i < ends.size(); ++i) {
        if (solid(i) && depths(i) > step_back) usable.push_back(i);
    }
    const size_t stride = 1 + index_at(usable.size() / number_of(settings, "beams"), ends.size());
    std::copy_n(&prior(0), 3, &pose(0));
    for (Index left = index_at(number_of(settings, "iterations"), 100); left > 0; --left) {
        const Point turn = unit(pose(2));
        double rows[3][4] = {}, used = 0;  // JᵀWJ, and then JᵀWr
        for (size_t k = 0; k < usable.size(); k += stride) {
            const Index i = usable[k];
            const Point arm = (ends(i) - robot) * turn, back = step_back * directions(i) * turn;
            const Point at = robot + Point(pose(0), pose(1)) + arm - back;
            const double east = walls(at + probe), west = walls(at - probe);
            const double north = walls(at + Point(0, probe)), south = walls(at - Point(0, probe));
            const Point normal = Point(east - west, north - south) / (2 * probe);
            const double miss = (east + west + north + south) / 4 + dot(back, normal);
            const bool is_free = east > 0 && west > 0 && north > 0 && south > 0;
            if (!(is_free && length(normal) > SHARP && std::abs(miss) < most(0) + step_back)) continue;
            const double weight = 1 / (square(map_error) + square(miss));
            const double terms[4] = {normal.real(), normal.imag(), cross(arm, normal), miss};
            for (Index row = 0; row < 3; ++row) {
                for (Index column = 0; column < 4; ++column) rows[row][column] += weight * terms[row] * terms[column];
            }
            ++used;
        }
        for (Index row = 0; row < 3; ++row) {
            for (double& value : rows[row]) value *= least(1, independent / std::max(used, 1.0));
            rows[row][row] += 1 / square(spread(row));
            rows[row][3] += (pose(row) - prior(row)) / square(spread(row));
        }
        solve(rows);
        for (Index row = 0; row < 3; ++row) pose(row) = clip(pose(row) - rows[row][3], -most(row), most(row));
    }
    return pose.release();
}

inline py::tuple revise_links(Object roadmap, Object points_, Object nodes_, Object changed_) {
    const Reals points(points_, "points", {ANY, ANY}), nodes(nodes_, "nodes", {3, points.size(1)});
    const Flags changed(changed_, "changed", {points.size(1)});
    const py::tuple ends = attribute_of(roadmap, "ends");
    const Array<std::int32_t> first(ends[0], "ends", {ANY}), second(ends[1], "ends", {first.size()});
    const auto old_links = array_of<float>(roadmap, "links", {3, first.size()});
    const auto old_lengths = array_of<float>(roadmap, "lengths", {first.size()});
    const Array<float> links({3, first.size()}), lengths({first.size()});
    const Flags pinched({first.size()});
    const auto single = [](double value) { return float(std::abs(value) > 1e30 ? value * INF : value); };
    for (Index i = 0; i < first.size(); ++i) {
        const Index a = first(i), b = second(i);
        require(std::min(a, b) >= 0 && std::max(a, b) < changed.size(), "a link joins two of the nodes");
        const bool is_changed = changed(a) || changed(b);
        double squared = 0;
        for (Index axis = 0; is_changed && axis < points.size(0); ++axis) squared += square(points(axis, a) - points(axis, b));
        lengths(i) = is_changed ? single(std::sqrt(squared)) : old_lengths(i);
        for (Index k = 0; k < 3; ++k) links(k, i) = is_changed ? single(least(nodes(k, a), nodes(k, b))) : old_links(k, i);
        const double room = least(links(1, i), links(2, i));
        pinched(i) = is_changed && room >= 0 && room < lengths(i) / 2;
    }
    return released(links, lengths, pinched);
}

}  // namespace kernels
