// A way through space and time, round the discs that other robots claim.
#pragma once

#include <queue>
#include <unordered_map>

#include "array.hpp"

namespace kernels {

class Claims {
public:
    const Points places;
    const Reals radii, begins, ends;

    explicit Claims(Object record)
        : places(array_of<Point>(record, "places", {ANY})),
          radii(array_of<double>(record, "radii", {places.size()})),
          begins(array_of<double>(record, "begins", {places.size()})),
          ends(array_of<double>(record, "ends", {places.size()})),
          reaches((places.size() + RUN - 1) / RUN) {
        for (Index i = 0; i < places.size(); ++i) {
            reaches[i / RUN] = most(reaches[i / RUN], length(places(i) - places(i - i % RUN)) + radii(i));
        }
    }

    template <class Visitor>
    void each_over(Point point, const Visitor& visit) const {
        const auto is_within = [&](Index i, double reach) { return std::norm(point - places(i)) < square(reach); };
        for (Index first = 0; first < places.size(); first += RUN) {
            if (!is_within(first, reaches[first / RUN])) continue;
            for (Index i = first; i < std::min(first + RUN, places.size()); ++i) {
                if (is_within(i, radii(i))) visit(i);
            }
        }
    }

private:
    static constexpr Index RUN = 16;  // neighbours along a route, which are ruled out together
    std::vector<double> reaches;
};

inline py::object claims_met(Object claims_, Object places_, Object times_) {
    const Claims claims(claims_);
    const Points places(places_, "places", {ANY});
    const Reals times(times_, "times", {places.size()});
    const Indices met({places.size()}, -1);
    for (Index k = 0; k < places.size(); ++k) {
        claims.each_over(places(k), [&](Index i) {
            if (met(k) < 0 && claims.begins(i) <= times(k) && times(k) <= claims.ends(i)) met(k) = i;
        });
    }
    return met.release();
}

// A* over pairs of a node and a slot of time. The last slot lasts for ever.
class TimedSearch {
public:
    struct Label {
        Index node, parent;
        double time, cost;
        Point heading;
        bool is_moving;
    };
    std::vector<Label> labels;

    TimedSearch(Object graph, Object claims, Object errand)
        : points(array_of<Point>(graph, "points", {ANY})),
          neighbours(array_of<std::int32_t>(graph, "neighbours", {points.size(), ANY})),
          paces(array_of<double>(graph, "paces", {points.size()})),
          prices(array_of<double>(errand, "prices", {points.size()})),
          wait_prices(array_of<double>(graph, "wait_prices", {points.size()})),
          to_go(array_of<double>(errand, "to_go", {points.size()})),
          claims(claims),
          slot(number_of(errand, "slot")),
          turn_rate(number_of(errand, "turn_rate")),
          run_up(number_of(errand, "run_up")),
          in_the_way(number_of(errand, "in_the_way")),
          greed(number_of(errand, "greed")),
          patience(number_of(errand, "patience")),
          taken(points.size()),
          is_known(points.size()) {
        require(points.size() > 0, "a graph needs a node");
        const Index start = index_at(number_of(errand, "start"), points.size() - 1);
        offer({start, -1, 0, 0, unit(number_of(errand, "heading")), bool(number_of(errand, "is_moving"))});
    }

    // The label at which a way ends, where the robot may stay: at a goal, or else as near to one as was found.
    Index run() {
        Index refuge = -1;
        for (Index expanded = 0; !open.empty() && expanded < patience && expanded < MOST_LABELS;) {
            const Index at = open.top().second;
            open.pop();
            const Label label = labels[at];
            if (label.cost > cheapest[key_of(label)]) continue;
            const Index now = slot_of(label.time);
            if (!(taken_at(label.node) >> now)) {
                if (to_go(label.node) == 0 || now == LAST) return at;
                if (refuge < 0 || merit(label) < merit(labels[refuge])) refuge = at;
            }
            expand(at, label, now);
            ++expanded;
        }
        return refuge;
    }

private:
    static constexpr Index LAST = 63, MOST_LABELS = 1'000'000;
    static constexpr double GENTLE = 0.5;  // rad of a bend that is taken at speed
    using Entry = std::pair<double, Index>;

