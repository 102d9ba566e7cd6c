// The questions that are asked of a laser's sweep. Its beams are in order of their angle, and the last adjoins the first.
#pragma once

#include "array.hpp"

namespace kernels {

inline Index before(Index beam, Index count) { return (beam ? beam : count) - 1; }
inline Index after(Index beam, Index count) { return beam + 1 < count ? beam + 1 : 0; }

inline py::tuple segment_beams(Object angles_, Object depths_, Object hits_, double edge, double widest_gap) {
    const Reals angles(angles_, "angles", {ANY}), depths(depths_, "depths", {angles.size()});
    const Index count = angles.size();
    const Flags hits(hits_, "hits", {count}), covered({count}), solid({count}), stands_out({count});
    const Indices body_beams({count});
    std::vector<Index> bodies(count);
    Index label = 0;
    for (Index i = 0; i < count; ++i) {
        const double gap = angles(i) - angles(before(i, count));
        const double rise = depths(i) - depths(before(i, count)), next_rise = depths(after(i, count)) - depths(i);
        covered(i) = count > 1 && (gap < 0 ? gap + 2 * PI : gap) < widest_gap;
        solid(i) = hits(i) && !(std::abs(rise) > edge && std::abs(next_rise) > edge && rise * next_rise > 0);
        bodies[i] = label += std::abs(rise) > edge || !covered(i);
    }
    struct Body {
        Index beams = 0;
        bool is_open_before = false, is_open_after = false;
    };
    std::vector<Body> found(std::max<Index>(label, 1));
    for (Index i = 0; i < count; ++i) {
        Body& body = found[bodies[i] = bodies[i] < label ? bodies[i] : 0];
        ++body.beams;
        body.is_open_before |= depths(before(i, count)) > depths(i) + edge;
        body.is_open_after |= depths(after(i, count)) > depths(i) + edge;
    }
    for (Index i = 0; i < count; ++i) {
        body_beams(i) = found[bodies[i]].beams;
        stands_out(i) = found[bodies[i]].is_open_before && found[bodies[i]].is_open_after;
    }
    return released(covered, solid, body_beams, stands_out);
}

class Sweep {
public:
    struct Sight {
        double distance;
        Index left, right;  // the beams just before and just after the point's bearing
        bool covered;
    };

    const Reals angles;
    const Index count;
    const Reals depths;
    const Points origins;
    const Flags covered;

    explicit Sweep(Object beams)
        : angles(array_of<double>(beams, "angles", {ANY})),
          count(angles.size()),
          depths(array_of<double>(beams, "depths", {count})),
          origins(array_of<Point>(beams, "origins", {count})),
          covered(array_of<bool>(beams, "covered", {count})) {
        require(count > 0, "a sweep needs a beam");
    }

    Point middle() const { return origins(count / 2); }

    Sight toward(Point point) const {
        Point offset = point - middle();
        Index beam = beam_after(offset);
        if (origins(0) != middle()) {  // The laser moved while it swept.
            offset = point - origins(beam);
            beam = beam_after(offset);
        }
        return {length(offset), before(beam, count), beam, covered(beam)};
    }

private:
    Index beam_after(Point offset) const {
        const double turn = std::arg(offset), bearing = turn < 0 ? turn + 2 * PI : turn;
        Index first = 0;
        for (Index span = count; span > 1; span -= span / 2) {  // A binary search, with no branch to mispredict.
            first += angles(first + span / 2 - 1) < bearing ? span / 2 : 0;
        }
        return angles(first) < bearing ? after(first, count) : first;
    }
};

struct Tolerances {
    const double range, position, heading;

    explicit Tolerances(Object record)
        : range(number_of(record, "range")),
          position(number_of(record, "position")),
          heading(number_of(record, "heading")) {}

