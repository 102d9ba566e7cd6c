// A bounding volume hierarchy over points or edges, and the searches in it.
// It is a full binary tree: node i has the children 2i + 1 and 2i + 2, which halve its range of items.
#pragma once

#include <array>
#include <numeric>

#include "polygons.hpp"

namespace kernels {

constexpr Index LEAF_ITEMS = 10;
constexpr Index MOST_AXES = 3;

inline Index nodes_for(Index items) {
    Index leaves = 1;
    while (leaves * LEAF_ITEMS < items) leaves *= 2;
    return 2 * leaves - 1;
}

// The items in the order of Morton's curve, along which neighbours mostly lie together.
inline void sort_spatially(const Reals& low, const Reals& high, const Indices& order) {
    constexpr int DIGIT = 11, DIGITS = 2;  // bits that a pass of the radix sort takes, and the passes
    const Index axes = low.size(0), count = low.size(1), bits = DIGIT * DIGITS / axes;
    const auto middle = [&](Index axis, Index i) { return low(axis, i) / 2 + high(axis, i) / 2; };
    double lowest[MOST_AXES] = {INF, INF, INF}, width = 0;
    for (Index axis = 0; axis < axes; ++axis) {
        for (Index i = 0; i < count; ++i) {
            require(std::isfinite(middle(axis, i)), "a tree holds only what is finite");
            lowest[axis] = std::min(lowest[axis], middle(axis, i));
        }
        for (Index i = 0; i < count; ++i) width = std::max(width, middle(axis, i) - lowest[axis]);
    }
    std::vector<std::uint32_t> spread(Index(1) << std::min<Index>(bits, DIGIT));  // each bit moved `axes` times as far up
    for (size_t k = 1; k < spread.size(); ++k) spread[k] = spread[k / 2] << axes | (k & 1);
    std::vector<std::pair<std::uint32_t, Index>> items(count), sorted(count);
    const double scale = spread.size() / width;
    for (Index i = 0; i < count; ++i) {
        items[i].second = i;
        for (Index axis = 0; axis < axes; ++axis) {
            items[i].first |= spread[index_at((middle(axis, i) - lowest[axis]) * scale, spread.size() - 1)] << axis;
        }
    }
    for (int pass = 0; pass < DIGITS; ++pass) {
        const auto digit = [pass](std::uint32_t key) { return key >> pass * DIGIT & ((1 << DIGIT) - 1); };
        std::vector<std::uint32_t> starts((1 << DIGIT) + 1);
        for (const auto& item : items) ++starts[digit(item.first) + 1];
        std::partial_sum(starts.begin(), starts.end(), starts.begin());
        for (const auto& item : items) sorted[starts[digit(item.first)]++] = item;
        items.swap(sorted);
    }
    for (Index i = 0; i < count; ++i) order(i) = items[i].second;
}

inline py::object points_in_box(Object given_, Object flat_, Object center_, double reach) {
    const Reals given(given_, "given", {ANY, ANY}), center(center_, "center", {given.size(0)});
    const Index axes = given.size(0);
    require(axes >= 2 && axes <= MOST_AXES, "a point has 2 or 3 axes");
    std::vector<std::array<double, MOST_AXES>> found;
    const auto consider = [&](std::array<double, MOST_AXES> point) {
        bool is_within = true;
        for (Index axis = 0; axis < axes; ++axis) is_within &= std::abs(point[axis] - center(axis)) < reach;
        if (is_within) found.push_back(point);
    };
    for (Index i = 0; i < given.size(1); ++i) consider({given(0, i), given(1, i), given(axes - 1, i)});
    for (const Object some : flat_) {
        const Points points(some, "flat", {ANY});
        found.reserve(found.size() + points.size());
        for (Index i = 0; i < points.size(); ++i) consider({points(i).real(), points(i).imag()});
    }
    const Reals points({axes, Index(found.size())});
    for (Index axis = 0; axis < axes; ++axis) {
        for (Index i = 0; i < points.size(1); ++i) points(axis, i) = found[i][axis];
    }
    return points.release();
}

inline py::tuple bounding_tree(Object low_, Object high_) {
    const Reals low(low_, "low", {ANY, ANY}), high(high_, "high", {low.size(0), low.size(1)});
    const Index axes = low.size(0);
    require(axes > 0 && axes <= MOST_AXES, "a tree has 1 to 3 axes");
    const Indices order({low.size(1)});
    const Reals boxes({nodes_for(low.size(1)), 2, axes});  // (nodes, low and high, axes)
    sort_spatially(low, high, order);
    const auto enclose = [&](const auto& enclose, Index node, Index first, Index end) -> void {
        const Index left = 2 * node + 1, right = left + 1, half = (first + end) / 2;
        const bool is_leaf = left >= boxes.size();
        if (!is_leaf) {
            enclose(enclose, left, first, half);
            enclose(enclose, right, half, end);
        }
        for (Index axis = 0; axis < axes; ++axis) {
            double lowest = is_leaf ? INF : std::min(boxes(left, 0, axis), boxes(right, 0, axis));
            double highest = is_leaf ? -INF : std::max(boxes(left, 1, axis), boxes(right, 1, axis));
            for (Index i = first; is_leaf && i < end; ++i) {
                lowest = std::min(lowest, low(axis, order(i)));
                highest = std::max(highest, high(axis, order(i)));
            }
            boxes(node, 0, axis) = lowest;
            boxes(node, 1, axis) = highest;
        }
    };
    enclose(enclose, 0, 0, order.size());
    return released(order, boxes);
}

class Tree {
public:
    Tree(Object boxes_, Index items, Index axes) : boxes(boxes_, "boxes", {nodes_for(items), 2, axes}), items(items) {
        require(axes >= 2 && axes <= MOST_AXES, "a tree is searched in 2 or 3 axes");
    }

