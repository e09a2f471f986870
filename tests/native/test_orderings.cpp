// Orderings and the symbolic analysis, against elimination on sets.
#include <set>

#include "factors/analysis.hpp"
#include "factors/level_sets.hpp"
#include "factors/peeling.hpp"
#include "support.hpp"

using namespace tests;

namespace {

Interrupt never;

// For each place in the order, the later places in its column of the factor.
std::vector<std::set<int>> eliminated(const Graph& graph, const std::vector<int>& order) {
    std::vector<int> place(graph.n);
    for (int k = 0; k < graph.n; ++k) place[order[k]] = k;
    std::vector<std::set<int>> columns(graph.n);
    for (int k = 0; k < graph.n; ++k) {
        graph.for_neighbours(order[k], [&](int j) {
            if (place[j] > k) columns[k].insert(place[j]);
        });
        if (!columns[k].empty()) columns[*columns[k].begin()].insert(++columns[k].begin(), columns[k].end());
    }
    return columns;
}

bool is_order(std::vector<int> order, int n) {
    std::vector<int> all(n);
    std::iota(all.begin(), all.end(), 0);
    std::sort(order.begin(), order.end());
    return order == all;
}

double fill(const Graph& graph, const std::vector<int>& order) {
    return Elimination(graph, order, 0).entries - graph.n - graph.neighbours.size() / 2;
}

}  // namespace

TEST_CASE("a graph is the pattern of M + M' without its diagonal") {
    Sparse a(4);
    a(0, 0) = a(0, 2) = a(3, 0) = a(2, 3) = a(3, 2) = 1;
    const Graph graph(a.view());
    CHECK(graph.starts == std::vector{0, 2, 2, 4, 6});
    CHECK(graph.neighbours == std::vector{2, 3, 0, 3, 0, 2});
    CHECK(graph.restricted({3, 1, 0}).neighbours == std::vector{2, 0});
}

TEST_CASE("every ordering lists each node once") {
    for (int seed = 0; seed < 200; ++seed) {
        CAPTURE(seed);
        Random random(seed);
        const int n = 1 + random.below(120);
        const Graph graph(random_network(random, n, random.below(6 * n)).view());
        CHECK(is_order(MinimumDegree(graph, never).order, n));
        CHECK(is_order(order_by_degree(graph, never), n));
        CHECK(is_order(LevelSets(graph, never).order, n));
    }
}

TEST_CASE("minimum degree fills nothing in a tree") {
    Random random(0);
    Sparse a(500);
    for (int i = 1; i < a.n; ++i) a.join(i, random.below(i));
    const Graph graph(a.permuted(random.order(a.n)).view());
    CHECK(fill(graph, MinimumDegree(graph, never).order) == 0);
    CHECK(fill(graph, order_by_degree(graph, never)) == 0);
}

TEST_CASE("on a shuffled grid the fill is within George's count for nested dissection") {
    constexpr int m = 63;
    const Graph graph(laplacian(m).permuted(Random(0).order(m * m)).view());
    const double bound = 31.0 / 4 * m * m * std::log2(m);
    CHECK(fill(graph, Random(1).order(m * m)) > 2 * bound);
    CHECK(fill(graph, order_by_degree(graph, never)) < bound / 2);
    CHECK(fill(graph, LevelSets(graph, never).order) < bound / 2);
}

TEST_CASE("dense rows are found, from the least connected") {
    Sparse a = laplacian(40);
    for (int j = 10; j < a.n; ++j) {
        a.join(3, j);
        if (j % 2) a.join(7, j);
    }
    CHECK(Graph(a.view()).dense_rows() == std::vector{7, 3});
    CHECK(Graph(laplacian(40).view()).dense_rows().empty());
}

TEST_CASE("the tree, the counts and the supernodes are those of the factor") {
    for (int seed = 0; seed < 200; ++seed) {
        CAPTURE(seed);
        Random random(seed);
        const int n = 1 + random.below(150);
        const Graph graph(random_network(random, n, random.below(4 * n)).view());
        const std::vector<int> given = seed % 2 ? random.order(n) : order_by_degree(graph, never);
        const Elimination tree(graph, given, 0);
        const Analysis plan(graph, tree);
        REQUIRE(is_order(tree.order, n));
        REQUIRE(plan.is_consistent());
        const auto columns = eliminated(graph, tree.order);
        std::vector<int> counts, parents;
        std::set<unsigned> offsets;
        for (int k = 0; k < n; ++k) {
            counts.push_back(1 + columns[k].size());
            parents.push_back(columns[k].empty() ? n : *columns[k].begin());
            offsets.insert(plan.offset_of(k, k));
            for (int row : columns[k]) offsets.insert(plan.offset_of(row, k));
        }
        CHECK(tree.counts == counts);
        CHECK(tree.parent == parents);
        CHECK(offsets.size() == tree.entries);
        CHECK(*offsets.rbegin() < plan.entries);
        double in_given_order = n;
        for (const auto& column : eliminated(graph, given)) in_given_order += column.size();
        CHECK(tree.entries == in_given_order);
    }
}

TEST_CASE("an order that is none is refused") {
    const Graph graph(laplacian(2).view());
    for (const auto& order : {std::vector{0, 1, 2}, {0, 1, 2, 2}, {0, 1, 2, 4}, {-1, 1, 2, 3}})
        CHECK_THROWS_AS(Elimination(graph, order, 0), std::invalid_argument);
}
