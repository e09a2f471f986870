// Projected CG whose preconditioner is a multigrid cycle on the free components of a system's nodes.
#pragma once
#include "node_hierarchy.hpp"
#include "nodes.hpp"
#include "projected_cg.hpp"

namespace ncp {

// Inside, x is divided by `scales`, and the unknowns stand node by node. A missing component is fixed at
// zero.
template <int B>
class CycleMinimiser : public Minimiser, PreconditionedMatrix {
public:
    // With `given_scales` as its entries, a shift along one component is nearly in the null space.
    CycleMinimiser(const Machine& machine, const MatrixView& matrix, const Nodes& nodes,
                   const double* given_scales, Interrupt& interrupt)
        : slot(matrix.n), scales(given_scales, given_scales + matrix.n), top(hierarchy.levels[0]) {
        // Single precision has a narrow range.
        double largest = 0;
        for (int i = 0; i < matrix.n; ++i)
            largest = std::max(largest, scales[i] * matrix.entry(i, i) * scales[i]);
        for (double& scale : scales) scale /= std::sqrt(largest);
        for (int i = 0; i < matrix.n; ++i) slot[i] = nodes.node[i] * B + nodes.component[i];
        list_neighbours(matrix, nodes.count);
        top.arrange(machine.threads);
        fill_blocks(machine, matrix);
        hierarchy.coarsen(machine, interrupt);
        method.resize(B * nodes.count);
    }

private:
    std::vector<int> slot, owner;  // from the caller's unknowns to ours, and back or -1
    std::vector<double> scales;
    NodeHierarchy<B> hierarchy;
    NodeLevel<B>& top;
    std::vector<int> changed, bounded;  // nodes

    template <class Visit>
    void for_entries(const MatrixView& matrix, int node, Visit visit) const {
        for (int r = 0; r < B; ++r)
            if (const int i = owner[node * B + r]; i >= 0)
                matrix.for_row(i, [&](int j, double value) { visit(i, r, j, value); });
    }

    // Also renumbers the nodes if neighbours lie far apart.
    void list_neighbours(const MatrixView& matrix, int count) {
        Csr& a = top.pattern;
        for (bool is_final : {false, true}) {
            owner.assign(size_t(B) * count, -1);
            for (int i = 0; i < matrix.n; ++i) owner[slot[i]] = i;
            std::vector<int> seen(count, -1);
            a.rows = count;
            a.start.assign(1, 0);
            a.index.clear();
            a.index.reserve(matrix.starts[matrix.n] / B);
            for (int node = 0; node < count; ++node) {
                for_entries(matrix, node, [&](int, int, int j, double) {
                    if (std::exchange(seen[slot[j] / B], node) != node) a.index.push_back(slot[j] / B);
                });
                a.start.push_back(a.index.size());
            }
            const MatrixView graph{count, matrix.values, a.start.data(), a.index.data()};
            if (is_final || !is_scattered(graph)) return;
            Buffer<int> order, place;
            breadth_first_order(graph, order, place);
            for (int& own : slot) own = place[own / B] * B + own % B;
        }
    }

    void fill_blocks(const Machine& machine, const MatrixView& matrix) {
        const Csr& a = top.pattern;
        std::vector<std::vector<int>> places(machine.threads, std::vector<int>(a.rows));
        for_tasks_of_members(block_count(a.rows), machine.threads, [&](ptrdiff_t block, int member) {
            const int begin = block * BLOCK, end = std::min<ptrdiff_t>(a.rows, begin + BLOCK);
            int* place = places[member].data();
            for (int node = begin; node < end; ++node) {
                for (int k = a.start[node]; k < a.start[node + 1]; ++k) {
                    place[a.index[k]] = k;
                    top.exact[k] = {};
                }
                for_entries(matrix, node, [&](int i, int r, int j, double value) {
                    top.exact[place[slot[j] / B]].at[slot[j] % B * B + r] = scales[i] * value * scales[j];
                });
                for (int r = 0; r < B; ++r) top.masks[node][r] = owner[node * B + r] >= 0;
                top.round_row(node);
                top.invert_diagonal(node);
            }
        });
    }

