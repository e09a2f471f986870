// Faster coarsening for a matrix whose graph is locally a square or cubic lattice with even couplings.
//
// Classical coarsening keeps half of such a lattice's points and widens their rows, so that the first
// coarse level costs as much as the matrix. This keeps a quarter or an eighth, and interpolates in passes
// (Stueben, 2001). Uneven couplings need the classical weights.
#pragma once
#include <utility>

#include "csr.hpp"

namespace ncp {

class LatticeCoarsening {
public:
    Buffer<int> coarse_points;

    // 2 or 3, or 0 if the graph is no such lattice.
    static int dimensions_of(const Csr& a, const int* diagonal, int threads) {
        return has_degree(a, diagonal, threads, 4) ? 2 : has_degree(a, diagonal, threads, 6) ? 3 : 0;
    }

    // A coarse point claims its neighbours, then the points that two of those reach, then those that
    // three of these reach: the edges, faces and centres of the cubes around it.
    LatticeCoarsening(const Csr& matrix, int dimensions)
        : a(matrix), dimensions(dimensions), pass(a.rows, UNCLAIMED), paths(a.rows, 0), place(a.rows) {
        constexpr int ROOM = 256;  // a ring's points have at most seven entries each
        int rings[2][ROOM];
        coarse_points.reserve(a.rows / 3);
        for (int i = 0; i < a.rows; ++i) {
            if (pass[i] != UNCLAIMED) continue;
            place[i] = coarse_points.size();
            coarse_points.push_back(i);
            pass[i] = 0;
            int *ring = rings[0], *next = rings[1], size = 1;
            ring[0] = i;
            // A ring of fewer points than paths are needed claims nothing.
            for (short steps = 1; steps <= dimensions && size >= steps; ++steps, std::swap(ring, next)) {
                int found = 0;
                const int base = start_counting(size);
                for (int m = 0; m < size; ++m) {
                    for (int k = a.start[ring[m]], last = a.start[ring[m] + 1]; k < last; ++k) {
                        const int j = a.index[k], count = paths[j] = std::max(paths[j], base) + 1;
                        next[found] = j;
                        found += (count == base + steps) & (pass[j] >= steps);
                    }
                }
                size = found;
                for (int m = 0; m < size; ++m) pass[next[m]] = steps;
            }
        }
    }

    // Whether i has the role of the point before last, with the next coarse index if it has one.
    bool repeats(int i) const {
        return pass[i] == pass[i - 2] && (pass[i] > 0 || place[i] == place[i - 2] + 1);
    }
    // The distance up to which other points' roles decide a point's weights.
    int reach() const { return dimensions; }

    Transfer interpolation(int parts, const Repeats& repeated) const {
        std::vector<Accumulator> rows(parts);
        return build_rows<float>(
            a.rows, parts, size_t(a.rows) * 4, SIZE_MAX,
            [&](int part, int i, RowWriter<float>& out) {
                out.make_room(1);
                if (pass[i] == 0) return out.put(place[i], 1);
                rows[part].prepare(coarse_points.size());
                add_weights(i, 1, rows[part]);
                out.make_room(rows[part].size());
                rows[part].drain([&](int j, double weight) { out.put(j, weight); });
            },
            repeated);
    }

private:
    static constexpr short UNCLAIMED = 4;
    const Csr& a;
    int dimensions;
    Buffer<short> pass;
    Buffer<int> paths, place;
    int counted = 0;

    // A point's paths are counted upwards from the number returned, so that none need be set back to zero.
    int start_counting(int most) {
        if (counted > INT_MAX - most) {
            std::fill(paths.begin(), paths.end(), 0);
            counted = 0;
        }
        return std::exchange(counted, counted + most);
    }

    static bool has_degree(const Csr& a, const int* diagonal, int threads, int degree) {
        int regular = 0, sampled = 0;
        for (int i = 0; i < a.rows; i += 1 + a.rows / 211, ++sampled)
            regular += a.start[i + 1] - a.start[i] == degree + 1 && !is_on_triangle(a, i);
        return 2 * regular > sampled &&
               0 == sum_blocks(a.rows, threads, [&](int begin, int end) {
                   int uneven = 0;
                   for (int i = begin; i < end; ++i) {
                       const double mean = a.value[diagonal[i]] / degree;
                       uneven += a.start[i + 1] - a.start[i] > degree + 1;
                       for (int k = a.start[i]; k < a.start[i + 1]; ++k)
                           uneven +=
                               k != diagonal[i] && !(-a.value[k] > 0.6 * mean && -a.value[k] < 1.6 * mean);
                   }
                   return uneven;
               });
    }

    static bool is_on_triangle(const Csr& a, int i) {
        const int *begin = &a.index[a.start[i]], *end = a.index.data() + a.start[i + 1];
        for (const int* j = begin; j < end; ++j)
            for (int k = a.start[*j]; *j != i && k < a.start[*j + 1]; ++k)
                if (a.index[k] != i && a.index[k] != *j && std::count(begin, end, a.index[k])) return true;
        return false;
    }

    // A point takes the mean of its neighbours from earlier passes, scaled to keep its row sum.
    void add_weights(int i, double factor, Accumulator& row) const {
        const double one = 1;
        if (pass[i] == 0) return row.add_row(factor, &place[i], &one, 0, 1);
        double used = 0, total = 0, own = 0;
        for (int k = a.start[i]; k < a.start[i + 1]; ++k) {
            (a.index[k] == i ? own : total) += a.value[k];
            used += pass[a.index[k]] < pass[i] ? a.value[k] : 0;
        }
        if (used == 0) return;
        factor *= -total / (own * used);
        for (int k = a.start[i]; k < a.start[i + 1]; ++k)
            if (pass[a.index[k]] < pass[i]) add_weights(a.index[k], factor * a.value[k], row);
    }
};

}  // namespace ncp
