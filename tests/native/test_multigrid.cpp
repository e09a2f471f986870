// The hierarchy against Galerkin products formed directly, and the active-set method against planted
// solutions.
#include "multigrid/active_set.hpp"
#include "support.hpp"

using namespace tests;

namespace {

// Uneven couplings, which take the classical coarsening where even ones take the lattice's.
Sparse rough_grid(int m) {
    Random random(0);
    Sparse a(m * m);
    for (int i = 0; i < a.n; ++i) {
        if (i % m) a.join(i, i - 1, random.uniform(0.1, 3));
        if (i >= m) a.join(i, i - m, random.uniform(0.1, 3));
        if (i % m == 0 || i % m == m - 1 || i < m || i >= a.n - m) a(i, i) += 1;
    }
    return a;
}

std::map<std::string, Sparse> meshes(int m) {
    return {{"even", laplacian(m)},
            {"rough", rough_grid(m)},
            {"shuffled", rough_grid(m).permuted(Random(1).order(m * m))},
            {"convection", laplacian(m, 0.3)}};
}

void build(ActiveSetMultigrid& method, Sparse& a, int threads = 1) {
    method.use(machine(threads));
    method.hierarchy.symmetric = a.view().is_symmetric();
    REQUIRE(method.hierarchy.load(a.view()));
    while (method.hierarchy.coarsen()) continue;
}

// Row by row, without the stencils. Rows whose `kept` is zero get zero.
template <class Value>
Vector times(const CsrOf<Value>& a, const Vector& x, const double* kept = nullptr) {
    Vector image(a.rows);
    for (int i = 0; i < a.rows; ++i)
        for (int k = a.start[i]; k < a.start[i + 1] && (!kept || kept[i]); ++k)
            image[i] += a.value[k] * x[a.index[k]];
    return image;
}

// From the coarsest level. Returns x, and counts the cycles on the finest.
Vector solve(ActiveSetMultigrid& method, const Planted& problem, int& cycles) {
    const auto step = [&](double forcing) {
        method.begin_step();
        for (int k = 0; k < 50 && method.krylov.norm > forcing * method.krylov.first_norm; ++k, ++cycles)
            if (!method.improve_step()) break;
        method.finish_step();
    };
    method.start(problem.q.data(), problem.lower.data(), problem.upper.data(), nullptr, false);
    for (; method.hierarchy.top > 0; method.refine())
        for (int k = 0; k < 3; ++k) step(0.3);
    cycles = 0;
    for (int k = 0; k < 40; ++k) {
        step(method.changes ? 0.3 : 1e-4);
        if (method.changes == 0 && method.krylov.first_norm < 1e-9) break;
    }
    Vector x(problem.q.size()), f(x.size());
    method.export_point(problem.lower.data(), problem.upper.data(), x.data(), f.data());
    return x;
}

// On a lower bound in the first quarter of the unknowns, and on an upper one in the last.
Planted obstacles(const Sparse& a) {
    Random random(2);
    return Planted(a, random, [&](int i) { return (4 * i >= 3 * a.n) - (4 * i < a.n); });
}

}  // namespace

TEST_CASE("each coarse operator is P'AP, whole and after rows have gone out and come back") {
    for (auto& mesh : meshes(40)) {
        CAPTURE(mesh.first);
        ActiveSetMultigrid method;
        build(method, mesh.second);
        Hierarchy& hierarchy = method.hierarchy;
        REQUIRE(hierarchy.levels.size() >= 4);
        hierarchy.set_top(0);
        Random random(0);
        for (int round = 0; round < 4; ++round) {
            Level& top = hierarchy.levels[0];
            std::vector<int> rows;
            for (int i = 150 * round; round > 0 && i < 150 * round + 400; ++i) rows.push_back(i);
            for (int i : rows) top.relaxation[i] = top.relaxation[i] ? 0 : top.inverse_diagonal[i];
            hierarchy.truncate(rows);
            for (size_t l = 1; l < hierarchy.levels.size(); ++l) {
                const Level &fine = hierarchy.levels[l - 1], &coarse = hierarchy.levels[l];
                const double* kept = fine.relaxation.data();
                const Vector v = random.vector(coarse.size());
                const Vector expected =
                    times(fine.transfers.down, times(fine.a, times(fine.transfers.up, v, kept), kept));
                Vector by_stencils(coarse.size());
                coarse.multiply(0, coarse.size(), v.data(), nullptr, by_stencils.data());
                CHECK(distance(times(coarse.a, v), expected) < 1e-12);
                CHECK(distance(by_stencils, expected) < 1e-12);
            }
        }
    }
}

