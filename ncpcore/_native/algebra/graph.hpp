// Expressions with shared nodes. A node comes after its arguments, so no pass over them needs recursion.
#pragma once
#include <stdexcept>
#include <vector>

#include "operations.hpp"

namespace ncp::algebra {

struct Term {
    int node;
    double weight;  // only in a LINEAR node
};

struct Node {
    Operation op;
    int first, count;  // its terms; or, in `first`, a VARIABLE's index
    double constant;
};

// Folds constants as it is built, and keeps what is linear in LINEAR nodes.
class Graph {
public:
    std::vector<Node> nodes;
    std::vector<Term> terms;

    int size() const { return nodes.size(); }
    bool is_constant(int node) const { return nodes[node].op == CONSTANT; }
    void check(int node) const {
        if (node < 0 || node >= size()) throw std::invalid_argument("the expression has no such node");
    }

    int constant(double value) { return add({CONSTANT, 0, 0, value}); }
    int variable(int index) { return add({VARIABLE, index, 0, 0}); }

    // As in a modeller's data, a term with the weight zero is not there, even if it is undefined.
    int linear(double offset, const Term* given, size_t count) {
        const int first = terms.size();
        for (const Term* term = given; term < given + count; ++term) {
            check(term->node);
            if (term->weight == 0) continue;
            if (is_constant(term->node))
                offset += term->weight * nodes[term->node].constant;
            else
                terms.push_back(*term);
        }
        const int kept = terms.size() - first;
        if (kept == 0) return constant(offset);
        if (kept > 1 || offset != 0 || terms.back().weight != 1) return add({LINEAR, first, kept, offset});
        const int only = terms.back().node;
        terms.pop_back();
        return only;
    }

    int scaled(double weight, int node) {
        const Term term{node, weight};
        return linear(0, &term, 1);
    }

    int apply(Operation op, int a, int b = 0, int c = 0) {
        if (op <= LINEAR || op > IF_ELSE) throw std::invalid_argument("there is no such operation");
        const int arguments[] = {a, b, c}, count = arity(op);
        double values[3] = {};
        bool is_known = true;
        for (int k = 0; k < count; ++k) {
            check(arguments[k]);
            is_known &= is_constant(arguments[k]);
            values[k] = nodes[arguments[k]].constant;
        }
        if (is_known) return constant(value_of(op, values));
        if (op == TIMES && is_constant(a)) return scaled(values[0], b);
        if (op == TIMES && is_constant(b)) return scaled(values[1], a);
        if (op == DIVIDE && is_constant(b) && values[1] != 0) return scaled(1 / values[1], a);
        if (op == POWER && is_constant(b) && values[1] == 1) return a;
        if (op == POWER && is_constant(b) && values[1] == 0) return constant(1);
        if (op == IF_ELSE && is_constant(a)) return std::isnan(values[0]) ? a : values[0] != 0 ? b : c;
        for (int k = 0; k < count; ++k) terms.push_back({arguments[k], 1});
        return add({op, int(terms.size()) - count, count, 0});
    }

    std::vector<char> reached_from(const int* roots, size_t count) const {
        std::vector<char> is_reached(size());
        for (size_t k = 0; k < count; ++k) {
            check(roots[k]);
            is_reached[roots[k]] = true;
        }
        for (int i = size() - 1; i >= 0; --i)
            for (int k = 0; is_reached[i] && k < nodes[i].count; ++k)
                is_reached[terms[nodes[i].first + k].node] = true;
        return is_reached;
    }

    // Marks each of `count` variables on which the roots depend.
    void mark_variables(const int* roots, size_t root_count, int* is_used, int count) const {
        const std::vector<char> is_reached = reached_from(roots, root_count);
        for (int i = 0; i < size(); ++i)
            if (is_reached[i] && nodes[i].op == VARIABLE && nodes[i].first < count)
                is_used[nodes[i].first] = true;
    }

    // Marks each node that depends on a variable which is not fixed.
    void mark_moving(const int* is_fixed, int count, int* moves) const {
        for (int i = 0; i < size(); ++i) {
            moves[i] = nodes[i].op == VARIABLE && (nodes[i].first >= count || !is_fixed[nodes[i].first]);
            for (int k = 0; k < nodes[i].count; ++k) moves[i] |= moves[terms[nodes[i].first + k].node];
        }
    }

private:
    int add(const Node& node) {
        constexpr size_t MOST = 500'000'000;
        if (nodes.size() >= MOST || terms.size() >= MOST)
            throw std::invalid_argument("the model has more than 500,000,000 operations");
        nodes.push_back(node);
        return size() - 1;
    }
};

}  // namespace ncp::algebra
