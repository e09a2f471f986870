// Approximate minimum degree, after Amestoy, Davis and Duff (1996).
//
// An eliminated node becomes an element: the clique of its neighbours, stored as one list. A variable's
// list holds its elements first, then the variables that no element of it covers. Variables with equal
// lists merge into one of greater weight.
#pragma once
#include "common/interrupt.hpp"
#include "graph.hpp"

namespace ncp {

class MinimumDegree {
public:
    std::vector<int> order;

    MinimumDegree(const Graph& graph, Interrupt& interrupt)
        : n(graph.n),
          nodes(n, Node()),
          first_of_degree(n + 1, NONE),
          first_of_hash(n, NONE),
          next_merged(n, NONE),
          last_merged(n) {
        pool.reserve(2 * graph.neighbours.size() + n);
        pool.assign(graph.neighbours.begin(), graph.neighbours.end());
        for (int i = 0; i < n; ++i) {
            nodes[i].start = graph.starts[i];
            nodes[i].length = nodes[i].degree = graph.degree(i);
            last_merged[i] = i;
            link(i);
        }
        order.reserve(n);
        for (remaining = n; remaining > 0;) {
            while (first_of_degree[least_degree] == NONE) ++least_degree;
            eliminate(first_of_degree[least_degree]);
            interrupt.after_work(100.0 * clique.size() + 100);
        }
        assert(int(order.size()) == n);
    }

private:
    static constexpr int NONE = -1;
    struct Node {
        size_t start = 0;
        // For an element, mark - stamp is its weight outside the new clique. Zero means absorbed.
        long mark = 1;
        int length = 0, elements = 0;
        // Zero once merged or eliminated; negated while in the new clique.
        int weight = 1;
        // Of a variable, a bound on its neighbours' weight. Of an element, its members' weight.
        int degree = 0;
        // In the list of its degree. While in the new clique: the next of its hash, and that hash.
        int next = NONE, previous = NONE;
    };
    int n, remaining = 0, least_degree = 0, clique_weight = 0, largest_clique = 0;
    long stamp = 2;
    Buffer<Node> nodes;
    Buffer<int> pool, clique, first_of_degree, first_of_hash, next_merged, last_merged;

    void link(int i) {
        Node& node = nodes[i];
        node.previous = NONE;
        node.next = first_of_degree[node.degree];
        if (node.next != NONE) nodes[node.next].previous = i;
        first_of_degree[node.degree] = i;
        least_degree = std::min(least_degree, node.degree);
    }

    void unlink(int i) {
        const Node& node = nodes[i];
        if (node.next != NONE) nodes[node.next].previous = node.previous;
        (node.previous == NONE ? first_of_degree[node.degree] : nodes[node.previous].next) = node.next;
    }

    void emit(int i) {
        remaining -= std::abs(nodes[i].weight);
        nodes[i].weight = 0;
        for (; i != NONE; i = next_merged[i]) order.push_back(i);
    }

    // The pivots to come mostly follow in this one's list, and lie anywhere in memory. Each is fetched in
    // three turns: its node, its list, and its neighbours.
    [[gnu::always_inline]] void prefetch(int pivot) const {
        constexpr int MOST = 8;
        const int first = nodes[pivot].next;
        if (first == NONE) return;
        const Node& near = nodes[first];
        for (int k = 0; k < std::min(near.length, MOST); ++k)
            __builtin_prefetch(&nodes[pool[near.start + k]]);
        if (near.next == NONE) return;
        const Node& far = nodes[near.next];
        __builtin_prefetch(pool.data() + far.start);
        if (far.next != NONE) __builtin_prefetch(&nodes[far.next]);
    }

    void eliminate(int pivot) {
        prefetch(pivot);
        unlink(pivot);
        emit(pivot);
        gather_clique(pivot);
        measure_overlaps();
        for (int i : clique) update_variable(i, pivot);
        largest_clique = std::max(largest_clique, clique_weight);
        stamp += largest_clique + 1;
        for (int i : clique)
            if (nodes[i].weight != 0) merge_twins(nodes[i].previous);
        store_element(pivot);
    }

