// The questions that are asked of a laser's sweep. Its beams are in order of their angle, and the last adjoins the first.
#pragma once

#include "array.hpp"

namespace kernels {

inline Index before(Index beam, Index count) { return (beam ? beam : count) - 1; }
inline Index after(Index beam, Index count) { return beam + 1 < count ? beam + 1 : 0; }

inline py::tuple beam_ends(Object origins_, Object angles_, Object depths_) {
    const Reals angles(angles_, "angles", {ANY}), depths(depths_, "depths", {angles.size()});
    const Points origins(origins_, "origins", {angles.size()}), directions({angles.size()}), ends({angles.size()});
    for (Index i = 0; i < angles.size(); ++i) {
        directions(i) = unit(angles(i));
        ends(i) = origins(i) + depths(i) * directions(i);
    }
    return released(directions, ends);
}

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
        first_direction = unit(angles(0));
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
    Point first_direction;
    mutable Index last_found = 0;

    // From 0 to 2π, to within 1e-7: the arctangent's series, after two reductions of its argument.
    static double bearing_of(Point offset) {
        const double x = std::abs(offset.real()), y = std::abs(offset.imag());
        const double low = std::min(x, y), high = std::max(x, y) + 1e-300;
        const bool is_steep = low > 0.41421356 * high;  // tan π/8
        const double t = is_steep ? (low - high) / (low + high) : low / high;
        double angle = 0;
        for (int power = 15; power > 0; power -= 2) angle = 1.0 / power - t * t * angle;
        angle = angle * t + (is_steep ? PI / 4 : 0);
        angle = y > x ? PI / 2 - angle : angle;
        angle = offset.real() < 0 ? PI - angle : angle;
        return offset.imag() < 0 ? 2 * PI - angle : angle;
    }

    Index beam_after(Point offset) const {
        const double bearing = angles(0) + bearing_of(in_frame(offset, first_direction));
        // Points mostly come in the order of the beams that found them.
        for (Index beam = std::max<Index>(last_found, 1); beam < std::min(last_found + 3, count); ++beam) {
            if (angles(beam - 1) < bearing && bearing <= angles(beam)) return last_found = beam;
        }
        Index first = 0;
        for (Index span = count; span > 1; span -= span / 2) {  // A binary search, with no branch to mispredict.
            first += angles(first + span / 2 - 1) < bearing ? span / 2 : 0;
        }
        return last_found = angles(first) < bearing ? after(first, count) : first;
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

inline py::tuple compare_scans(Object beams, Object points_, Object earlier_, Object settings) {
    const Sweep latest(beams);
    const Points points(points_, "points", {ANY});
    std::vector<Sweep> earlier;
    for (const Object old : earlier_) earlier.emplace_back(old);
    require(!earlier.empty(), "a scan is compared with at least one other");
    const py::object middle = py::reinterpret_borrow<py::sequence>(earlier_)[earlier.size() / 2];
    const Sweep& halfway = earlier[earlier.size() / 2];
    const Points ends = array_of<Point>(middle, "ends", {halfway.count});
    const Flags hits = array_of<bool>(middle, "hits", {halfway.count});
    const double tolerance = number_of(settings, "tolerance"), stride = number_of(settings, "stride");
    const double range_error = number_of(settings, "range_error"), bearing_error = number_of(settings, "bearing_error");
    const double nearest = number_of(settings, "nearest"), spacing = most(number_of(beams, "spacing"), 1e-3);
    // Every beam that may have been aimed at the point went well past it.
    const auto was_free = [&](const Sweep& sweep, Sweep::Sight sight) {
        // Up close, the error in the robot's place turns a bearing most. The rim of a post would seem to come and go.
        const double doubt = most(bearing_error, range_error / most(sight.distance, nearest));
        bool is_free = sight.covered;
        for (Index more = index_at(std::ceil(doubt / spacing), sweep.count / 8); more >= 0 && is_free; --more) {
            is_free = least(sweep.depths(sight.left), sweep.depths(sight.right)) > sight.distance + tolerance;
            sight.left = before(sight.left, sweep.count);
            sight.right = after(sight.right, sweep.count);
        }
        return is_free;
    };
    const Flags still({points.size()}, true), moved({points.size()});
    for (Index i = 0; i < points.size(); ++i) {
        for (const Sweep& old : earlier) {
            const Sweep::Sight sight = old.toward(points(i));
            const auto shows = [&](Index beam) { return std::abs(old.depths(beam) - sight.distance) < tolerance; };
            if (sight.covered && (shows(sight.left) || shows(sight.right))) continue;
            const bool is_close = &old == &halfway && hits(sight.right) && length(ends(sight.right) - points(i)) < stride;
            moved(i) |= was_free(old, sight) || (is_close && was_free(latest, latest.toward(ends(sight.right))));
            still(i) = false;
        }
    }
    return released(still, moved);
}

}  // namespace kernels
