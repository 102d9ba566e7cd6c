// The local planner's trajectories: each holds some courses in turn, and then follows the path.
#pragma once

#include "walkers.hpp"

namespace kernels {

class Path {
public:
    const Points points;
    const Index last;
    const Points tangents;
    const Reals along, limits, times;
    const double spacing, end, pace, cap;

    explicit Path(Object path)
        : points(array_of<Point>(path, "points", {ANY})),
          last(points.size() - 1),
          tangents(array_of<Point>(path, "tangents", {points.size()})),
          along(array_of<double>(path, "along", {points.size()})),
          limits(array_of<double>(path, "limits", {points.size()})),
          times(array_of<double>(path, "times", {points.size()})),
          spacing(number_of(path, "spacing")),
          end(number_of(path, "end")),
          pace(number_of(path, "pace")),
          cap(number_of(path, "cap")) {
        require(last > 0, "a path needs two points");
    }

    Index index(double progress) const { return index_at(progress / spacing + 0.5, last); }
    double limit(Index at) const { return least(pace * limits(at), cap); }

    double time_at(double progress) const {
        Index at = index_at(progress / spacing, last - 1);
        while (at > 0 && along(at) > progress) --at;
        while (at < last - 1 && along(at + 1) < progress) ++at;
        const double share = clip((progress - along(at)) / (along(at + 1) - along(at) + 1e-100), 0, 1);
        return times(at) + share * (times(at + 1) - times(at));
    }
};

// Where to head, and how fast, to follow a path.
class Pursuit {
public:
    struct Bearing {
        Point direction;
        double speed, progress;
    };

    const Path path;
    const double lead;

    Pursuit(Object path_, Object settings)
        : path(path_),
          lead(number_of(settings, "lead")),
          deceleration(number_of(path_, "deceleration")),
          rejoin(number_of(settings, "rejoin")),
          least_rejoin(number_of(settings, "least_rejoin")),
          settling(number_of(settings, "settling")) {}

    Bearing operator()(Point place, double speed, double progress) const {
        const Index before = path.index(progress);
        const Point offset = in_frame(place - path.points(before), path.tangents(before));
        progress = clip(path.along(before) + offset.real(), 0, path.end);
        const Index here = path.index(progress), ahead = path.index(least(progress + speed * lead, path.end));
        const double near = least_rejoin + std::abs(offset.imag());
        const Point to_end = path.points(path.index(path.end)) - place;
        const Point onward = path.tangents(ahead) + (path.points(here) - place) / most(speed * lead * rejoin, near);
        const Point direction = path.end - progress < near ? to_end : onward;
        const double left = most(path.end - progress, length(to_end));
        const double braking = std::sqrt(2 * deceleration * most(left - speed * lead / 2, left / 2));
        const double allowed = least(least(path.limit(here), path.limit(ahead)), least(braking, left / settling));
        return {direction / (length(direction) + 1e-12), allowed, progress};
    }

private:
    const double deceleration, rejoin, least_rejoin, settling;
};

// One of the built-in models, under a law that makes for a direction and a speed.
class Base {
public:
    struct State {
        double x[4] = {}, u[2] = {};
        Point heading = 1;
        Point place() const { return {x[0], x[1]}; }
    };

    const bool turns;
    const Index states;
    const double step;

    explicit Base(Object settings)
        : turns(number_of(settings, "turns")),
          states(number_of(settings, "order") > 1 ? 4 : 2),
          step(number_of(settings, "step")),
          limits(array_of<double>(settings, "input_limits", {2, 2})),
          speeds(array_of<double>(settings, "speed_limits", {2})),
          response(number_of(settings, "response")),
          lead(number_of(settings, "lead")),
          track(number_of(settings, "track")),
          alpha(number_of(settings, "alpha")),
          turn_braking(number_of(settings, "turn_braking")) {}

    double speed(const State& s) const { return turns ? s.x[3] : length(velocity(s)); }

    Point velocity(const State& s) const {
        return turns ? s.x[3] * s.heading : states > 2 ? Point(s.x[2], s.x[3]) : Point(s.u[0], s.u[1]);
    }

    void advance(State& s, Point direction, double speed) const {
        turns ? steer_unicycle(s, direction, speed) : steer_integrator(s, direction * speed);
    }

private:
    const Reals limits, speeds;
    const double response, lead, track, alpha, turn_braking;

    void steer_unicycle(State& s, Point direction, double speed) const {
        const Point facing = in_frame(direction, s.heading);
        const double angle = facing == 0.0 ? 0 : std::arg(facing);
        double quickest = most(-limits(0, 0), limits(1, 0));
        if (turn_braking < INF) quickest = least(quickest, std::sqrt(2 * turn_braking * std::abs(angle)));
        const double omega = clip(angle / lead, -quickest, quickest);
        const double top_speed = most(speeds(1) - track / 2 * std::abs(omega), 0);
        speed = most(least(speed * square(most(facing.real(), 0)), top_speed), speeds(0));
        s.u[0] = clip(omega, most(limits(0, 0), s.u[0] - alpha * step), least(limits(1, 0), s.u[0] + alpha * step));
        s.u[1] = clip((speed - s.x[3]) / response, limits(0, 1), limits(1, 1));
        const Point half_turn = unit(s.u[0] * step / 2);
        const Point move = step * (s.x[3] + s.u[1] * step / 2) * s.heading * half_turn;
        s.heading *= half_turn * half_turn;
        s.x[0] += move.real();
        s.x[1] += move.imag();
        s.x[2] += s.u[0] * step;
        s.x[3] += s.u[1] * step;
    }

