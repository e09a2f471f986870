// Finds factors, of either sign, by which the rows must be multiplied to make a matrix symmetric.
#pragma once
#include <numeric>

#include "matrix.hpp"

namespace ncp {

// Groups of rows whose factors are tied to each other: a union-find in which each link carries a ratio.
class TiedRows {
public:
    TiedRows(int n, double mismatch) : links(n), mismatch(mismatch) {
        for (int i = 0; i < n; ++i) links[i] = {i, 1};
    }

    // Asks for factor[i] * entry == factor[j] * mirror. Returns false if earlier ties say otherwise.
    bool tie(int i, int j, double entry, double mirror) {
        const Link a = to_root(i), b = to_root(j);
        const double ratio = a.ratio / b.ratio * (entry / mirror);  // of j's root to i's
        if (a.above == b.above) return std::abs(ratio - 1) <= mismatch;
        if (a.above < b.above) {
            links[b.above] = {a.above, ratio};
        } else {
            links[a.above] = {b.above, 1 / ratio};
        }
        return is_usable(ratio);
    }

    // A group's first row gets 1 or -1, so that most are positive in whatever order the unknowns come.
    bool write_factors(double* factors) {
        const int n = links.size();
        std::vector<int> majority(n);
        for (int i = 0; i < n; ++i) {
            const Link link = links[i] = to_root(i);
            if (!is_usable(link.ratio)) return false;
            majority[link.above] += link.ratio > 0 ? 1 : -1;
        }
        for (int i = 0; i < n; ++i) factors[i] = links[i].ratio * (majority[links[i].above] < 0 ? -1 : 1);
        return true;
    }

private:
    struct Link {
        int above;     // a root is above itself
        double ratio;  // of this row's factor to that one's
    };
    Buffer<Link> links;
    double mismatch;

    // Convection is symmetric only under far wider factors.
    static bool is_usable(double ratio) { return std::abs(ratio) < 1e60 && std::abs(ratio) > 1e-60; }

    // Halves the path on its way.
    Link to_root(int i) {
        for (double ratio = 1;; i = links[i].above) {
            const Link own = links[i], next = links[own.above];
            if (next.above == own.above) return {own.above, ratio * own.ratio};
            links[i] = {next.above, own.ratio * next.ratio};
            ratio *= links[i].ratio;
        }
    }
};

// With `only_skew`, only pairs of entries with opposite signs count. Row twins[i] gets the factor of row i.
inline bool find_symmetrizer(const MatrixView& matrix, double* factors, bool only_skew = false,
                             const int* twins = nullptr, double mismatch = SYMMETRY_TOLERANCE) {
    TiedRows rows(matrix.n, mismatch);
    for (int i = 0; twins && i < matrix.n; ++i) rows.tie(i, twins[i], 1, 1);
    const auto tie = [&](int i, int j, double entry, double mirror) {
        const bool counts = only_skew ? (entry < 0 && mirror > 0) || (entry > 0 && mirror < 0)
                                      : i != j && (entry != 0 || mirror != 0);
        return !counts || rows.tie(i, j, entry, mirror);
    };
    if (matrix.starts) {
        const auto tie_places = [&](int i, int j, int k, int m) {
            return tie(i, j, matrix.values[k], m < 0 ? 0 : matrix.values[m]);
        };
        return matrix.all_pairs(tie_places) && rows.write_factors(factors);
    }
    for (int i = 0; i < matrix.n; ++i)
        for (int j = 0; j < i; ++j)
            if (!tie(i, j, matrix.mirror(j, i), matrix.mirror(i, j))) return false;
    return rows.write_factors(factors);
}

}  // namespace ncp
