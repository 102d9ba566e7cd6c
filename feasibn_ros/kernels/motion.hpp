// The unicycle's motion, and the bounds on the error of any robot's forecast. docs/safety.md derives each term.
#pragma once

#include "array.hpp"

namespace kernels {

inline py::object mix_commands(Object pending_, Object later_, Object shares_) {
    const Reals later(later_, "later", {ANY, ANY, ANY});
    const Index inputs = later.size(0), motions = later.size(1);
    std::vector<Reals> pending;
    for (const Object command : pending_) pending.emplace_back(command, "a pending command", Shape{inputs, ANY});
    const Index first = pending.size();
    const Reals shares(shares_, "shares", {ANY, first + later.size(2)}), mixed({inputs, motions, shares.size(0)});
    for (const Reals& command : pending) {
        require(command.size(1) == 1 || command.size(1) == motions, "a command is given once, or for each motion");
    }
    std::vector<double> sent(shares.size(1));
    for (Index input = 0; input < inputs; ++input) {
        for (Index i = 0; i < motions; ++i) {
            for (Index k = 0; k < first; ++k) sent[k] = pending[k](input, pending[k].size(1) > 1 ? i : 0);
            for (Index k = 0; k < later.size(2); ++k) sent[first + k] = later(input, i, k);
            for (Index step = 0; step < shares.size(0); ++step) {
                double sum = 0;
                for (Index k = 0; k < shares.size(1); ++k) sum += shares(step, k) * sent[k];
                mixed(input, i, step) = sum;
            }
        }
    }
    return mixed.release();
}

inline py::object unicycle_steps(Object x_, Object inputs_, Object seconds_) {
    const double node = std::sqrt(0.15);
    const double rule[3][2] = {{0.5 - node, 5.0 / 18}, {0.5, 8.0 / 18}, {0.5 + node, 5.0 / 18}};  // Gauss's
    const Reals start(x_, "x", {4, ANY}), u(inputs_, "inputs", {2, start.size(1), ANY}), x({4, start.size(1)});
    const Each<double> durations(seconds_, "seconds", u.size(2));
    for (Index i = 0; i < x.size(1); ++i) {
        for (Index state = 0; state < 4; ++state) x(state, i) = start(state, i);
        for (Index k = 0; k < u.size(2); ++k) {
            const double seconds = durations(k);
            Point shift = 0;
            for (const auto& [share, weight] : rule) {
                const double time = share * seconds;
                shift += weight * seconds * (x(3, i) + time * u(1, i, k)) * unit(x(2, i) + time * u(0, i, k));
            }
            x(0, i) += shift.real();
            x(1, i) += shift.imag();
            x(2, i) += seconds * u(0, i, k);
            x(3, i) += seconds * u(1, i, k);
        }
    }
    return x.release();
}

inline py::object unicycle_sweep(Object x_, Object inputs_, double period) {
    const Reals start(x_, "x", {4, ANY}), inputs(inputs_, "inputs", {2, start.size(1), ANY});
    const Reals x({4, start.size(1), inputs.size(2) + 1});
    for (Index i = 0; i < start.size(1); ++i) {
        for (Index state = 0; state < 4; ++state) x(state, i, 0) = start(state, i);
        for (Index k = 0; k < inputs.size(2); ++k) {
            x(2, i, k + 1) = x(2, i, k) + period * inputs(0, i, k);
            x(3, i, k + 1) = x(3, i, k) + period * inputs(1, i, k);
            const Point move = period * (x(3, i, k) + x(3, i, k + 1)) / 2 * unit((x(2, i, k) + x(2, i, k + 1)) / 2);
            x(0, i, k + 1) = x(0, i, k) + move.real();
            x(1, i, k + 1) = x(1, i, k) + move.imag();
        }
    }
    return x.release();
}

inline py::tuple wind_down(Object left_, Object rates_, double dt, double longest) {
    constexpr Index MOST_TICKS = 1'000'000;
    const Reals left(left_, "left", {ANY, ANY}), rates(rates_, "rates", {left.size(0), 2});
    const Index count = left.size(0) * left.size(1);
    const auto rate = [&](Index i) { return rates(i / left.size(1), !(left(i) > 0)); };
    const auto value = [&](Index i, Index k) { return std::copysign(most(std::abs(left(i)) - rate(i) * (k * dt), 0), left(i)); };
    double seconds = 0;
    for (Index i = 0; i < count; ++i) seconds = most(seconds, std::abs(left(i)) / rate(i));
    const Index ticks = index_at(std::ceil(least(seconds, longest) / dt), MOST_TICKS) + 1;
    const Reals values({left.size(0), left.size(1), ticks}), slopes({left.size(0), left.size(1), ticks});
    for (Index i = 0; i < count; ++i) {
        for (Index k = 0; k < ticks; ++k) {
            values(i * ticks + k) = value(i, k + 1);
            slopes(i * ticks + k) = (value(i, k + 1) - value(i, k)) / dt;
        }
    }
    return released(values, slopes);
}

// Positions, (axes, motions, samples), by their steps.
class Steps {
public:
    const Reals places;
    const Index motions, count;

    explicit Steps(Object source)
        : places(source, "places", {ANY, ANY, ANY}), motions(places.size(1)), count(places.size(2) - 1) {
        require(count > 0, "a motion needs two samples");
    }

