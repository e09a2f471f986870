// Classical algebraic coarsening (Ruge and Stueben, 1987). Coarse points are a greedy independent set of the
// strong couplings; interpolation is "extended+i" (De Sterck, Falgout, Nolting and Yang, 2008), extended only
// where two strongly coupled fine points share no coarse point.
#pragma once
#include <cmath>

#include "csr.hpp"
#include "settings.hpp"

namespace ncp {

class Coarsening {
public:
    Buffer<int> coarse_points;
    bool is_needed;  // false where sweeps alone converge fast

    Coarsening(const Csr& matrix, const int* diagonal_at, double strength, int threads)
        : a(matrix), diagonal(diagonal_at), threshold(a.rows), role(a.rows) {
        is_needed = measure_strength(strength, threads) * amg::DOMINANT_SHARE > a.rows;
    }

    void select(bool symmetric) {
        for (int i = 0; i < a.rows; ++i) {
            if (role[i] != UNDECIDED) continue;
            role[i] = has_coarse_support(i) ? FINE : 0;
            if (role[i] == FINE) continue;
            for (int k = a.start[i]; k < a.start[i + 1]; ++k) {
                const int j = a.index[k];
                if (role[j] == UNDECIDED &&
                    (symmetric ? is_strong(j, k) : is_strong(i, k) || depends_on(j, i)))
                    role[j] = FINE;
            }
        }
        coarse_points.reserve(a.rows);
        for (int i = 0; i < a.rows; ++i) {
            if (role[i] == FINE && !symmetric && !has_coarse_support(i)) role[i] = 0;
            if (role[i] < 0) continue;
            role[i] = coarse_points.size();
            coarse_points.push_back(i);
        }
    }

    // Whether i has the role of the point before last, with the next coarse index if it has one.
    bool repeats(int i) const { return role[i] == role[i - 2] + (role[i - 2] >= 0); }
    // The distance up to which other points' roles decide a point's weights.
    int reach() const { return 2; }

    Transfer interpolation(int parts, const Repeats& repeated) const {
        std::vector<Buffer<int>> slots(parts);
        return build_rows<float>(
            a.rows, parts, size_t(a.rows) * 4, SIZE_MAX,
            [&](int part, int i, RowWriter<float>& out) {
                out.make_room(a.start[i + 1] - a.start[i]);
                if (role[i] >= 0) return out.put(role[i], 1);
                if (slots[part].empty()) slots[part].assign(a.rows, -1);
                if (role[i] == FINE) interpolate(i, slots[part].data(), out);
            },
            repeated);
    }

private:
    // A coarse point's role is its index on the next level. Isolated points need no coarse correction.
    enum { FINE = -1, ISOLATED = -2, UNDECIDED = -3 };

    const Csr& a;
    const int* diagonal;
    Buffer<double> threshold;  // an entry at or below its row's threshold is a strong coupling
    Buffer<int> role;

    // Returns the number of rows that sweeps alone cannot settle.
    double measure_strength(double strength, int threads) {
        return sum_blocks(a.rows, threads, [&](int begin, int end) {
            int stiff = 0;
            for (int i = begin; i < end; ++i) {
                double lowest = 0, total = 0;
                for (int k = a.start[i]; k < a.start[i + 1]; ++k) {
                    lowest = std::min(lowest, a.value[k]);
                    total += std::abs(a.value[k]);
                }
                const double own = a.value[diagonal[i]];
                const bool isolated = lowest == 0 || total - own < amg::ISOLATED_BELOW * own;
                threshold[i] = isolated ? -HUGE_VAL : strength * lowest;
                role[i] = isolated ? ISOLATED : UNDECIDED;
                stiff += total - own > amg::DOMINANT * own;
            }
            return stiff;
        });
    }

    bool is_strong(int i, int k) const { return a.value[k] <= threshold[i]; }

    bool depends_on(int i, int j) const {
        for (int k = a.start[i]; k < a.start[i + 1]; ++k)
            if (a.index[k] == j) return is_strong(i, k);
        return false;
    }

