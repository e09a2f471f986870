// Minimum degree begins with the nodes of one or two neighbours. In a network or a market these are most
// of the graph, and taking them all at once is far cheaper.
#pragma once
#include "minimum_degree.hpp"

namespace ncp {

// The trees that hang off the graph, tips first; then the arcs: nodes with two neighbours that have more.
inline std::vector<int> trees_and_arcs(const Graph& graph) {
    std::vector<int> order, degrees(graph.n);
    for (int i = 0; i < graph.n; ++i)
        if ((degrees[i] = graph.degree(i)) <= 1) order.push_back(i);
    for (size_t k = 0; k < order.size(); ++k)
        graph.for_neighbours(order[k], [&](int j) {
            if (--degrees[j] == 1) order.push_back(j);
        });
    for (int i = 0; i < graph.n; ++i) {
        bool is_arc = degrees[i] == 2;
        if (is_arc) graph.for_neighbours(i, [&](int j) { is_arc &= degrees[j] != 2; });
        if (is_arc) order.push_back(i);
    }
    return order;
}

// The graph that is left among the nodes in `kept`: each arc has become an edge. Others' `place` is negative.
inline Graph bridged(const Graph& graph, const std::vector<int>& kept, const std::vector<int>& place) {
    Graph rest;
    rest.n = kept.size();
    rest.starts.assign(1, 0);
    std::vector<int> latest(rest.n, -1);
    for (int k = 0; k < rest.n; ++k) {
        latest[k] = k;
        const auto join = [&](int j) {
            if (place[j] < 0 || latest[place[j]] == k) return;
            latest[place[j]] = k;
            rest.neighbours.push_back(place[j]);
        };
        graph.for_neighbours(kept[k], [&](int j) {
            join(j);
            if (place[j] < 0) graph.for_neighbours(j, join);
        });
        rest.starts.push_back(rest.neighbours.size());
    }
    return rest;
}

inline std::vector<int> order_by_degree(const Graph& graph, Interrupt& interrupt) {
    std::vector<int> order = trees_and_arcs(graph);
    if (order.size() <= size_t(graph.n) / supernodal::PEELED_SHARE)
        return MinimumDegree(graph, interrupt).order;
    std::vector<int> kept, place(graph.n);
    for (int i : order) place[i] = -1;
    for (int i = 0; i < graph.n; ++i) {
        if (place[i] < 0) continue;
        place[i] = kept.size();
        kept.push_back(i);
    }
    const MinimumDegree rest(bridged(graph, kept, place), interrupt);
    for (int k : rest.order) order.push_back(kept[k]);
    return order;
}

}  // namespace ncp
