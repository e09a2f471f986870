// Faster coarsening for a matrix whose graph is locally a square or cubic lattice with even couplings.
//
// Classical coarsening keeps half of such a lattice's points and widens their rows, so that the first
// coarse level costs as much as the matrix. This keeps a quarter or an eighth, and interpolates in passes
// (Stueben). Uneven couplings need the classical weights.
#pragma once
#include "csr.hpp"

namespace ncp {

class LatticeCoarsening {
public:
    Buffer<int> coarse_points;

    static bool applies(const Csr& a, const int* diagonal, int threads) {
        return has_degree(a, diagonal, threads, 4) || has_degree(a, diagonal, threads, 6);
    }

    // A coarse point claims its neighbours, then the points that two of those reach, then those that
    // three of these reach: the edges, faces and centres of the cubes around it.
    explicit LatticeCoarsening(const Csr& matrix)
        : a(matrix), pass(a.rows, UNCLAIMED), paths(a.rows, 0), place(a.rows) {
        std::vector<int> ring, next;
        for (int i = 0; i < a.rows; ++i) {
            if (pass[i] != UNCLAIMED) continue;
            place[i] = coarse_points.size();
            coarse_points.push_back(i);
            pass[i] = 0;
            ring.assign(1, i);
            for (short steps = 1; steps < UNCLAIMED; ++steps, ring.swap(next)) {
                next.clear();
                for (int j : ring)
                    for (int k = a.start[j]; k < a.start[j + 1]; ++k)
                        if (++paths[a.index[k]] == steps && pass[a.index[k]] >= steps)
                            next.push_back(a.index[k]);
                for (int j : ring)
                    for (int k = a.start[j]; k < a.start[j + 1]; ++k) paths[a.index[k]] = 0;
                for (int j : next) pass[j] = steps;
            }
        }
    }

    Transfer interpolation(int parts) const {
        std::vector<Accumulator> rows(parts);
        return build_rows<float>(a.rows, parts, size_t(a.rows) * 4, SIZE_MAX,
                                 [&](int part, int i, RowWriter<float>& out) {
                                     rows[part].prepare(coarse_points.size());
                                     add_weights(i, 1, rows[part]);
                                     out.make_room(rows[part].size());
                                     rows[part].drain([&](int j, double weight) { out.put(j, weight); });
                                 });
    }

private:
    static constexpr short UNCLAIMED = 4;
    const Csr& a;
    Buffer<short> pass, paths;
    Buffer<int> place;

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