    PreconditionedMatrix& load(const Machine&, const double* x, const double* f, const double* lower,
                               const double* upper) override {
        BoxPoint& point = method.point;
        bounded.clear();
        for (int k = 0; k < point.size(); ++k) {
            const int i = owner[k];
            point.x[k] = i < 0 ? 0 : x[i] / scales[i];
            point.f[k] = i < 0 ? 0 : f[i] * scales[i];
            point.lower[k] = i < 0 ? 0 : lower[i] / scales[i];
            point.upper[k] = i < 0 ? 0 : upper[i] / scales[i];
            const bool may_change =
                point.lower[k] > -HUGE_VAL || point.upper[k] < HUGE_VAL || top.masks[k / B][k % B] == 0;
            if (may_change && (bounded.empty() || bounded.back() != k / B)) bounded.push_back(k / B);
        }
        return *this;
    }

    // A bound that holds, holds exactly.
    void store(double* x, const double* lower, const double* upper) override {
        const BoxPoint& point = method.point;
        for (size_t i = 0; i < slot.size(); ++i) {
            const double own = point.x[slot[i]];
            x[i] = own == point.lower[slot[i]]   ? lower[i]
                   : own == point.upper[slot[i]] ? upper[i]
                                                 : std::clamp(own * scales[i], lower[i], upper[i]);
        }
    }

    void follow_active_set(const Machine& machine, const BoxPoint& point) {
        for (int node : bounded) {
            bool differs = false;
            for (int r = 0; r < B; ++r) {
                const float mask = !point.is_held(node * B + r);
                differs |= mask != top.masks[node][r];
                top.masks[node][r] = mask;
            }
            if (differs) changed.push_back(node);
        }
        if (!changed.empty()) hierarchy.truncate(machine, changed);
    }

    void propose(const Machine& machine, const BoxPoint& point, double* z, double* image) override {
        // Keeps far tails out of the subnormal range, which is slow.
        constexpr double NOT_SUBNORMAL = 1e-20;
        follow_active_set(machine, point);
        const auto force = [&](int node, int r) { return -point.f[node * B + r] * top.masks[node][r]; };
        const double size = max_blocks(top.size(), machine.threads, [&](int begin, int end) {
            double largest = 1e-300;
            for (int node = begin; node < end; ++node)
                for (int r = 0; r < B; ++r) largest = std::max(largest, std::abs(force(node, r)));
            return largest;
        });
        for_blocks(top.size(), machine.threads, [&, inverse = 1 / size](int begin, int end) {
            for (int node = begin; node < end; ++node) {
                Quad b = {};
                for (int r = 0; r < B; ++r) b[r] = force(node, r) * inverse + NOT_SUBNORMAL;
                top.b[node] = b;
            }
        });
        hierarchy.cycle(machine, 0);
        for_blocks(top.size(), machine.threads, [&](int begin, int end) {
            for (int node = begin; node < end; ++node)
                for (int r = 0; r < B; ++r) z[node * B + r] = top.x[node][r] * size;
        });
        // An unknown that was let go but is sent back into its bound stays there. That only steepens the
        // slope.
        for (int node : bounded)
            for (int k = node * B; k < (node + 1) * B; ++k)
                if (point.x[k] == (z[k] < 0 ? point.lower[k] : point.upper[k])) z[k] = 0;
        top.multiply_exactly(machine.threads, z, image);
    }

    void add_image(const Entries& v, double* image) override {
        const Csr& a = top.pattern;
        for (size_t m = 0; m < v.places.size(); ++m) {
            const int node = v.places[m] / B, r = v.places[m] % B;
            for (int k = a.start[node]; k < a.start[node + 1]; ++k)
                for (int c = 0; c < B; ++c)
                    image[a.index[k] * B + c] += top.exact[k].at[c * B + r] * v.values[m];
        }
    }
};

}  // namespace ncp
