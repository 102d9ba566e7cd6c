// Signed distances to polygons. An edge table is (5, edges): each edge's start, unit direction and length.
#pragma once

#include "array.hpp"

namespace kernels {

struct Edge {
    Point start, direction;
    double length;

    Edge(const Reals& table, Index i)
        : start(table(0, i), table(1, i)), direction(table(2, i), table(3, i)), length(table(4, i)) {}

    double squared_distance(Point point) const {
        const Point local = in_frame(point - start, direction);
        return square(local.real() - clip(local.real(), 0, length)) + square(local.imag());
    }
};

class Polygon {
public:
    double radius = 0;  // of the disc round the origin that holds it

    explicit Polygon(Object source) {
        const Reals table(source, "edges", {5, ANY});
        for (Index i = 0; i < table.size(1); ++i) edges.emplace_back(table, i);
        for (const Edge& edge : edges) {
            radius = most(radius, length(edge.start));
            low = {least(low.real(), edge.start.real()), least(low.imag(), edge.start.imag())};
            high = {most(high.real(), edge.start.real()), most(high.imag(), edge.start.imag())};
        }
        require(!edges.empty(), "a polygon needs an edge");
    }

    // Negative inside, by the even-odd rule.
    double gap(Point point) const {
        double nearest = INF;
        bool inside = false;
        const Edge* before = &edges.back();
        for (const Edge& edge : edges) {
            nearest = least(nearest, edge.squared_distance(point));
            const bool rises = edge.start.imag() > point.imag();
            if (rises != (before->start.imag() > point.imag())) {
                inside ^= (cross(before->direction, point - before->start) > 0) == rises;
            }
            before = &edge;
        }
        return inside ? -std::sqrt(nearest) : std::sqrt(nearest);
    }

    // From a point to the box that holds it, which is far quicker to ask.
    double squared_distance_to_box(Point point) const {
        const auto along = [](double at, double from, double to) { return square(at - std::min(std::max(at, from), to)); };
        return along(point.real(), low.real(), high.real()) + along(point.imag(), low.imag(), high.imag());
    }

private:
    std::vector<Edge> edges;
    Point low{INF, INF}, high{-INF, -INF};
};

inline py::object polygon_gaps(Object edges, Object points_) {
    const Polygon polygon(edges);
    const Reals points(points_, "points", {2, ANY}), gaps({points.size(1)});
    for (Index i = 0; i < gaps.size(); ++i) gaps(i) = polygon.gap({points(0, i), points(1, i)});
    return gaps.release();
}

inline py::object outline_gaps(Object edges, Object poses_, Object points_) {
    const Polygon outline(edges);
    const Reals poses(poses_, "poses", {3, ANY}), points(points_, "points", {2, ANY, ANY});
    const bool shared = points.size(1) == 1;
    require(shared || points.size(1) == poses.size(1), "points must be given once, or for each pose");
    const Reals gaps({poses.size(1), points.size(2)});
    for (Index i = 0; i < poses.size(1); ++i) {
        const Point place(poses(0, i), poses(1, i)), heading = unit(poses(2, i));
        for (Index k = 0, row = shared ? 0 : i; k < points.size(2); ++k) {
            gaps(i, k) = outline.gap(in_frame(Point(points(0, row, k), points(1, row, k)) - place, heading));
        }
    }
    return gaps.release();
}

}  // namespace kernels
