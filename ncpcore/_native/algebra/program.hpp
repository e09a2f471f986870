// Values and the sparse Jacobian of some of a graph's nodes.
//
// The graph is cut at its roots and its shared nodes, which leaves trees. One reverse pass gives each tree's
// derivatives in its leaves. The gradients of the cuts then follow from those, in order, each computed once.
#pragma once
#include <algorithm>
#include <utility>

#include "common/interrupt.hpp"
#include "graph.hpp"

namespace ncp::algebra {

class Program {
public:
    std::vector<int> indptr{0}, indices;

    // A variable with the column -1 keeps its entry of `held`.
    void compile(const Graph& source, const int* given, int count, const int* columns, const double* held,
                 int variables, int width, Interrupt& interrupt) {
        copy(source, given, count, columns, held, variables, width);
        cut();
        find_patterns(width, interrupt);
        values.resize(graph.size());
        adjoints.resize(graph.size());
        sums.assign(width, 0.0);
    }

    bool is_linear() const {
        return std::all_of(live.begin(), live.end(), [&](int i) { return graph.nodes[i].op <= LINEAR; });
    }

    void evaluate(const double* x, double* out) {
        forward(x);
        for (size_t row = 0; row < roots.size(); ++row) out[row] = values[roots[row]];
    }

    // The entries for `indptr` and `indices`.
    void differentiate(const double* x, double* out) {
        find_gradients(x);
        for (int root : roots)
            out = std::copy(gradients.begin() + start[cut_of[root]],
                            gradients.begin() + start[cut_of[root] + 1], out);
    }

    void differentiate_densely(const double* x, double* out) {
        find_gradients(x);
        for (int root : roots) {
            std::fill_n(out, sums.size(), 0.0);
            for (int k = start[cut_of[root]]; k < start[cut_of[root] + 1]; ++k)
                out[pattern[k]] = gradients[k];
            out += sums.size();
        }
    }

private:
    Graph graph;
    std::vector<int> roots, live;
    std::vector<int> cuts, cut_of;       // variables are cuts too; -1 for any other node
    std::vector<int> edge_start, edges;  // for each cut, the terms of its tree that are cuts
    std::vector<int> start{0}, pattern;  // of each cut's gradient
    std::vector<double> values, adjoints, partials, gradients, sums;

    void find_gradients(const double* x) {
        forward(x);
        reverse();
        for (size_t c = 0; c < cuts.size(); ++c) {
            for (int e = edge_start[c]; e < edge_start[c + 1]; ++e) {
                const int term = edges[e], leaf = cut_of[graph.terms[term].node];
                const double partial = partials[term];
                if (partial == 0) continue;  // a branch that is not taken may hold NaN
                for (int k = start[leaf]; k < start[leaf + 1]; ++k)
                    sums[pattern[k]] += partial * gradients[k];
            }
            if (graph.nodes[cuts[c]].op == VARIABLE) continue;
            for (int k = start[c]; k < start[c + 1]; ++k) gradients[k] = std::exchange(sums[pattern[k]], 0.0);
        }
    }

    void copy(const Graph& source, const int* given, int count, const int* columns, const double* held,
              int variables, int width) {
        const std::vector<char> is_reached = source.reached_from(given, count);
        std::vector<int> own(source.size());
        std::vector<Term> terms;
        for (int i = 0; i < source.size(); ++i) {
            if (!is_reached[i]) continue;
            const auto [op, first, size, constant] = source.nodes[i];
            terms.assign(std::max(size, 3), {0, 0});
            for (int k = 0; k < size; ++k)
                terms[k] = {own[source.terms[first + k].node], source.terms[first + k].weight};
            if (op == VARIABLE && (first >= variables || columns[first] >= width))
                throw std::invalid_argument("a variable has no column");
            if (op == VARIABLE)
                own[i] = columns[first] < 0 ? graph.constant(held[first]) : graph.variable(columns[first]);
            else if (op <= LINEAR)
                own[i] = graph.linear(constant, terms.data(), size);
            else
                own[i] = graph.apply(op, terms[0].node, terms[1].node, terms[2].node);
        }
        for (int k = 0; k < count; ++k) roots.push_back(own[given[k]]);
    }

