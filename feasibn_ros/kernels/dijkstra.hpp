// The price of a route, and Dijkstra's search for the cheapest. That runs a slice at a time, so that it can be spread over ticks.
#pragma once

#include <queue>

#include "array.hpp"

namespace kernels {

inline py::object prices(Object value_, Object drawn_, Object sensed_, Object tariff) {
    const Reals value(value_, "value", {ANY}), drawn(drawn_, "drawn", {value.size()});
    const Reals sensed(sensed_, "sensed", {value.size()}), prices({value.size()});
    const double needed = number_of(tariff, "least"), ample = number_of(tariff, "ample");
    const double comfort = number_of(tariff, "comfort"), lost_robustness = number_of(tariff, "lost_robustness");
    const double cramped = number_of(tariff, "cramped"), inside = number_of(tariff, "inside");
    const double by_drawn = number_of(tariff, "drawn"), by_sensed = number_of(tariff, "sensed");
    const auto lack = [](double clearance, double wanted) { return clip(1 - clearance / wanted, 0, 1); };
    for (Index i = 0; i < prices.size(); ++i) {
        prices(i) = 1 + square(lack(value(i), ample)) + lost_robustness * lack(value(i), needed);
        prices(i) += cramped * square(lack(least(drawn(i), sensed(i)), comfort));
        prices(i) += (drawn(i) < 0) * (by_drawn + inside * (value(i) <= 0)) + (sensed(i) < 0) * by_sensed;
    }
    return prices.release();
}

// A graph in compressed sparse rows, as SciPy keeps it.
struct SparseGraph {
    const Array<std::int32_t> starts, heads;
    const Array<float> weights;

    SparseGraph(Object matrix, Index nodes)
        : starts(array_of<std::int32_t>(matrix, "indptr", {nodes + 1})),
          heads(array_of<std::int32_t>(matrix, "indices", {ANY})),
          weights(array_of<float>(matrix, "data", {heads.size()})) {}
};

inline py::tuple settle_nodes(Object out_, Object back_, Object costs_, Object following_, Object frontier_,
                              double count) {
    const Reals known(costs_, "costs", {ANY});
    const Index nodes = known.size();
    const Array<std::int32_t> led(following_, "following", {nodes}), following({nodes});
    const Indices frontier(frontier_, "frontier", {ANY});
    const SparseGraph graphs[] = {{out_, nodes}, {back_, nodes}};
    const Reals costs({nodes});
    for (Index i = 0; i < nodes; ++i) costs(i) = known(i), following(i) = led(i);

    using Entry = std::pair<double, Index>;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<Entry>> open;
    for (Index k = 0; k < frontier.size(); ++k) {
        const Index node = frontier(k);
        if (0 <= node && node < nodes && costs(node) < INF) open.emplace(costs(node), node);
    }
    for (Index left = index_at(count, nodes); left > 0 && !open.empty();) {
        const auto [cost, node] = open.top();
        open.pop();
        if (cost > costs(node)) continue;
        --left;
        for (const SparseGraph& graph : graphs) {
            const Index end = std::min<Index>(graph.starts(node + 1), graph.heads.size());
            for (Index link = std::max(graph.starts(node), 0); link < end; ++link) {
                const Index head = graph.heads(link);
                const double through = cost + graph.weights(link);
                if (head < 0 || head >= nodes || !(through < costs(head))) continue;
                costs(head) = through;
                following(head) = node;
                open.emplace(through, head);
            }
        }
    }
    std::vector<Index> unsettled;
    for (; !open.empty(); open.pop()) {
        if (open.top().first == costs(open.top().second)) unsettled.push_back(open.top().second);
    }
    const Indices next({Index(unsettled.size())});
    for (Index k = 0; k < next.size(); ++k) next(k) = unsettled[k];
    return released(costs, following, next);
}

}  // namespace kernels
