// Equilibration, the symmetrizer and the stagnation counter.
#include "common/stagnation.hpp"
#include "matrix/equilibration.hpp"
#include "matrix/symmetrizer.hpp"
#include "support.hpp"

using namespace tests;

namespace {

Vector scale_rows(Sparse& a, Random& random) {
    Vector factors(a.n);
    for (int i = 0; i < a.n; ++i) {
        factors[i] = std::pow(10, random.uniform(-6, 6));
        for (auto& entry : a.rows[i]) entry.second *= factors[i];
    }
    return factors;
}

}  // namespace

TEST_CASE("Ruiz's iteration brings each line's largest entry to 1, dense or sparse") {
    Random random(0);
    Sparse a = random_network(random, 40, 90);
    scale_rows(a, random);
    const int n = a.n;
    Vector dense(n * n), rows(n, 1.0), columns = rows, dense_rows = rows, dense_columns = rows,
                                       largest(2 * n);
    for (int i = 0; i < n; ++i)
        for (const auto& [j, value] : a.rows[i]) dense[i * n + j] = value;
    const Equilibration::Rule rule{100, 0.999, 1.001};
    Equilibration method;
    method.improve(a.view(), rule, Equilibration::SEPARATE, [](auto) {}, rows.data(), columns.data());
    method.improve(
        {n, dense.data()}, rule, Equilibration::SEPARATE, [](auto) {}, dense_rows.data(),
        dense_columns.data());
    for (int k = 0; k < n * n; ++k)
        for (int line : {k / n, n + k % n})
            largest[line] = std::max(largest[line], std::abs(dense[k]) * rows[k / n] * columns[k % n]);
    CHECK(distance(largest, Vector(2 * n, 1.0)) < 1e-3);
    CHECK(rows == dense_rows);
    CHECK(columns == dense_columns);
}

TEST_CASE("a group shares its factors, and an empty line keeps its own") {
    Sparse a(4);
    a(0, 0) = 1e-8, a(1, 1) = 4, a(2, 2) = 16;
    Vector rows(4, 1.0), columns = rows;
    Equilibration().improve(
        a.view(), {5, 0.9, 1.1}, Equilibration::SYMMETRIC, [](auto visit) { visit(0, 2); }, rows.data(),
        columns.data());
    CHECK(rows == Vector{0.5, 0.5, 0.25, 1});
    CHECK(columns == rows);
}

TEST_CASE("the columns' natural units do not depend on the scaling of the rows") {
    Random random(1);
    Sparse a = random_network(random, 40, 90);
    Vector rows(a.n), before(a.n), after(a.n);
    natural_units(machine(), a.view(), rows.data(), before.data());
    scale_rows(a, random);
    natural_units(machine(), a.view(), rows.data(), after.data());
    CHECK(distance(before, after) < 1e-14);
}

TEST_CASE("the symmetrizer undoes a scaling of the rows, unless a cycle disagrees") {
    Random random(2);
    Sparse a = laplacian(8);
    const Vector applied = scale_rows(a, random);
    Vector found(a.n);
    CHECK_FALSE(a.view().is_symmetric());
    REQUIRE(find_symmetrizer(a.view(), found.data()));
    for (int i = 0; i < a.n; ++i) found[i] *= applied[i] / applied[0];
    CHECK(distance(found, Vector(a.n, 1.0)) < 1e-13);
    a(20, 21) *= 1 + 100 * SYMMETRY_TOLERANCE;
    CHECK_FALSE(find_symmetrizer(a.view(), found.data()));
}

TEST_CASE("stagnation is counted from the last real fall") {
    Stagnation counter{0.5};
    std::vector<long> counts;
    for (double value : {8.0, 7.0, 4.0, double(NAN), 3.9, 2.0}) {
        counter.note(value);
        counts.push_back(counter.steps);
    }
    CHECK(counts == std::vector<long>{0, 1, 2, 3, 0, 1});
}