    double sideways(double distance) const { return length({position, heading * distance}); }
};

inline py::tuple beams_toward(Object beams, Object points_) {
    const Sweep sweep(beams);
    const Points points(points_, "points", {ANY});
    const Reals misses({points.size()});
    const Indices next({points.size()});
    for (Index i = 0; i < points.size(); ++i) {
        const auto [distance, left, right, covered] = sweep.toward(points(i));
        const double miss = least(std::abs(sweep.depths(left) - distance), std::abs(sweep.depths(right) - distance));
        misses(i) = covered ? miss : INF;
        next(i) = right;
    }
    return released(misses, next);
}

inline py::object seen_beyond(Object beams, Object points_, double nearest) {
    const Sweep sweep(beams);
    const Points points(points_, "points", {ANY});
    const Reals depths({points.size()});
    for (Index i = 0; i < points.size(); ++i) {
        const auto [distance, left, right, covered] = sweep.toward(points(i));
        const double depth = most(sweep.depths(left), sweep.depths(right));
        depths(i) = (covered && depth > nearest ? depth : 0) - distance;
    }
    return depths.release();
}

inline py::object shows(Object beams, Object points_, Object tolerances_) {
    const Sweep sweep(beams);
    const Tolerances tolerances(tolerances_);
    const Points points(points_, "points", {ANY}), ends = array_of<Point>(beams, "ends", {sweep.count});
    const Flags hits = array_of<bool>(beams, "hits", {sweep.count}), shown({points.size()});
    for (Index i = 0; i < points.size(); ++i) {
        const double distance = length(points(i) - sweep.middle());
        const Point bearing = (points(i) - sweep.middle()) / (distance + 1e-9);
        const double sideways = tolerances.range + 2 * tolerances.sideways(distance);
        for (Index beam = 0; beam < sweep.count && !shown(i); ++beam) {
            const Point offset = in_frame(ends(beam) - points(i), bearing);
            shown(i) = hits(beam) && std::abs(offset.real()) < tolerances.range && std::abs(offset.imag()) < sideways;
        }
    }
    return shown.release();
}

inline py::object passes_through(Object beams, Object points_, Object widths_, Object firm_, Object tolerances_,
                                 double beam_reach) {
    const Sweep sweep(beams);
    const Index count = sweep.count;
    const Tolerances tolerances(tolerances_);
    const Points points(points_, "points", {ANY}), directions = array_of<Point>(beams, "directions", {count});
    const Flags hits = array_of<bool>(beams, "hits", {count}), presumed = array_of<bool>(beams, "presumed", {count});
    const Each<double> widths(widths_, "widths", points.size());
    const Each<bool> firm(firm_, "firm", points.size());
    const double spacing = number_of(beams, "spacing"), blind = number_of(beams, "min_range") + tolerances.range;
    // A beam with no return between two that have one has more likely lost it than found a gap.
    const auto is_dropout = [&](Index i) { return !hits(i) && hits(before(i, count)) && hits(after(i, count)); };
    const Reals chances({points.size()});
    for (Index i = 0; i < points.size(); ++i) {
        const auto [distance, left, right, covered] = sweep.toward(points(i));
        if (!(covered && least(sweep.depths(left), sweep.depths(right)) > distance + tolerances.range)) continue;
        if (is_dropout(left) || is_dropout(right) || length(points(i) - sweep.middle()) < blind) continue;
        if (firm(i) && presumed(left) && presumed(right)) continue;
        const auto beside = [&](Index beam) { return cross(directions(beam), points(i) - sweep.origins(beam)); };
        if (!(least(std::abs(beside(left)), std::abs(beside(right))) < beam_reach)) continue;
        // The thing's width, blurred by the error in where each beam went, as one bell curve of the same area.
        const double width = widths(i), blurred = length({width, std::sqrt(2 * PI) * tolerances.sideways(distance)});
        const auto chance = [&](Index beam) { return width / blurred * std::exp(-PI * square(beside(beam) / blurred)); };
        // Where beams lie closer than the blur, more than these two had their chance.
        const double apart = distance * spacing, dense = apart < blurred ? width / most(apart, 1e-9) : 0;
        chances(i) = least(most(chance(left) + chance(right), dense), 1);
    }
    return chances.release();
}

inline py::object all_pass(Object beams, Object points_, Object spreads_, double tolerance) {
    const Sweep sweep(beams);
    const Points points(points_, "points", {ANY});
    const Each<double> spreads(spreads_, "spreads", points.size());
    const Flags passed({points.size()});
    for (Index i = 0; i < points.size(); ++i) {
        auto [distance, left, right, covered] = sweep.toward(points(i));
        passed(i) = covered;
        for (Index more = index_at(std::ceil(spreads(i)), sweep.count / 8); more >= 0 && passed(i); --more) {
            passed(i) = least(sweep.depths(left), sweep.depths(right)) > distance + tolerance;
            left = before(left, sweep.count);
            right = after(right, sweep.count);
        }
    }
    return passed.release();
}

}  // namespace kernels
