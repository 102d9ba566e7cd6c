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
        : placement(py::getattr(raster, "grid")),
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

inline py::tuple scan_normal_equations(Object rasters, Point robot, Object arms_, Object directions_, Object pose_,
                                       double step_back, double probe, double map_error, double widest_miss) {
    constexpr double SHARP = 0.9;  // the least slope of the field at which one wall alone is nearest
    const Walls walls(rasters);
    const Points arms(arms_, "arms", {ANY}), directions(directions_, "directions", {arms.size()});
    const Reals pose(pose_, "correction", {3}), hessian({3, 3}), gradient({3});
    const Point turn = unit(pose(2));
    Index used = 0;
    for (Index i = 0; i < arms.size(); ++i) {
        const Point arm = arms(i) * turn, back = step_back * directions(i) * turn;
        const Point at = robot + Point(pose(0), pose(1)) + arm - back;
        const double east = walls(at + probe), west = walls(at - probe);
        const double north = walls(at + Point(0, probe)), south = walls(at - Point(0, probe));
        const Point normal = Point(east - west, north - south) / (2 * probe);
        const double miss = (east + west + north + south) / 4 + dot(back, normal);
        const bool is_free = east > 0 && west > 0 && north > 0 && south > 0;
        if (!(is_free && length(normal) > SHARP && std::abs(miss) < widest_miss)) continue;
        const double weight = 1 / (square(map_error) + square(miss));
        const double slopes[3] = {normal.real(), normal.imag(), cross(arm, normal)};
        for (Index row = 0; row < 3; ++row) {
            gradient(row) += weight * slopes[row] * miss;
            for (Index column = 0; column < 3; ++column) hessian(row, column) += weight * slopes[row] * slopes[column];
        }
        ++used;
    }
    return py::make_tuple(hessian.release(), gradient.release(), used);
}

// A number for the square that a point lies in, which sorts by column and then by row.
inline std::int64_t cell_key(Point point, double cell) {
    constexpr Index HALF = Index(1) << 30;
    const auto along = [cell](double value) { return index_at(std::floor(value / cell) + HALF, 2 * HALF - 1); };
    return (std::int64_t(along(point.real())) << 32) + along(point.imag());
}

inline py::tuple cell_means(Object points_, double cell) {
    const Points points(points_, "points", {ANY});
    std::vector<std::pair<std::int64_t, Index>> sorted;
    for (Index i = 0; i < points.size(); ++i) sorted.emplace_back(cell_key(points(i), cell), i);
    std::sort(sorted.begin(), sorted.end());
    std::vector<Index> starts;
    for (Index i = 0; i < points.size(); ++i) {
        if (i == 0 || sorted[i].first != sorted[i - 1].first) starts.push_back(i);
    }
    const Index count = starts.size();
    starts.push_back(points.size());
    const Indices keys({count}), firsts({count});
    const Points means({count});
    for (Index k = 0; k < count; ++k) {
        keys(k) = sorted[starts[k]].first;
        firsts(k) = sorted[starts[k]].second;
        for (Index i = starts[k]; i < starts[k + 1]; ++i) means(k) += points(sorted[i].second);
        means(k) /= double(starts[k + 1] - starts[k]);
    }
    return released(keys, firsts, means);
}

inline py::object find_cells(Object keys_, Object points_, double cell) {
    const Indices keys(keys_, "keys", {ANY});
    const Points points(points_, "points", {ANY});
    const Indices found({points.size()}, -1);
    for (Index i = 0; keys.size() && i < points.size(); ++i) {
        const std::int64_t key = cell_key(points(i), cell);
        const Index at = std::lower_bound(&keys(0), &keys(0) + keys.size(), key) - &keys(0);
        if (at < keys.size() && keys(at) == key) found(i) = at;
    }
    return found.release();
}

}  // namespace kernels
