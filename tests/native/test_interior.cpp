// The interior-point method against planted solutions, with the invariants of its iterates.
#include "factors/peeling.hpp"
#include "interior/driver.hpp"
#include "support.hpp"

using namespace tests;

namespace {

// What Python does around the driver, for a linear problem.
class Solve {
    Interrupt interrupt;
    MatrixView matrix;
    CurvedCones cones;
    ConeLayout layout;
    Vector zeros;
    MatrixView pattern;
    Graph graph;
    Analysis plan;
    Assembly assembly;
    SparseFactors inverse;

public:
    InteriorDriver driver;
    InteriorPoint& method = driver.method;
    int steps = 0;

    Solve(Sparse& a, const Vector& q, const Vector& lower, const Vector& upper,
          const ConeProduct& product = {}, const ipm::Options& options = {})
        : matrix(a.view()),
          cones(product, lapack()),
          layout(matrix, cones),
          zeros(layout.columns.size()),
          pattern(cones.list.empty()
                      ? matrix
                      : MatrixView{layout.n, zeros.data(), layout.starts.data(), layout.columns.data()}),
          graph(pattern),
          plan(graph, Elimination(graph, order_by_degree(graph, interrupt), 0)),
          assembly(plan, pattern),
          inverse(plan, assembly, blas()),
          driver({matrix, q.data(), lower.data(), upper.data(), false}, cones, options, interrupt) {
        driver.use(inverse, cones.list.empty() ? nullptr : &layout);
        method.start(machine());
    }

    int step() {
        ++steps;
        const int event = driver.advance(machine(), 1, -1);
        CHECK(is_interior());
        return event;
    }

    // The first polished point that has all its digits, in the caller's units.
    Vector solution() {
        for (int event = STEPPING; event != STALLED && steps < 100;) {
            if ((event = step()) == STEPPING) continue;
            driver.polish_iterate(machine(), 4, -1);
            if (driver.polishing->error < 1e-12) break;
        }
        Vector x(matrix.n);
        for (int i = 0; i < matrix.n; ++i) x[i] = driver.polishing->x[i] * method.problem.columns[i];
        return x;
    }

private:
    bool is_interior() const {
        const Bounds& bounds = method.pairs.bounds;
        bool holds = true;
        bounds.for_pairs([&](const Bounds::Group& group, size_t k, int i) {
            const double slack = group.sign * (method.x[i] - bounds.limit(group, i));
            holds &= bounds.slack[k] > 0 && bounds.dual[k] > 0 && std::abs(slack - bounds.slack[k]) < 1e-9;
        });
        JordanFrames probe(cones);
        for (const auto* point : {&method.x, &method.pairs.cones.dual})
            for (double value : probe.decompose(point->data())) holds &= value > 0;
        return holds;
    }
};

// [H -B'; B 0] with H definite and B of full rank. With `twist` no scaling of the rows makes it symmetric.
Sparse conditions(Random& random, int primal, int dual, double twist = 0) {
    Sparse a(primal + dual);
    const Sparse H = random_network(random, primal, primal);
    std::copy(H.rows.begin(), H.rows.end(), a.rows.begin());
    for (int i = 1; twist && i < primal; ++i) a(i, i - 1) += twist, a(i - 1, i) -= twist;
    for (int i = 0; i < dual; ++i)
        for (int j : {i, dual + random.below(primal - dual)})
            a(j, primal + i) = -(a(primal + i, j) = random.uniform(0.5, 1));
    return a;
}

// The unknowns that give B its rank stay free, so that the solution is unique.
Planted on_a_box(const Sparse& a, Random& random, int dual) {
    return Planted(a, random, [&](int i) { return i < dual ? 0 : random.below(3) - 1; });
}

}  // namespace

TEST_CASE("programs on boxes are solved in few steps, and bounds hold exactly") {
    for (int seed = 0; seed < 40; ++seed) {
        CAPTURE(seed);
        Random random(seed);
        Sparse a = conditions(random, 80, 30, seed % 2 ? 0.7 : 0);
        const Planted problem = on_a_box(a, random, 30);
        Solve solve(a, problem.q, problem.lower, problem.upper);
        const Vector x = solve.solution();
        CHECK(distance(x, problem.solution) < 1e-11);
        CHECK(solve.steps <= 20);
        int near_misses = 0;
        for (int i = 0; i < a.n; ++i)
            for (double bound : {problem.lower[i], problem.upper[i]})
                near_misses += (x[i] == bound) != (problem.solution[i] == bound);
        CHECK(near_misses == 0);
    }
}