    void steer_integrator(State& s, Point velocity) const {
        const Point wanted = states > 2 ? (velocity - Point(s.x[2], s.x[3])) / response : velocity;
        const double u[2] = {wanted.real(), wanted.imag()};
        double excess = 1;  // Clipping each axis alone would bend the motion.
        for (Index k = 0; k < 2; ++k) {
            excess = most(excess, u[k] / (u[k] > 0 ? most(limits(1, k), 1e-9) : least(limits(0, k), -1e-9)));
        }
        for (Index k = 0; k < 2; ++k) {
            s.u[k] = clip(u[k] / excess, limits(0, k), limits(1, k));
            s.x[k] += step * (states > 2 ? s.x[k + 2] + step / 2 * s.u[k] : s.u[k]);
            s.x[k + 2] += step * s.u[k];
        }
    }
};

inline py::tuple roll_out(Object path_, Object settings, Object primitives, Object x_, Object previous_, Object ahead_,
                          double cap, Object rule_) {
    const std::optional<StoppingRule> rule = rule_.is_none() ? std::nullopt : std::optional(StoppingRule(rule_));
    const Pursuit pursue(path_, settings);
    const Base base(settings);
    const Reals start(x_, "x", {base.states, 1}), previous(previous_, "previous", {2, 1}), ahead(ahead_, "ahead", {ANY});
    const Reals turn = array_of<double>(primitives, "turn", {ANY, ANY});
    const Index courses = turn.size(0), motions = turn.size(1), samples = ahead.size();
    const Reals pace = array_of<double>(primitives, "pace", {courses, motions});
    const Reals until = array_of<double>(primitives, "until", {courses, motions});
    const Flags own = array_of<bool>(primitives, "own", {motions});
    const Flags keeps_path = array_of<bool>(primitives, "keeps_path", {motions});
    const Reals x({base.states, motions, samples}), speeds({motions, samples}), progress({motions, samples});
    const Reals inputs({2, motions});
    const Points held({courses, motions});

    Base::State first;
    std::copy_n(&start(0), base.states, first.x);
    std::copy_n(&previous(0), 2, first.u);
    first.heading = base.turns ? unit(first.x[2]) : 1;
    const Pursuit::Bearing onward = pursue(first.place(), std::abs(base.speed(first)), number_of(path_, "progress"));
    const double limit = pursue.path.limit(pursue.path.index(onward.progress));
    for (Index i = 0; i < motions; ++i) {
        Base::State state = first;
        Pursuit::Bearing bearing = onward;
        for (Index j = 0; j < courses; ++j) held(j, i) = (own(i) ? first.heading : onward.direction) * unit(turn(j, i));
        for (Index k = 0, j = 0; k < samples; ++k) {
            speeds(i, k) = base.speed(state);
            if (k) bearing = pursue(state.place(), std::abs(speeds(i, k)), bearing.progress);
            progress(i, k) = bearing.progress;
            for (Index s = 0; s < base.states; ++s) x(s, i, k) = state.x[s];
            while (j < courses && !(ahead(k) < until(j, i))) ++j;
            const bool holding = j < courses;
            const double speed = holding ? pace(j, i) * (keeps_path(i) ? bearing.speed : limit) : bearing.speed;
            const Point direction = holding && !keeps_path(i) ? held(j, i) : bearing.direction;
            const Base::State before = state;
            base.advance(state, direction, ahead(k) < pursue.lead ? least(speed, cap) : speed);
            if (rule && rule->forbids(state.place(), base.velocity(state), ahead(k) + base.step)) {
                base.advance(state = before, direction, 0);
            }
            for (Index input = 0; input < 2 && k == 0; ++input) inputs(input, i) = state.u[input];
        }
    }
    return released(x, speeds, progress, inputs, held);
}

inline py::object times_to_go(Object path_, Object x_, Object progress_, double turn_rate, double straying,
                              double at_the_end) {
    const Path path(path_);
    const Reals progress(progress_, "progress", {ANY, ANY}), x(x_, "x", {ANY, progress.size(0), progress.size(1)});
    require(x.size(0) >= (turn_rate < INF ? 3 : 2), "a state needs a position, and a heading if the robot turns");
    const Index count = progress.size(0) * progress.size(1);
    double fastest = 0;
    for (Index i = 0; i < count; ++i) fastest = most(fastest, path.limit(path.index(progress(i))));
    const double arrival = path.time_at(path.end);
    const Reals left({progress.size(0), progress.size(1)});
    for (Index i = 0; i < count; ++i) {
        const Point place(x(i), x(count + i));
        const Index here = path.index(progress(i));
        const double astray = length(place - path.points(here)), to_go = most(path.end - progress(i), 0);
        // Beside the path's end there is no path left to come back to on the way.
        const double behind = here ? 0 : most(dot(path.points(0) - place, path.tangents(0)), 0);
        const double detour = most(straying * astray, length({to_go, astray}) - to_go) + (1 - straying) * behind;
        left(i) = most(arrival - path.time_at(progress(i)), 0) + detour / fastest;
        if (turn_rate < INF) {
            const Point to_end = path.points(path.index(path.end)) - place;
            const Point wanted = 2 * astray > to_go + at_the_end ? to_end : path.tangents(here);
            left(i) += std::abs(std::remainder(std::arg(wanted) - x(2 * count + i), 2 * PI)) / turn_rate;
        }
    }
    return left.release();
}

}  // namespace kernels
