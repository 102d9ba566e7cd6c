// The robot's motions, held against people who walk on in straight lines.
#pragma once

#include <optional>

#include "polygons.hpp"

namespace kernels {

struct Crowd {
    const Points positions, velocities;

    explicit Crowd(Object people)
        : positions(array_of<Point>(people, "positions", {ANY})),
          velocities(array_of<Point>(people, "velocities", {positions.size()})) {}

    Index size() const { return positions.size(); }
    Point at(Index person, double seconds) const { return positions(person) + velocities(person) * seconds; }
};

// Discs that a robot must be able to stop short of, if it moves toward them.
class StoppingRule {
public:
    explicit StoppingRule(Object rule)
        : crowd(rule),
          courses(array_of<Point>(rule, "courses", {crowd.size()})),
          radii(array_of<double>(rule, "radii", {crowd.size()})),
          growths(array_of<double>(rule, "growths", {crowd.size()})),
          cosines(array_of<double>(rule, "cosines", {crowd.size()})),
          reaction(number_of(rule, "reaction")),
          deceleration(number_of(rule, "deceleration")),
          standing(number_of(rule, "standing")) {
        for (Index i = 0; i < crowd.size(); ++i) fastest = most(fastest, length(courses(i)) + growths(i));
    }

    // For a robot that begins to stop at `time`. The stop is looked at in its beginning, middle and end.
    bool forbids(Point place, Point velocity, double time) const {
        const double speed = length(velocity), braking = speed / deceleration;
        if (!(speed > standing)) return false;
        const double times[] = {reaction, reaction + braking / 2, reaction + braking};
        const double travels[] = {reaction, reaction + 3 * braking / 8, reaction + braking / 2};  // s at its speed
        const double reach = speed * travels[2] + fastest * times[2];
        for (Index i = 0; i < crowd.size(); ++i) {
            const Point start = crowd.at(i, time) - place;
            if (dot(start, start) > square(radii(i) + reach)) continue;
            for (Index k = 0; k < 3; ++k) {
                const Point offset = start + courses(i) * times[k] - velocity * travels[k];
                const bool is_within = dot(offset, offset) < square(radii(i) + growths(i) * times[k]);
                if (is_within && dot(velocity, offset) > cosines(i) * speed * length(offset)) return true;
            }
        }
        return false;
    }

private:
    const Crowd crowd;
    const Points courses;
    const Reals radii, growths, cosines;
    const double reaction, deceleration, standing;
    double fastest = 0;
};

inline py::tuple encounters(Object people, Object x_, Object velocities_, Object seconds_, Object edges, double radius) {
    const Crowd crowd(people);
    const Points velocities(velocities_, "velocities", {ANY});
    const Index count = velocities.size();
    const Reals x(x_, "x", {ANY, count}), gaps({count, crowd.size()}), closing({count, crowd.size()});
    const Each<double> seconds(seconds_, "seconds", count);
    const std::optional<Polygon> outline = edges.is_none() ? std::nullopt : std::optional(Polygon(edges));
    require(x.size(0) >= (outline ? 3 : 2), "a state needs a position, and a heading if the robot has an outline");
    for (Index i = 0; i < count; ++i) {
        const Point heading = outline ? unit(x(2, i)) : 1;
        for (Index person = 0; person < crowd.size(); ++person) {
            const Point offset = crowd.at(person, seconds(i)) - Point(x(0, i), x(1, i));
            const double distance = length(offset) + 1e-9;
            gaps(i, person) = outline ? outline->gap(in_frame(offset, heading)) : distance - radius;
            closing(i, person) = dot(velocities(i), offset) / distance;
        }
    }
    return released(gaps, closing);
}

inline py::tuple touch_risks(Object people, Object x_, Object seconds_, Object weights_, Object doubts_, double contact,
                             double room) {
    constexpr double NEGLIGIBLE = 9;  // doubts of distance, at which a touch has a chance of 1 in 8000
    const Crowd crowd(people);
    const Reals seconds(seconds_, "seconds", {ANY}), x(x_, "x", {ANY, ANY, seconds.size()});
    require(x.size(0) >= 2 && seconds.size() > 0, "a motion needs a position and a sample");
    const Index motions = x.size(1), steps = seconds.size() - 1;
    const Reals weights(weights_, "weights", {steps}), doubts(doubts_, "doubts", {steps});
    const Reals touches({motions}), crowding({motions});
    for (Index i = 0; i < motions; ++i) {
        for (Index person = 0; person < crowd.size(); ++person) {
            const auto offset = [&](Index k) { return crowd.at(person, seconds(k)) - Point(x(0, i, k), x(1, i, k)); };
            double worst = 0;
            for (Index k = 0; k < steps; ++k) {
                // A fast walker passes within one step, so its closest approach counts.
                const Point first = offset(k), change = offset(k + 1) - first;
                const double doubt = doubts(k), reach = contact + most(NEGLIGIBLE * doubt, room);
                if (dot(first, first) > square(reach + std::abs(change.real()) + std::abs(change.imag()))) continue;
                const double share = clip(-dot(first, change) / (dot(change, change) + 1e-12), 0, 1);
                const double gap = length(first + share * change) - contact;
                if (!(gap > NEGLIGIBLE * doubt)) worst = most(worst, weights(k) / (1 + std::exp(gap / doubt)));
                if (!(gap > room)) crowding(i) += weights(k) * square(clip(1 - gap / room, 0, 1));
            }
            touches(i) += worst;
        }
    }
    return released(touches, crowding);
}

inline py::object crowd_density(Object people, Object points_, Object seconds_, double reach) {
    const Crowd crowd(people);
    const Points points(points_, "points", {ANY, ANY});
    const Reals seconds(seconds_, "seconds", {points.size(0), points.size(1)});
    const Reals density({points.size(0), points.size(1)});
    const double scale = 1 / square(reach);
    for (Index i = 0; i < points.size(0) * points.size(1); ++i) {
        double sum = 0;
        for (Index person = 0; person < crowd.size(); ++person) {
            const Point offset = crowd.at(person, seconds(i)) - points(i);
            const double nearness = most(1 - scale * dot(offset, offset), 0);
            sum += nearness * square(nearness);
        }
        density(i) = sum;
    }
    return density.release();
}

inline py::object track_distances(Object people, Object points_, double swing) {
    const Crowd crowd(people);
    const Points points(points_, "points", {ANY});
    const Reals distances({points.size(), crowd.size()});
    for (Index person = 0; person < crowd.size(); ++person) {
        const double speed = length(crowd.velocities(person));
        const Point way = speed > 0 ? crowd.velocities(person) / speed : 1;
        for (Index i = 0; i < points.size(); ++i) {
            const Point offset = in_frame(points(i) - crowd.positions(person), way);
            distances(i, person) = length({offset.real() / (1 + swing * speed), offset.imag()});
        }
    }
    return distances.release();
}

}  // namespace kernels
