// The obstacle layer: one point in each square of a grid, in the order of the squares.
#pragma once

#include "array.hpp"

namespace kernels {

struct LayerPoint {
    std::int64_t square;  // which sorts by column and then by row
    Point place;
    double evidence, width;
    bool mapped;
};

inline std::int64_t square_of(Point point, double cell) {
    constexpr Index HALF = Index(1) << 29;
    const auto along = [cell](double value) { return index_at(value / cell + HALF, 2 * HALF - 1); };
    return (std::int64_t(along(point.real())) << 32) + along(point.imag());
}

inline std::vector<LayerPoint> points_kept(Object layer, Object misses_, Point robot, Object upkeep) {
    const Points place = array_of<Point>(layer, "place", {ANY});
    const Index count = place.size();
    const Reals evidence = array_of<double>(layer, "evidence", {count}), width = array_of<double>(layer, "width", {count});
    const Reals misses(misses_, "misses", {count});
    const Flags mapped = array_of<bool>(layer, "mapped", {count});
    const double cell = number_of(upkeep, "cell"), forgotten = number_of(upkeep, "forgotten");
    const double mapped_reach = number_of(upkeep, "mapped_reach"), core = number_of(upkeep, "core");
    std::vector<LayerPoint> kept;
    kept.reserve(count);
    for (Index i = 0; i < count; ++i) {
        const double distance = length(place(i) - robot);
        const double left = evidence(i) - (distance < core ? 1 : misses(i));
        if (left > forgotten && !(mapped(i) && distance > mapped_reach)) {
            kept.push_back({square_of(place(i), cell), place(i), left, width(i), mapped(i)});
        }
    }
    return kept;
}

inline std::vector<LayerPoint> points_seen(Object sweep, Object beams_, Object mapped_, Object upkeep) {
    const Points ends = array_of<Point>(sweep, "ends", {ANY});
    const Index count = ends.size();
    const Reals depths = array_of<double>(sweep, "depths", {count});
    const Indices body_beams = array_of<std::int64_t>(sweep, "body_beams", {count}), beams(beams_, "beams", {ANY});
    const Flags stands_out = array_of<bool>(sweep, "stands_out", {count}), mapped(mapped_, "mapped", {beams.size()});
    const Flags too_near = array_of<bool>(sweep, "too_near", {count});
    const double spacing = number_of(sweep, "spacing"), cell = number_of(upkeep, "cell");
    const double least_width = number_of(upkeep, "least_width"), most_width = number_of(upkeep, "most_width");
    const double mapped_reach = number_of(upkeep, "mapped_reach");
    std::vector<LayerPoint> seen;
    seen.reserve(beams.size());
    for (Index k = 0; k < beams.size(); ++k) {
        const Index i = beams(k);
        require(i >= 0 && i < count, "a beam is one of the sweep's");
        if (too_near(i) || (mapped(k) && !(depths(i) < mapped_reach))) continue;
        const double span = stands_out(i) ? (body_beams(i) - 1.0) * spacing * depths(i) : INF;
        seen.push_back({square_of(ends(i), cell), ends(i), 1, clip(span, least_width, most_width), mapped(k)});
    }
    std::stable_sort(seen.begin(), seen.end(), [](const auto& a, const auto& b) { return a.square < b.square; });
    return seen;
}

inline py::tuple update_layer(Object layer, Object misses, Object sweep, Object beams, Object mapped_, Point robot,
                              Object upkeep) {
    const std::vector<LayerPoint> kept = points_kept(layer, misses, robot, upkeep);
    const std::vector<LayerPoint> seen = points_seen(sweep, beams, mapped_, upkeep);
    const double most_evidence = number_of(upkeep, "most_evidence");
    std::vector<LayerPoint> merged;
    merged.reserve(kept.size() + seen.size());
    auto old = kept.begin();
    for (size_t first = 0, end = 0; first < seen.size(); first = end) {
        LayerPoint mean = seen[first];
        for (end = first + 1; end < seen.size() && seen[end].square == mean.square; ++end) {
            mean.place += (seen[end].place - mean.place) / double(end - first + 1);
        }
        for (; old != kept.end() && old->square <= mean.square; ++old) {
            if (old->square < mean.square) merged.push_back(*old);
            if (old->square == mean.square) mean.evidence = least(mean.evidence + old->evidence, most_evidence);
        }
        merged.push_back(mean);
    }
    merged.insert(merged.end(), old, kept.end());

    const Index count = merged.size();
    const Points place({count});
    const Reals evidence({count}), width({count});
    const Flags mapped({count});
    for (Index i = 0; i < count; ++i) {
        place(i) = merged[i].place;
        evidence(i) = merged[i].evidence;
        width(i) = merged[i].width;
        mapped(i) = merged[i].mapped;
    }
    return released(place, evidence, width, mapped);
}

}  // namespace kernels
