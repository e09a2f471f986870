// LU factors with partial pivoting. A call of LAPACK costs more than a small matrix does, and cannot skip
// zeros.
#pragma once
#include <cmath>

#include "common/threaded.hpp"

namespace ncp {

using Getrf = void (*)(int*, int*, double*, int*, int*, int*);
inline Getrf lapack_getrf = nullptr;

// Each module that factors calls this once.
inline void use_lapack(void* dgetrf) { lapack_getrf = reinterpret_cast<Getrf>(dgetrf); }

// The matrix is stored by rows, and columns are exchanged, so the scaling of the rows does not matter. To
// LAPACK these are the factors of the transpose.
class DenseLU {
public:
    // To be filled before `factor`.
    double* entries(int order) {
        n = order;
        if (values.size() < size_t(n) * n) {
            values.resize(size_t(n) * n);
            pivots.resize(n);
        }
        return values.data();
    }

    // False if a pivot is zero.
    bool factor(const Machine& machine) {
        if (n > LARGEST_OWN && !is_sparse()) {
            int failed = 0;
            lapack_getrf(&n, &n, values.data(), &n, pivots.data(), &failed);
            return !failed;
        }
        for (int k = 0; k < n; ++k) {
            double* own = row(k);
            int best = k;
            double largest = std::abs(own[k]);
            for (int j = k + 1; j < n; ++j)
                if (std::abs(own[j]) > largest) largest = std::abs(own[best = j]);
            if (!(largest > 0)) return false;
            pivots[k] = best + 1;
            if (best != k)
                for (int i = 0; i < n; ++i) std::swap(row(i)[k], row(i)[best]);
            const double inverse = 1 / own[k];
            for (int j = k + 1; j < n; ++j) own[j] *= inverse;
            for (int i = k + 1; i < n; ++i)
                if (row(i)[k] != 0) add_multiple(machine, n - k - 1, -row(i)[k], own + k + 1, row(i) + k + 1);
        }
        return true;
    }

    void solve(const Machine& machine, double* b) {
        for (int i = 0; i < n; ++i) b[i] = (b[i] - dot(machine, i, row(i), b)) / row(i)[i];
        for (int i = n - 2; i >= 0; --i) b[i] -= dot(machine, n - i - 1, row(i) + i + 1, b + i + 1);
        for (int i = n - 1; i >= 0; --i) std::swap(b[i], b[pivots[i] - 1]);
    }

private:
    // Up to the first order a call of LAPACK costs more than the arithmetic. Up to the second, loops that
    // skip zeros win if rows are this short.
    static constexpr int LARGEST_OWN = 16, LARGEST_SPARSE = 300, MOST_IN_A_SPARSE_ROW = 8;
    int n = 0;
    std::vector<double> values;
    std::vector<int> pivots;

    double* row(int i) { return &values[size_t(i) * n]; }

    bool is_sparse() {
        int count = 0;
        for (int i = 0; i < n && n <= LARGEST_SPARSE; ++i) {
            count += n - std::count(row(i), row(i) + n, 0.0);
            if (count > std::min(MOST_IN_A_SPARSE_ROW, n / 4) * n) return false;
        }
        return n <= LARGEST_SPARSE;
    }
};

}  // namespace ncp