    void gather_clique(int pivot) {
        clique.clear();
        clique_weight = 0;
        const auto take = [&](const int* members, int count) {
            for (int k = 0; k < count; ++k) {
                Node& node = nodes[members[k]];
                if (node.weight <= 0) continue;
                clique_weight += node.weight;
                node.weight = -node.weight;
                unlink(members[k]);
                clique.push_back(members[k]);
            }
        };
        const Node& own = nodes[pivot];
        const int* list = pool.data() + own.start;
        for (int k = 0; k < own.elements; ++k) {
            Node& element = nodes[list[k]];
            if (element.mark != 0) take(pool.data() + element.start, element.length);
            element.mark = 0;
        }
        take(list + own.elements, own.length - own.elements);
    }

    void measure_overlaps() {
        for (int i : clique) {
            const Node& node = nodes[i];
            const int* list = pool.data() + node.start;
            for (int k = 0; k < node.elements; ++k) {
                Node& element = nodes[list[k]];
                if (element.mark == 0) continue;
                if (element.mark < stamp) element.mark = stamp + element.degree;
                element.mark += node.weight;
            }
        }
    }

    // Prunes the variable's list, and bounds its degree outside the clique.
    void update_variable(int i, int pivot) {
        Node& node = nodes[i];
        int* list = pool.data() + node.start;
        long outside = 0;
        uint32_t hash = 0;
        int kept = 0;
        for (int k = 0; k < node.elements; ++k) {
            Node& element = nodes[list[k]];
            if (element.mark == stamp) element.mark = 0;  // wholly inside the clique
            if (element.mark == 0) continue;
            outside += element.mark - stamp;
            hash += list[kept++] = list[k];
        }
        const int elements = kept;
        for (int k = node.elements; k < node.length; ++k) {
            const int weight = nodes[list[k]].weight;
            if (weight <= 0) continue;
            outside += weight;
            hash += list[kept++] = list[k];
        }
        if (outside == 0) {  // it has no other neighbours, so it follows the pivot without fill
            clique_weight += node.weight;
            return emit(i);
        }
        // The pivot or one of its elements has left the list, so there is room for the new element.
        list[kept] = list[elements];
        list[elements] = list[0];
        list[0] = pivot;
        node.elements = elements + 1;
        node.length = kept + 1;
        node.degree = std::min<long>(node.degree, outside);
        node.previous = bucket_of(hash);
        node.next = first_of_hash[node.previous];
        first_of_hash[node.previous] = i;
    }

    // A few buckets for each member of the clique are enough, and stay in the cache.
    int bucket_of(uint32_t hash) const {
        constexpr uint32_t GOLDEN = 2654435761;
        return uint32_t(hash * GOLDEN) * std::min<uint64_t>(4 * clique.size(), n) >> 32;
    }

    void merge_twins(int hash) {
        int i = first_of_hash[hash];
        first_of_hash[hash] = NONE;
        for (; i != NONE && nodes[i].next != NONE; i = nodes[i].next, ++stamp) {
            Node& node = nodes[i];
            const int* list = pool.data() + node.start;
            for (int k = 1; k < node.length; ++k) nodes[list[k]].mark = stamp;
            for (int* link = &node.next; *link != NONE;) {
                const int j = *link;
                Node& other = nodes[j];
                const int* others = pool.data() + other.start;
                const bool is_twin = other.length == node.length && other.elements == node.elements &&
                                     std::all_of(others + 1, others + other.length,
                                                 [&](int k) { return nodes[k].mark == stamp; });
                if (!is_twin) {
                    link = &other.next;
                    continue;
                }
                node.weight += other.weight;
                other.weight = 0;
                next_merged[last_merged[i]] = j;
                last_merged[i] = last_merged[j];
                *link = other.next;
            }
        }
    }

    void store_element(int pivot) {
        Node& element = nodes[pivot];
        if (int(clique.size()) > element.length) {
            element.start = pool.size();
            pool.resize(pool.size() + clique.size());
        }
        element.length = 0;
        element.degree = clique_weight;
        element.mark = 1;
        for (int i : clique) {
            Node& node = nodes[i];
            if (node.weight == 0) continue;
            node.weight = -node.weight;
            node.degree = std::min<long>(long(node.degree) + clique_weight, remaining) - node.weight;
            link(i);
            pool[element.start + element.length++] = i;
        }
    }
};

}  // namespace ncp