    const Points points;
    const Array<std::int32_t> neighbours;
    const Reals paces, prices, wait_prices, to_go;
    const Claims claims;
    const double slot, turn_rate, run_up, in_the_way, greed, patience;
    std::vector<std::uint64_t> taken;  // a bit for each slot
    std::vector<bool> is_known;
    std::unordered_map<Index, double> cheapest;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<Entry>> open;

    Index slot_of(double time) const { return index_at(time / slot, LAST); }
    Index key_of(const Label& label) const { return label.node * (LAST + 1) + slot_of(label.time); }
    double merit(const Label& label) const { return to_go(label.node) + label.cost / 2; }

    // The slots from one to another.
    static std::uint64_t span(Index first, Index last) { return ~std::uint64_t(0) << first & ~std::uint64_t(0) >> (LAST - last); }

    std::uint64_t taken_at(Index node) {
        if (!is_known[node]) {
            claims.each_over(points(node), [&](Index i) { taken[node] |= span(slot_of(claims.begins(i)), slot_of(claims.ends(i))); });
            is_known[node] = true;
        }
        return taken[node];
    }

    void offer(const Label& label) {
        const double estimate = label.cost + greed * to_go(label.node);
        if (!(estimate < INF)) return;
        const auto [known, is_new] = cheapest.try_emplace(key_of(label), label.cost);
        if (!is_new && !(label.cost < known->second)) return;
        known->second = label.cost;
        open.emplace(estimate, labels.size());
        labels.push_back(label);
    }

    void expand(Index at, const Label& from, Index now) {
        if (now < LAST && !(taken_at(from.node) & span(now + 1, now + 1))) {
            const double until = (now + 1.001) * slot;
            const double price = wait_prices(from.node) + (taken_at(from.node) >> now ? in_the_way : 0);
            const double cost = from.cost + price * (until - from.time) + run_up * from.is_moving;
            offer({from.node, at, until, cost, from.heading, false});
        }
        for (Index k = 0; k < neighbours.size(1); ++k) {
            const Index node = neighbours(from.node, k);
            if (node < 0 || node >= points.size()) continue;
            const Point move = points(node) - points(from.node), heading = move / (length(move) + 1e-12);
            const double turn = std::acos(clip(dot(heading, from.heading), -1, 1));
            const double stops = from.is_moving ? 2 * (turn > PI / 2) : 1;
            const double standing = most(turn - GENTLE, 0) / turn_rate + stops * run_up;
            const double driving = length(move) * (paces(from.node) + paces(node)) / 2;
            const Index leaves = slot_of(from.time + standing), arrives = slot_of(from.time + standing + driving);
            const bool may_stand = leaves <= now || !(taken_at(from.node) & span(now + 1, leaves));
            if (!may_stand || taken_at(node) & span(arrives, arrives)) continue;
            const double cost = from.cost + standing + least(turn, GENTLE) / turn_rate / 2 + driving * prices(node);
            offer({node, at, from.time + standing + driving, cost, heading, true});
        }
    }
};

inline py::tuple search_in_time(Object graph, Object claims, Object errand) {
    TimedSearch search(graph, claims, errand);
    std::vector<Index> way;
    for (Index at = search.run(); at >= 0; at = search.labels[at].parent) way.push_back(at);
    const Indices nodes({Index(way.size())});
    const Reals times({nodes.size()});
    for (Index k = 0; k < nodes.size(); ++k) {
        nodes(k) = search.labels[way[nodes.size() - 1 - k]].node;
        times(k) = search.labels[way[nodes.size() - 1 - k]].time;
    }
    return released(nodes, times);
}

}  // namespace kernels
