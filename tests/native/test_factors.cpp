// Supernodal factors and their refinement, against planted solutions and dense elimination.
#include "factors/peeling.hpp"
#include "factors/system.hpp"
#include "support.hpp"

using namespace tests;

namespace {

struct Factored {
    Interrupt interrupt;
    MatrixView matrix;
    Graph graph;
    Analysis plan;
    Assembly assembly;
    SparseFactors inverse;
    Vector shifts, floors;

    Factored(Sparse& a, std::vector<int> order = {}, int held_back = 0)
        : matrix(a.view()),
          graph(matrix),
          plan(graph,
               Elimination(graph, order.empty() ? order_by_degree(graph, interrupt) : order, held_back)),
          assembly(plan, matrix),
          inverse(plan, assembly, blas()),
          shifts(a.n),
          floors(a.n) {}

    void factor(const double* row_factors, bool is_repeat = false, int threads = 1) {
        inverse.prepare(machine(threads), {matrix, shifts.data(), floors.data(), row_factors, is_repeat},
                        interrupt);
    }

    Vector solve(Vector b) {
        inverse.apply(b.data(), b.data());
        return b;
    }
};

// [H B'; -B shift I], which the row factors (1, -1) make symmetric and quasi-definite.
Sparse saddle_point(Random& random, int primal, int dual, double shift, Vector& signs) {
    Sparse a(primal + dual);
    const Sparse H = random_network(random, primal, 2 * primal);
    std::copy(H.rows.begin(), H.rows.end(), a.rows.begin());
    signs.assign(primal, 1);
    signs.resize(a.n, -1);
    for (int i = primal; i < a.n; ++i) {
        a(i, i) = shift;
        for (int j : {i - primal, random.below(primal)}) a(i, j) = -(a(j, i) = random.uniform(0.5, 1));
    }
    return a;
}

}  // namespace

TEST_CASE("LDL' and LDU solve, from short columns to wide supernodes") {
    for (int seed = 0; seed < 60; ++seed) {
        CAPTURE(seed);
        Random random(seed);
        const int n = 1 + random.below(seed % 10 ? 80 : 900);
        Sparse a = random_network(random, n, random.below(7 * n));
        const Vector x = random.vector(n), ones(n, 1.0);
        Factored symmetric(a);
        symmetric.factor(ones.data());
        CHECK(distance(symmetric.solve(a.times(x)), x) < 1e-12);
        for (int k = 0; k < n; ++k) {
            const int i = random.below(n), j = random.below(n);
            a(i, j) -= 0.5, a(i, i) += 0.5;
        }
        Factored general(a);
        general.factor(nullptr);
        CHECK(distance(general.solve(a.times(x)), x) < 1e-12);
        general.inverse.is_transposed = true;
        CHECK(distance(general.solve(a.times(x, true)), x) < 1e-12);
    }
}

TEST_CASE("a quasi-definite matrix has factors in any order, and they show its inertia") {
    for (int seed = 0; seed < 20; ++seed) {
        Random random(seed);
        Vector signs;
        Sparse a = saddle_point(random, 60, 25, 1e-2, signs);
        Factored own(a, random.order(a.n));
        own.factor(signs.data());
        const Vector x = random.vector(a.n);
        CHECK(distance(own.solve(a.times(x)), x) < 1e-10);
        CHECK(own.inverse.factors.negative_pivots() == 25);
    }
}

TEST_CASE("shifts are added, an infinite one removes its unknown, and a repeat forgets the last ones") {
    Random random(0);
    Sparse a = random_network(random, 300, 600);
    Factored own(a);
    const Vector ones(a.n, 1.0);
    for (int round = 0; round < 3; ++round) {
        Vector x = random.vector(a.n);
        own.shifts = random.vector(a.n, 0, 1);
        for (int i = round; i < a.n; i += 4) own.shifts[i] = HUGE_VAL, x[i] = 0;
        Vector b = a.times(x);
        for (int i = 0; i < a.n; ++i) b[i] += x[i] ? own.shifts[i] * x[i] : 7;
        own.factor(ones.data(), round > 0);
        CHECK(distance(own.solve(b), x) < 1e-13);
    }
}

TEST_CASE("a pivot below its floor is replaced") {
    Sparse a(2);
    a.join(0, 1);
    Factored own(a, {0, 1});
    own.floors = {0.25, 0.25};
    own.factor(Vector(2, 1.0).data());
    CHECK(own.solve({0, 1}) == Vector{4, 4});
}

TEST_CASE("the Schur complement is what dense elimination leaves") {
    constexpr int n = 100, held = 9;
    Sparse a = laplacian(10, 0.7);
    std::vector<int> order(n);
    std::iota(order.begin(), order.end(), 0);
    Factored own(a, order, held);
    Vector found(held * held), expected;
    own.inverse.factors.schur = found.data();
    own.factor(nullptr);
    Sparse rest = a;
    for (int k = 0; k < n - held; ++k)
        for (int i = k + 1; i < n; ++i)
            for (int j = k + 1; j < n; ++j) rest(i, j) -= rest(i, k) / rest(k, k) * rest(k, j);
    for (int j = n - held; j < n; ++j)
        for (int i = n - held; i < n; ++i) expected.push_back(rest(i, j));
    CHECK(distance(found, expected) < 1e-13);
}

TEST_CASE("the number of threads changes no digit") {
    Sparse a = laplacian(130);
    const Vector ones(a.n, 1.0), b = Random(0).vector(a.n);
    Factored one(a);
    one.factor(ones.data());
    const Vector x = one.solve(b);
    REQUIRE(one.plan.subtrees.size() > 1);
    one.factor(ones.data(), false, 3);
    CHECK(one.solve(b) == x);
    CHECK(distance(a.times(x), b) < 1e-12);
}

TEST_CASE("extended precision mends factors that a tiny pivot has spoilt") {
    Random random(0);
    Vector signs;
    Sparse a = saddle_point(random, 40, 15, 1e-13, signs);
    std::vector<int> duals_first(a.n);
    std::iota(duals_first.rbegin(), duals_first.rend(), 0);
    Factored own(a, duals_first);
    const Vector x = random.vector(a.n);
    own.factor(signs.data());
    const double plain = distance(own.solve(a.times(x)), x);
    REQUIRE(own.inverse.extend_precision());
    own.factor(signs.data());
    CHECK(plain > 1e-5);
    CHECK(distance(own.solve(a.times(x)), x) < 1e-6 * plain);
    CHECK_FALSE(own.inverse.extend_precision());
}

TEST_CASE("GCR removes k bad directions of the factors in k + 1 steps") {
    Sparse a = laplacian(12, 0.5);
    Factored own(a);
    for (int i : {5, 50, 100}) own.shifts[i] = 30 + i;
    own.factor(nullptr);
    const Vector x = Random(0).vector(a.n), b = a.times(x), none(a.n);
    Vector found = own.solve(b);
    Refinement refinement;
    CHECK(refinement.measure(machine(), own.matrix, none.data(), b.data(), found.data()) > 0.1);
    CHECK(refinement.improve(machine(), own.matrix, none.data(), own.inverse, found.data(), 1e-12, 20) <=
          1e-12);
    CHECK(refinement.steps() <= 4);
    CHECK(distance(found, x) < 1e-11);
}

TEST_CASE("an assembly does not fit a matrix with other entries") {
    Sparse a = laplacian(4), wider = a;
    std::vector<int> order(a.n);
    std::iota(order.begin(), order.end(), 0);
    wider(0, 15) = 1;
    CHECK_FALSE(Assembly(Factored(a, order).plan, wider.view()).fits);
}