TEST_CASE("interpolation keeps constants, and restriction is its transpose") {
    for (auto& mesh : meshes(60)) {
        CAPTURE(mesh.first);
        ActiveSetMultigrid method;
        build(method, mesh.second);
        const Level& fine = method.hierarchy.levels[0];
        const int n = fine.size(), coarse = fine.transfers.down.rows;
        const Vector ones(n, 1.0), u = Random(0).vector(n), v = Random(1).vector(coarse);
        Vector of_v(n), of_u(coarse), of_ones(n);
        fine.transfers.interpolate(1, v.data(), [&](int i, double value) { of_v[i] = value; });
        fine.transfers.interpolate(1, ones.data(), [&](int i, double value) { of_ones[i] = value; });
        fine.transfers.restrict(1, u.data(), ones.data(), of_u.data());
        CHECK(inner(u, of_v) == doctest::Approx(inner(of_u, v)).epsilon(1e-12));
        if (mesh.first == "shuffled") continue;
        double worst = 0;  // away from the boundary
        for (int i = 0; i < n; ++i) {
            const int x = i % 60, y = i / 60;
            if (std::min(x, y) > 2 && std::max(x, y) < 57) worst = std::max(worst, std::abs(of_ones[i] - 1));
        }
        CHECK(worst < 1e-6);
    }
}

TEST_CASE("a cycle on a symmetric matrix is symmetric and positive") {
    Sparse a = rough_grid(40);
    ActiveSetMultigrid method;
    build(method, a);
    const Vector u = Random(0).vector(a.n), v = Random(1).vector(a.n);
    Vector of_u(a.n), of_v(a.n);
    method.precondition(u.data(), of_u.data(), true);
    method.precondition(v.data(), of_v.data(), false);
    CHECK(inner(v, of_u) == doctest::Approx(inner(u, of_v)).epsilon(1e-11));
    CHECK(inner(u, of_u) > 0);
}

TEST_CASE("obstacle problems are solved, in cycles that hardly grow with the mesh") {
    for (int m : {30, 140}) {
        for (auto& mesh : meshes(m)) {
            CAPTURE(m);
            CAPTURE(mesh.first);
            ActiveSetMultigrid method;
            build(method, mesh.second);
            const Planted problem = obstacles(mesh.second);
            int cycles = 0;
            CHECK(distance(solve(method, problem, cycles), problem.solution) < 1e-10);
            CHECK(cycles <= 45);
        }
    }
}

TEST_CASE("the number of threads changes no digit of a solve") {
    for (double flow : {0.0, 0.3}) {
        Sparse a = laplacian(150, flow);
        const Planted problem = obstacles(a);
        ActiveSetMultigrid one, three;
        build(one, a, 1);
        build(three, a, 3);
        int cycles = 0;
        CHECK(solve(one, problem, cycles) == solve(three, problem, cycles));
    }
}

TEST_CASE("the options limit the levels, and decide what is strong") {
    Sparse a = rough_grid(40);
    ActiveSetMultigrid usual, shallow, choosy;
    shallow.hierarchy.options.most_levels = 2;
    choosy.hierarchy.options.strength = 0.9;
    for (auto* method : {&usual, &shallow, &choosy}) build(*method, a);
    CHECK(shallow.hierarchy.levels.size() == 2);
    CHECK(choosy.hierarchy.levels[1].size() > usual.hierarchy.levels[1].size());
}

TEST_CASE("a diagonal that is not positive is refused") {
    Sparse a = laplacian(5);
    a(7, 7) = 0;
    CHECK_FALSE(Hierarchy().load(a.view()));
}
