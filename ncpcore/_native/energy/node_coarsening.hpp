// Coarsening for a system. Coarse nodes are an independent set of the strong couplings, and every other node
// takes a mean of those next to it. On a regular mesh that is linear interpolation, so the coarse levels hold
// the rotations as well as the shifts, without any coordinates.
#pragma once
#include "node_level.hpp"

namespace ncp {

class NodeCoarsening {
public:
    int count = 0;

    template <int B>
    explicit NodeCoarsening(const NodeLevel<B>& level)
        : a(level.pattern), strengths(a.entries()), role(a.rows, UNDECIDED) {
        for (int i = 0; i < a.rows; ++i) {
            float largest = 0;
            for (int k = a.start[i]; k < a.start[i + 1]; ++k) {
                double square = 0;
                for (double value : level.exact[k].at) square += value * value;
                strengths[k] = k == level.diagonal[i] ? 0 : std::sqrt(square);
                largest = std::max(largest, strengths[k]);
            }
            for (int k = a.start[i]; k < a.start[i + 1]; ++k)
                if (strengths[k] < STRONG * largest) strengths[k] = 0;
            if (largest == 0) role[i] = FINE;
        }
        select();
    }

    Transfer interpolation() const {
        return build_rows<float>(a.rows, 1, size_t(a.rows) * 4, SIZE_MAX, [&](int, int i, auto& out) {
            out.make_room(a.start[i + 1] - a.start[i]);
            if (role[i] >= 0) return out.put(role[i], 1);
            const size_t first = out.used;
            for (int k = a.start[i]; k < a.start[i + 1]; ++k)
                if (is_coarse_link(k)) out.put(role[a.index[k]], strengths[k]);
            normalise(out, first);
        });
    }

private:
    enum { FINE = -1, UNDECIDED = -2 };
    // Of a node's strongest coupling. Weaker ones are ignored.
    static constexpr double STRONG = 0.05;
    const Csr& a;
    Buffer<float> strengths;  // zero where weak
    std::vector<int> role;    // a coarse node's is its index on the next level

    bool is_coarse_link(int k) const { return strengths[k] > 0 && role[a.index[k]] >= 0; }

    int count_coarse(int i) const {
        int found = 0;
        for (int k = a.start[i]; k < a.start[i + 1]; ++k) found += is_coarse_link(k);
        return found;
    }

    void select() {
        for (int i = 0; i < a.rows; ++i) {
            if (role[i] != UNDECIDED) continue;
            role[i] = 0;
            for (int k = a.start[i]; k < a.start[i + 1]; ++k)
                if (strengths[k] > 0 && role[a.index[k]] == UNDECIDED) role[a.index[k]] = FINE;
        }
        // A single coarse neighbour gives no slope, as beyond the last coarse layer of a mesh.
        for (int i = 0; i < a.rows; ++i)
            if (role[i] == FINE && count_coarse(i) == 1) role[i] = 0;
        for (int& own : role)
            if (own == 0) own = count++;
    }

    // The weights become whole multiples of a power of two, so that they add up to exactly 1.
    static void normalise(RowWriter<float>& out, size_t first) {
        constexpr double GRAIN = 0x1p-20;
        double total = 0, left = 1;
        for (size_t k = first; k < out.used; ++k) total += out.value[k];
        for (size_t k = first; k < out.used; ++k)
            left -= out.value[k] = k + 1 < out.used ? GRAIN * int(out.value[k] / total / GRAIN + 0.5) : left;
    }
};

}  // namespace ncp