    template <class Visit>
    void for_moving_terms(int node, Visit visit) const {
        const Node& own = graph.nodes[node];
        for (int term = own.first; term < own.first + own.count; ++term)
            if (!graph.is_constant(graph.terms[term].node)) visit(term, graph.terms[term].node);
    }

    void cut() {
        const std::vector<char> is_reached = graph.reached_from(roots.data(), roots.size());
        std::vector<int> parents(graph.size());
        for (int root : roots) parents[root] = 2;
        for (int i = 0; i < graph.size(); ++i) {
            if (!is_reached[i]) continue;
            live.push_back(i);
            for_moving_terms(i, [&](int, int child) { ++parents[child]; });
        }
        cut_of.assign(graph.size(), -1);
        for (int i : live) {
            if (parents[i] < 2 && graph.nodes[i].op != VARIABLE) continue;
            cut_of[i] = cuts.size();
            cuts.push_back(i);
        }
        edge_start.push_back(0);
        std::vector<int> open;
        for (int top : cuts) {
            for (open.push_back(top); !open.empty();) {
                const int node = open.back();
                open.pop_back();
                for_moving_terms(node, [&](int term, int child) {
                    cut_of[child] < 0 ? open.push_back(child) : edges.push_back(term);
                });
            }
            edge_start.push_back(edges.size());
        }
        partials.resize(graph.terms.size());
    }

    void find_patterns(int width, Interrupt& interrupt) {
        constexpr size_t MOST = 200'000'000;
        const auto check = [](size_t count) {
            if (count > MOST)
                throw std::invalid_argument("the model's derivatives have more than 200,000,000 entries");
        };
        std::vector<int> seen_by(width, -1);
        for (size_t c = 0; c < cuts.size(); ++c) {
            if (graph.nodes[cuts[c]].op == VARIABLE) pattern.push_back(graph.nodes[cuts[c]].first);
            for (int e = edge_start[c]; e < edge_start[c + 1]; ++e) {
                const int leaf = cut_of[graph.terms[edges[e]].node];
                for (int k = start[leaf]; k < start[leaf + 1]; ++k)
                    if (const int column = pattern[k]; std::exchange(seen_by[column], c) != int(c))
                        pattern.push_back(column);
                interrupt.after_work(10.0 * (start[leaf + 1] - start[leaf]));
            }
            if (!std::is_sorted(pattern.begin() + start[c], pattern.end()))
                std::sort(pattern.begin() + start[c], pattern.end());
            check(pattern.size());
            start.push_back(pattern.size());
        }
        gradients.assign(pattern.size(), 1.0);
        for (int root : roots) {
            indptr.push_back(indptr.back() + start[cut_of[root] + 1] - start[cut_of[root]]);
            check(indptr.back());
        }
        indices.reserve(indptr.back());
        for (int root : roots)
            indices.insert(indices.end(), pattern.begin() + start[cut_of[root]],
                           pattern.begin() + start[cut_of[root] + 1]);
    }

    void gather(const Node& node, double* arguments) const {
        for (int k = 0; k < node.count; ++k) arguments[k] = values[graph.terms[node.first + k].node];
    }

    void forward(const double* x) {
        double arguments[3] = {};
        for (int i : live) {
            const Node& node = graph.nodes[i];
            double value = node.op == VARIABLE ? x[node.first] : node.constant;
            if (node.op > LINEAR) {
                gather(node, arguments);
                value = value_of(node.op, arguments);
            } else {
                for (int k = node.first; k < node.first + node.count; ++k)
                    value += graph.terms[k].weight * values[graph.terms[k].node];
            }
            values[i] = value;
        }
    }

    void reverse() {
        double arguments[3] = {};
        for (auto at = live.rbegin(); at != live.rend(); ++at) {
            const int i = *at;
            const Node& node = graph.nodes[i];
            const double adjoint = cut_of[i] < 0 ? adjoints[i] : 1;
            if (node.op > LINEAR) gather(node, arguments);
            for_moving_terms(i, [&](int term, int child) {
                const double partial =
                    node.op == LINEAR ? graph.terms[term].weight
                                      : partial_derivative(node.op, term - node.first, arguments, values[i]);
                adjoints[child] = partials[term] = adjoint == 0 || partial == 0 ? 0 : adjoint * partial;
            });
        }
    }
};

}  // namespace ncp::algebra
