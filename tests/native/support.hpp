// Matrices for the tests, and dense arithmetic to check against.
#pragma once
#include <doctest/doctest.h>

#include <map>
#include <numeric>
#include <random>

#include "cones/dense.hpp"
#include "factors/dense.hpp"
#include "matrix/matrix.hpp"

extern "C" {
std::remove_pointer_t<decltype(ncp::Blas::dgemm)> dgemm_;
std::remove_pointer_t<decltype(ncp::Blas::dgemv)> dgemv_;
std::remove_pointer_t<decltype(ncp::DenseRoutines::dsyrk)> dsyrk_;
std::remove_pointer_t<decltype(ncp::DenseRoutines::dpotrf)> dpotrf_;
std::remove_pointer_t<decltype(ncp::DenseRoutines::dsyevd)> dsyevd_;
std::remove_pointer_t<decltype(ncp::DenseRoutines::dgesdd)> dgesdd_;
}

namespace tests {

using namespace ncp;
using Vector = std::vector<double>;

inline Blas blas() { return {dgemm_, dgemv_}; }
inline DenseRoutines lapack() { return {dgemm_, dsyrk_, dpotrf_, dsyevd_, dgesdd_}; }
inline Machine machine(int threads = 1) { return {&baseline_kernels, threads}; }

// The standard fixes this engine's output, but not that of its distributions.
class Random {
public:
    explicit Random(int seed) : engine(seed) {}

    double uniform(double low = -1, double high = 1) { return low + (high - low) * (engine() / 0x1p32); }
    int below(int end) { return engine() % end; }

    Vector vector(int n, double low = -1, double high = 1) {
        Vector values(n);
        for (double& value : values) value = uniform(low, high);
        return values;
    }

    std::vector<int> order(int n) {
        std::vector<int> values(n);
        std::iota(values.begin(), values.end(), 0);
        for (int i = n - 1; i > 0; --i) std::swap(values[i], values[below(i + 1)]);
        return values;
    }

private:
    std::mt19937 engine;
};

// Written entry by entry, and then read through `view`.
class Sparse {
public:
    int n;
    std::vector<std::map<int, double>> rows;

    explicit Sparse(int n) : n(n), rows(n) {}

    double& operator()(int i, int j) { return rows[i][j]; }

    // An edge of a graph's Laplacian.
    void join(int i, int j, double weight = 1) {
        rows[i][i] += weight, rows[j][j] += weight;
        rows[i][j] -= weight, rows[j][i] -= weight;
    }

    Vector times(const Vector& x, bool transposed = false) const {
        Vector image(n);
        for (int i = 0; i < n; ++i)
            for (const auto& [j, value] : rows[i]) image[transposed ? j : i] += value * x[transposed ? i : j];
        return image;
    }

    // Unknown i becomes unknown place[i].
    Sparse permuted(const std::vector<int>& place) const {
        Sparse result(n);
        for (int i = 0; i < n; ++i)
            for (const auto& [j, value] : rows[i]) result(place[i], place[j]) = value;
        return result;
    }

    // Good until the next call.
    MatrixView view() {
        starts.assign(1, 0), columns.clear(), values.clear();
        for (const auto& row : rows) {
            for (const auto& [j, value] : row) columns.push_back(j), values.push_back(value);
            starts.push_back(columns.size());
        }
        return {n, values.data(), starts.data(), columns.data()};
    }

private:
    std::vector<int> starts, columns;
    Vector values;
};

// Five points on m x m nodes, with Dirichlet's condition, and an upwind flow along the rows.
inline Sparse laplacian(int m, double flow = 0) {
    Sparse a(m * m);
    for (int i = 0; i < a.n; ++i) {
        a(i, i) = 4 + flow;
        if (i % m) a(i, i - 1) = -1 - flow, a(i - 1, i) = -1;
        if (i >= m) a(i, i - m) = a(i - m, i) = -1;
    }
    return a;
}

// Symmetric and positive definite, on a random graph that need not be connected.
inline Sparse random_network(Random& random, int n, int edges) {
    Sparse a(n);
    for (int i = 0; i < n; ++i) a(i, i) = random.uniform(0.1, 1);
    for (int k = 0; k < edges; ++k) {
        const int i = random.below(n), j = random.below(n);
        if (i != j) a.join(i, j, random.uniform(0.1, 1));
    }
    return a;
}

// The largest difference; NaN if either has one.
inline double distance(const Vector& a, const Vector& b) {
    REQUIRE(a.size() == b.size());
    double largest = 0;
    for (size_t i = 0; i < a.size(); ++i)
        if (!(std::abs(a[i] - b[i]) <= largest) && !std::isnan(largest)) largest = std::abs(a[i] - b[i]);
    return largest;
}

inline double inner(const Vector& a, const Vector& b) {
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

// A box LCP with a known solution, which has free unknowns, and some on each kind of bound.
struct Planted {
    Vector q, lower, upper, solution;

    // place(i) is -1 for an unknown on its lower bound, 1 for one on its upper, and else 0.
    template <class Place>
    Planted(const Sparse& a, Random& random, Place place)
        : lower(a.n), upper(a.n), solution(random.vector(a.n)) {
        q = a.times(solution);
        for (int i = 0; i < a.n; ++i) {
            const int at = place(i);
            lower[i] = at < 0 ? solution[i] : i % 3 ? solution[i] - 1 : -HUGE_VAL;
            upper[i] = at > 0 ? solution[i] : i % 2 ? solution[i] + 1 : HUGE_VAL;
            q[i] = -at * random.uniform(0.1, 1) - q[i];
        }
    }
};

}  // namespace tests