    // The least `value(item)` below `best`. `bound(node)` is no more than that of any item under the node.
    // Queries mostly come in order along a path, so the last one's answer is tried first, and rules out much.
    template <class Bound, class Value>
    std::pair<double, Index> minimise(double best, const Bound& bound, const Value& value) {
        std::pair<double, Index> found(best, -1);
        if (const double own = latest < 0 ? INF : value(latest); own < best) found = {own, latest};
        descend(0, 0, items, found, bound, value);
        latest = found.second;
        return found;
    }

    double squared_distance(Index node, const double* point) const {
        const Index axes = boxes.size(2);
        const double *low = &boxes(node, 0, 0), *high = low + axes;
        const auto along = [&](Index k) { return square(point[k] - std::min(std::max(point[k], low[k]), high[k])); };
        return along(0) + along(1) + (axes > 2 ? along(2) : 0);
    }

    Point corner(Index node, Index side) const { return {boxes(node, side, 0), boxes(node, side, 1)}; }

private:
    const Reals boxes;
    const Index items;
    Index latest = -1;

    template <class Bound, class Value>
    void descend(Index node, Index first, Index end, std::pair<double, Index>& found, const Bound& bound,
                 const Value& value) const {
        const Index left = 2 * node + 1, half = (first + end) / 2;
        if (left >= boxes.size()) {
            for (Index item = first; item < end; ++item) {
                if (const double own = value(item); own < found.first) found = {own, item};
            }
            return;
        }
        const double bounds[2] = {bound(left), bound(left + 1)};
        const Index nearer = bounds[1] < bounds[0];
        for (const Index side : {nearer, 1 - nearer}) {
            if (bounds[side] < found.first) {
                descend(left + side, side ? half : first, side ? end : half, found, bound, value);
            }
        }
    }
};

inline py::object point_distances(Object points_, Object boxes, Object queries_, double reach) {
    const Reals points(points_, "points", {ANY, ANY}), queries(queries_, "queries", {points.size(0), ANY});
    const Index axes = points.size(0);
    Tree tree(boxes, points.size(1), axes);
    const Reals distances({queries.size(1)});
    for (Index i = 0; i < distances.size(); ++i) {
        double query[MOST_AXES] = {};
        for (Index axis = 0; axis < axes; ++axis) query[axis] = queries(axis, i);
        const auto to_node = [&](Index node) { return tree.squared_distance(node, query); };
        const auto to_point = [&](Index item) {
            const auto along = [&](Index axis) { return square(points(axis, item) - query[axis]); };
            return along(0) + along(1) + (axes > 2 ? along(2) : 0);
        };
        const auto [squared, item] = tree.minimise(square(reach), to_node, to_point);
        const bool is_lost = std::isnan(query[0]) || std::isnan(query[1]) || std::isnan(query[2]);
        distances(i) = is_lost ? NOT_A_NUMBER : item < 0 ? INF : std::sqrt(squared);
    }
    return distances.release();
}

inline py::object outline_distances(Object points_, Object boxes, Object edges, Object poses_, double reach) {
    const Reals points(points_, "points", {2, ANY}), poses(poses_, "poses", {3, ANY}), gaps({poses.size(1)});
    Tree tree(boxes, points.size(1), 2);
    const Polygon outline(edges);
    for (Index i = 0; i < gaps.size(); ++i) {
        const Point place(poses(0, i), poses(1, i)), heading = unit(poses(2, i));
        const double center[MOST_AXES] = {place.real(), place.imag()};
        const auto to_node = [&](Index node) { return std::sqrt(tree.squared_distance(node, center)) - outline.radius; };
        double nearest = reach;
        const auto to_point = [&](Index item) {
            const Point point(points(0, item), points(1, item));
            const Point local = in_frame(point - place, heading);
            if (nearest > 0 && outline.squared_distance_to_box(local) > square(nearest)) return INF;
            return nearest = std::min(nearest, outline.gap(local));
        };
        const bool is_lost = !std::isfinite(place.real() + place.imag() + heading.real());
        gaps(i) = is_lost ? NOT_A_NUMBER : tree.minimise(reach, to_node, to_point).first;
    }
    return gaps.release();
}

inline py::tuple nearest_edges(Object edges_, Object boxes, Object points_) {
    const Reals edges(edges_, "edges", {5, ANY}), points(points_, "points", {2, ANY}), distances({points.size(1)});
    Tree tree(boxes, edges.size(1), 2);
    const Indices nearest({points.size(1)});
    for (Index i = 0; i < nearest.size(); ++i) {
        const double point[MOST_AXES] = {points(0, i), points(1, i)};
        const auto to_node = [&](Index node) { return tree.squared_distance(node, point); };
        const auto to_edge = [&](Index item) { return Edge(edges, item).squared_distance({point[0], point[1]}); };
        const auto [squared, item] = tree.minimise(INF, to_node, to_edge);
        nearest(i) = std::max<Index>(item, 0);
        distances(i) = std::isfinite(point[0] + point[1]) ? std::sqrt(squared) : NOT_A_NUMBER;
    }
    return released(nearest, distances);
}

inline py::object cast_rays(Object edges_, Object boxes, Object origins_, Object directions_, double reach) {
    constexpr double SEAM = 1e-9;  // m by which edges overlap, so that no ray slips through a corner
    const Reals edges(edges_, "edges", {5, ANY});
    Tree tree(boxes, edges.size(1), 2);
    const Points directions(directions_, "directions", {ANY});
    const Each<Point> origins(origins_, "origins", directions.size());
    const Reals ranges({directions.size()});
    for (Index i = 0; i < ranges.size(); ++i) {
        const Point origin = origins(i), ray = directions(i);
        const auto to_node = [&](Index node) {
            const Point half = (tree.corner(node, 1) - tree.corner(node, 0)) / 2.0;
            const Point middle = in_frame(tree.corner(node, 0) + half - origin, ray);
            const Point slant(std::abs(ray.real()), std::abs(ray.imag()));
            const double along = dot(half, slant), across = dot(half, {slant.imag(), slant.real()});
            return std::abs(middle.imag()) > across + SEAM || middle.real() < -along ? INF : middle.real() - along;
        };
        const auto to_edge = [&](Index item) {
            const Edge edge(edges, item);
            const Point from = in_frame(origin - edge.start, edge.direction), way = in_frame(ray, edge.direction);
            if (!(from.imag() < -SEAM && way.imag() > 0)) return INF;  // A region lies to its edges' left.
            const double range = -from.imag() / way.imag(), along = from.real() + range * way.real();
            return along >= -SEAM && along <= edge.length + SEAM ? range : INF;
        };
        const auto [range, item] = tree.minimise(reach, to_node, to_edge);
        ranges(i) = item < 0 ? INF : range;
    }
    return ranges.release();
}

}  // namespace kernels