    double move(Index axis, Index i, Index k) const { return places(axis, i, k + 1) - places(axis, i, k); }

    // The length of step k, less `share` of the first.
    double travel(Index i, Index k, double share = 0) const {
        double sum = 0;
        for (Index axis = 0; axis < places.size(0); ++axis) sum += square(move(axis, i, k) - share * move(axis, i, 0));
        return std::sqrt(sum);
    }

    // How far the motion can bulge from the chord of a step.
    double bend(Index i) const {
        double widest = 0;
        for (Index k = 1; k < count; ++k) {
            double sum = 0;
            for (Index axis = 0; axis < places.size(0); ++axis) sum += std::abs(move(axis, i, k) - move(axis, i, k - 1));
            widest = most(widest, sum / 4);
        }
        return widest;
    }
};

constexpr double AT_REST = 1e-6;  // m/s

inline py::object strides(Object places, Object headings_, double swing) {
    const Steps steps(places);
    const Reals headings(headings_, "headings", {steps.motions, steps.count + 1});
    const Reals longest({steps.motions, steps.count + 1});
    for (Index i = 0; i < steps.motions; ++i) {
        for (Index k = 0; k < steps.count; ++k) {
            longest(i, k + 1) = steps.travel(i, k) + swing * std::abs(headings(i, k + 1) - headings(i, k));
            longest(i, k) = most(longest(i, k), longest(i, k + 1));
        }
    }
    return longest.release();
}

inline py::object sags(Object distances_, Object strides_) {
    const Reals distances(distances_, "distances", {ANY, ANY});
    const Reals strides(strides_, "strides", {distances.size(0), distances.size(1)});
    const Reals nearer({distances.size(0), distances.size(1)});
    for (Index i = 0; i < distances.size(0) * distances.size(1); ++i) {
        const double half = strides(i) / 2, distance = least(most(distances(i), half), 1e6);
        nearer(i) = distance - std::sqrt(square(distance) - square(half));
    }
    return nearer.release();
}

inline py::tuple leading_edges(Object places_, Object velocities_, Object noses_, double flank, double beside,
                               double standing) {
    const Points places(places_, "places", {ANY, ANY});
    const Points velocities(velocities_, "velocities", {places.size(0), places.size(1)});
    const Each<double> noses(noses_, "noses", places.size(0) * places.size(1));
    const Flags moving({places.size(0), places.size(1)});
    Index count = 0;
    for (Index i = 0; i < places.size(0) * places.size(1); ++i) count += moving(i) = length(velocities(i)) > standing;
    const Points probes({3, count});
    for (Index i = 0, k = 0; k < count; ++i) {
        if (!moving(i)) continue;
        const bool has_left = length(places(i) - places(i - i % places.size(1))) > beside;
        const Point ahead = velocities(i) / length(velocities(i));
        for (Index side = 0; side < 3; ++side) probes(side, k) = places(i) + ahead * Point(noses(i), (side - 1) * flank * has_left);
        ++k;
    }
    return released(moving, probes);
}

inline py::object holonomic_errors(Object places, Object first_error, Object speed_error_, double gain_error,
                                   double period, bool coasts) {
    const Steps steps(places);
    const Each<double> first(first_error, "error", steps.motions), speed_error(speed_error_, "speed", steps.motions);
    const Reals errors({steps.motions, steps.count + 1});
    for (Index i = 0; i < steps.motions; ++i) {
        errors(i, 0) = first(i) + steps.bend(i);
        for (Index k = 0; k < steps.count; ++k) {
            const double unsure = gain_error * steps.travel(i, k, coasts) + speed_error(i) * period;
            errors(i, k + 1) = errors(i, k) + unsure * (steps.travel(i, k) > AT_REST * period);
        }
    }
    return errors.release();
}

// A unicycle is rolled as fast and weakly braked as it can be, so the true one stops sooner on the same path.
inline py::tuple unicycle_errors(Object places, Object headings_, Object first_error, Object heading_error_,
                                 Object surplus_, double gain_error, double period, double swing) {
    const Steps steps(places);
    const Index motions = steps.motions, samples = steps.count + 1;
    const Reals headings(headings_, "headings", {motions, samples});
    const Each<double> first(first_error, "error", motions), surplus(surplus_, "surplus", motions);
    const Each<double> first_askew(heading_error_, "heading_error", motions);
    const Reals errors({motions, samples}), slips({motions, samples}), driven({motions, samples});
    for (Index i = 0; i < motions; ++i) {
        for (Index k = 0; k < steps.count; ++k) driven(i, k + 1) = driven(i, k) + steps.travel(i, k);
        double error = first(i) + steps.bend(i), askew = first_askew(i);
        errors(i, 0) = error + swing * askew;
        for (Index k = 0; k < steps.count; ++k) {
            const double travel = steps.travel(i, k), turn = std::abs(headings(i, k + 1) - headings(i, k));
            const double unsure = gain_error * std::abs(travel - driven(i, 1)) + std::abs(surplus(i)) * period;
            slips(i, k + 1) = slips(i, k) + 2 * unsure * (travel > AT_REST * period);
            askew += gain_error * turn;
            error += travel * askew + least(slips(i, k + 1), driven(i, steps.count) - driven(i, k)) * turn;
            errors(i, k + 1) = error + swing * askew;
        }
    }
    return released(errors, slips, driven);
}

}  // namespace kernels