TEST_CASE("the scaling rounds nothing, and finds the primal and dual parts under any row factors") {
    Random random(0);
    Sparse a = conditions(random, 40, 15);
    for (int i = 1; i < 40; ++i) a.join(i, i - 1);
    for (auto& row : a.rows) {
        const double factor = std::pow(10, random.uniform(-5, 5));
        for (auto& entry : row) entry.second *= factor;
    }
    const Planted given = on_a_box(a, random, 15);
    const CurvedCones none;
    const ScaledProblem problem({a.view(), given.q.data(), given.lower.data(), given.upper.data(), false},
                                none);
    REQUIRE(problem.symmetrizer());
    for (int i = 0; i < a.n; ++i) {
        CHECK(problem.part[i] == (i >= 40));
        problem.matrix.for_row(i, [&](int j, double value) {
            CHECK(value / problem.rows[i] / problem.columns[j] == a.rows[i].at(j));
            CHECK(problem.symmetrizer()[i] * value ==
                  doctest::Approx(problem.symmetrizer()[j] * problem.matrix.entry(j, i)));
        });
    }
}

TEST_CASE("cones are solved, whichever way they enter the factors") {
    const std::vector<std::vector<int>> kinds_and_sizes = {
        {SECOND_ORDER, 4}, {SECOND_ORDER, 30}, {SEMIDEFINITE, 6}, {SEMIDEFINITE, 36}};
    for (const auto& shape : kinds_and_sizes) {
        for (int seed = 0; seed < 5; ++seed) {
            INFO("kind ", shape[0], ", size ", shape[1], ", seed ", seed);
            Random random(seed);
            const int primal = 2 * shape[1] + 3, n = primal + 2;
            const int kinds[] = {shape[0], shape[0], NONNEGATIVE, FREE},
                      starts[] = {0, shape[1], 2 * shape[1], primal, n};
            const ConeProduct product{4, kinds, starts, dsyevd_, shape[0] == SEMIDEFINITE};
            Sparse a(n);
            for (int j = 0; j < primal; ++j) {
                a(j, j) = 1;
                for (int i = primal; i < n; ++i) a(j, i) = -(a(i, j) = random.uniform());
            }
            Vector z = random.vector(n), x(n), lower(n, -HUGE_VAL), upper(n, HUGE_VAL);
            product.project(machine(), z.data(), x.data());
            Vector q = a.times(x);
            for (int i = 0; i < n; ++i) q[i] = x[i] - z[i] - q[i];
            std::fill_n(&lower[2 * shape[1]], 3, 0.0);
            Solve solve(a, q, lower, upper, product);
            CHECK(distance(solve.solution(), x) < 1e-10);
            CHECK(solve.steps <= 20);
        }
    }
}

TEST_CASE("dependent equations do not stop it") {
    // Minimise x0 + 2 x1 with x >= 0, and x0 + x1 = 1 written twice.
    Sparse a(4);
    for (int i : {2, 3})
        for (int j : {0, 1}) a(j, i) = -(a(i, j) = 1);
    const Vector x = Solve(a, {1, 2, -1, -1}, {0, 0, -HUGE_VAL, -HUGE_VAL}, Vector(4, HUGE_VAL)).solution();
    CHECK(distance({x[0], x[1], x[2] + x[3]}, {1, 0, 1}) < 1e-13);
}

TEST_CASE("an infeasible problem jams, and never counts as converged") {
    Sparse a(2);
    a.join(0, 1);
    Solve solve(a, {-1, -1}, {0, 0}, Vector(2, HUGE_VAL));
    const int event = solve.driver.advance(machine(), 100, -1);
    CHECK((event == JAMMED || event == STALLED));
    CHECK_FALSE(solve.driver.has_converged);
}

TEST_CASE("the options are heeded") {
    Random random(0);
    Sparse a = conditions(random, 80, 30);
    const Planted problem = on_a_box(a, random, 30);
    ipm::Options options;
    options.step_fraction = 0.5, options.most_correctors = 0, options.regularisation = 1e-11;
    Solve solve(a, problem.q, problem.lower, problem.upper, {}, options);
    CHECK(solve.method.system.regularisation == 1e-11);
    const Buffer<double> before = solve.method.pairs.bounds.slack;
    const int solves = solve.method.system.solves;
    solve.step();
    CHECK(solve.method.system.solves == solves + 2);
    for (size_t k = 0; k < before.size(); ++k)
        CHECK(solve.method.pairs.bounds.slack[k] >= 0.4999 * before[k]);
    CHECK(distance(solve.solution(), problem.solution) < 1e-11);
}
