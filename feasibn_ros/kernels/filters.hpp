// The steps of the state estimator, and of the bank of imagined bases.
#pragma once

#include "array.hpp"

namespace kernels {

inline py::tuple grow_errors(Object change_, Object spread_, Object drift_, Object growth, double seconds) {
    const Reals change(change_, "change", {ANY, ANY});
    const Index states = change.size(0), runs = change.size(1);
    const Reals spread(spread_, "spread", {states, runs}), drift(drift_, "drift", {states, runs});
    const Reals gain_error = array_of<double>(growth, "gain_error", {states});
    const Reals unmodelled = array_of<double>(growth, "unmodelled", {states});
    const Reals wander = array_of<double>(growth, "wander", {states});
    const Flags is_speed = array_of<bool>(growth, "is_speed", {states});
    const Flags is_heading = array_of<bool>(growth, "is_heading", {states});
    const double askew = number_of(growth, "askew");
    require(states >= 2, "a state begins with a position in the plane");
    const Reals wider({states, runs}), farther({states, runs});
    for (Index i = 0; i < runs; ++i) {
        for (Index s = 0; s < states; ++s) {
            wider(s, i) = spread(s, i);
            farther(s, i) = drift(s, i) + gain_error(s) * std::abs(change(s, i)) + unmodelled(s) * seconds;
        }
        const double travel = length({change(0, i), change(1, i)});
        for (const Reals* part : {&wider, &farther}) {
            double speed = 0, heading = part == &farther ? askew : 0;
            for (Index s = 0; s < states; ++s) {
                if (is_speed(s)) speed = most(speed, (*part)(s, i));
                if (is_heading(s)) heading += (*part)(s, i);
            }
            for (Index axis = 0; axis < 2; ++axis) (*part)(axis, i) += speed * seconds + heading * travel;
        }
        for (Index s = 0; s < states; ++s) wider(s, i) = length({wider(s, i), wander(s) * std::sqrt(seconds)});
    }
    return released(wider, farther);
}

inline py::tuple blend(Object measured_, Object surprise_, Object spread_, Object drift_, Object noise_, double sigmas) {
    const Reals measured(measured_, "measured", {ANY, ANY});
    const Index states = measured.size(0), runs = measured.size(1);
    const Reals surprise(surprise_, "surprise", {states, runs}), noise(noise_, "noise", {states});
    const Reals spread(spread_, "spread", {states, runs}), drift(drift_, "drift", {states, runs});
    const Reals x({states, runs}), spread_left({states, runs}), drift_left({states, runs});
    for (Index i = 0; i < runs; ++i) {
        const auto doubt = [&](Index s) { return spread(s, i) + drift(s, i) / sigmas; };
        bool is_explained = true;
        for (Index s = 0; s < states; ++s) {
            is_explained &= std::abs(surprise(s, i)) <= sigmas * (doubt(s) + noise(s)) + 1e-9;
        }
        for (Index s = 0; s < states; ++s) {
            const double trust = is_explained * square(noise(s)) / (square(noise(s)) + square(doubt(s)) + 1e-30);
            x(s, i) = measured(s, i) - trust * surprise(s, i);
            spread_left(s, i) = length({trust * spread(s, i), (1 - trust) * noise(s)});
            drift_left(s, i) = trust * drift(s, i);
        }
    }
    return released(x, spread_left, drift_left);
}

inline py::tuple follow_commands(Object bank, Object commands_, Object limited_, Object lagged_, double dt) {
    const Reals commands(commands_, "commands", {ANY}), limited(limited_, "limited", {ANY});
    const Index bases = limited.size();
    const Reals lagged(lagged_, "lagged", {bases}), shares = array_of<double>(bank, "shares", {bases, commands.size()});
    const Reals band = array_of<double>(bank, "band", {bases}), alpha = array_of<double>(bank, "alpha", {bases});
    const Reals kept = array_of<double>(bank, "kept", {bases}), mean_kept = array_of<double>(bank, "mean_kept", {bases});
    const Reals steps({bases}), next_limited({bases}), next_lagged({bases});
    for (Index i = 0; i < bases; ++i) {
        double acting = 0;
        for (Index age = 0; age < commands.size(); ++age) {
            acting += shares(i, age) * (std::abs(commands(age)) >= band(i) ? commands(age) : 0);
        }
        const double limit = alpha(i) * dt, change = clip(acting - limited(i), -limit, limit);
        next_limited(i) = limited(i) + change;
        const double driving = next_limited(i) - change * std::abs(change) / limit / 2, behind = lagged(i) - driving;
        next_lagged(i) = driving + behind * kept(i);
        steps(i) = (driving + behind * mean_kept(i)) * dt;
    }
    return released(steps, next_limited, next_lagged);
}

inline py::tuple fit_gains(Object squares_, Object products_, double least_gain, double most_gain) {
    const Reals squares(squares_, "squares", {ANY}), products(products_, "products", {squares.size()});
    require(squares.size() > 0, "the sums end with the measurement's own");
    const Index bases = squares.size() - 1;
    const Reals gains({bases}), misfits({bases}), strong_misfits({bases});
    for (Index i = 0; i < bases; ++i) {
        const auto misfit = [&](double gain) { return squares(bases) - gain * (2 * products(i) - gain * squares(i)); };
        gains(i) = clip(products(i) / (squares(i) + 1e-12), 0, most_gain);
        misfits(i) = misfit(gains(i));
        strong_misfits(i) = misfit(most(gains(i), least_gain));
    }
    return released(gains, misfits, strong_misfits);
}

}  // namespace kernels