    bool has_coarse_support(int i) const {
        for (int k = a.start[i]; k < a.start[i + 1]; ++k)
            if (role[a.index[k]] >= 0 && is_strong(i, k)) return true;
        return false;
    }

    // The coarse point that i needs in order to account for its fine neighbour j, or -1 if it has one.
    int missing_support(int j, const int* slot) const {
        int best = -1;
        for (int k = a.start[j]; k < a.start[j + 1]; ++k) {
            if (!is_strong(j, k) || role[a.index[k]] < 0) continue;
            if (slot[a.index[k]] >= 0) return -1;
            if (best < 0 || a.value[k] < a.value[best]) best = k;
        }
        return best < 0 ? -1 : a.index[best];
    }

    // `slot` maps the points in use to their place in the row, and is -1 elsewhere.
    void interpolate(int i, int* slot, RowWriter<float>& out) const {
        int *points = &out.index[out.used], count = 0;
        float* weights = &out.value[out.used];
        const auto use = [&](int j) {
            points[count] = j;
            weights[count] = 0;
            slot[j] = count++;
        };
        const int begin = a.start[i], end = a.start[i + 1];
        use(i);  // its weight collects the diagonal
        for (int k = begin; k < end; ++k)
            if (role[a.index[k]] >= 0 && is_strong(i, k)) use(a.index[k]);
        for (int k = begin; k < end; ++k)
            if (role[a.index[k]] == FINE && is_strong(i, k))
                if (const int j = missing_support(a.index[k], slot); j >= 0) use(j);
        for (int k = begin; k < end; ++k) {
            const int j = a.index[k];
            if (slot[j] >= 0)
                weights[slot[j]] += a.value[k];
            else if (role[j] != ISOLATED &&
                     !(role[j] == FINE && is_strong(i, k) && spread(j, a.value[k], slot, weights)))
                weights[0] += a.value[k];
        }
        for (int k = 0; k < count; ++k) slot[points[k]] = -1;
        write_largest(points + 1, weights + 1, count - 1, weights[0], out);
    }

    // Shares the coupling to a fine point j among the points in use that j is coupled to.
    bool spread(int j, double coupling, const int* slot, float* weights) const {
        constexpr int MOST = 32;
        int places[MOST + 1], count = 0;
        double shares[MOST + 1], total = 0;
        for (int k = a.start[j]; k < a.start[j + 1] && count < MOST; ++k) {
            places[count] = slot[a.index[k]];
            shares[count] = a.value[k];
            count += (places[count] >= 0) & (a.value[k] < 0);
        }
        for (int k = 0; k < count; ++k) total += shares[k];
        for (int k = 0; k < count; ++k) weights[places[k]] += coupling / total * shares[k];
        return count > 0;
    }

    // Drops small weights and keeps the sum. The output overwrites the input, from one place before it.
    void write_largest(int* points, float* weights, int count, double own, RowWriter<float>& out) const {
        double total = 0, lowest = 0, kept = 0;
        for (int k = 0; k < count; ++k) {
            total += weights[k];
            lowest = std::min<double>(lowest, weights[k]);
        }
        if (!(own > 0 && total < 0)) return;
        if (count > amg::MOST_WEIGHTS) {
            for (int k = 0; k < amg::MOST_WEIGHTS; ++k) {
                const int largest = std::min_element(weights + k, weights + count) - weights;
                std::swap(weights[k], weights[largest]);
                std::swap(points[k], points[largest]);
            }
            count = amg::MOST_WEIGHTS;
        }
        const double cut = amg::NEGLIGIBLE_WEIGHT * lowest;
        for (int k = 0; k < count; ++k) kept += weights[k] <= cut ? weights[k] : 0;
        const double factor = -total / (kept * own);
        for (int k = 0; k < count; ++k)
            if (weights[k] <= cut) out.put(role[points[k]], weights[k] * factor);
    }
};

}  // namespace ncp
