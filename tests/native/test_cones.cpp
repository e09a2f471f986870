// Projections against Moreau's decomposition, and Jordan frames against the identities that define them.
#include "cones/jordan_frames.hpp"
#include "support.hpp"

using namespace tests;

namespace {

// Semidefinite cones up to order 4 have loops of their own, and larger ones go to LAPACK.
const std::vector<std::pair<int, int>> KINDS_AND_SIZES = {
    {SECOND_ORDER, 2}, {SECOND_ORDER, 3},  {SECOND_ORDER, 17}, {SEMIDEFINITE, 3},
    {SEMIDEFINITE, 6}, {SEMIDEFINITE, 10}, {SEMIDEFINITE, 45}};

struct OneCone {
    int kind, size, starts[2];
    ConeProduct product;
    JordanFrames frames;
    JordanFrame& frame;

    OneCone(int kind, int size)
        : kind(kind),
          size(size),
          starts{0, size},
          product{1, &this->kind, starts, dsyevd_, kind == SEMIDEFINITE},
          frames(CurvedCones(product, lapack())),
          frame(*frames.blocks[0].frame) {}

    Vector project(const Vector& z) const {
        Vector x(size);
        product.project(machine(), z.data(), x.data());
        return x;
    }

    // By its definition: the norm of the tail, or a Cholesky factor.
    bool contains(const Vector& x, double margin) {
        if (kind == SECOND_ORDER) return x[0] + margin > std::sqrt(inner(x, x) - x[0] * x[0]);
        const int order = frame.rank;
        Vector matrix(order * order);
        for (int j = 0, k = 0; j < order; ++j)
            for (int i = 0; i <= j; ++i, ++k)
                matrix[i * order + j] = i == j ? x[k] + margin : x[k] * M_SQRT1_2;
        char lower = 'L';
        int n = order, failed;
        dpotrf_(&lower, &n, matrix.data(), &n, &failed);
        return !failed;
    }

    Vector inside(Random& random) {
        Vector x = random.vector(size);
        const Vector values = frames.decompose(x.data());
        frames.compose(x.data(), [&](const auto&, int i) { return std::exp(3 * values[i] / frame.rank); });
        return x;
    }

    Vector diagonal(const Vector& values) const {
        Vector v(size);
        frames.for_coordinates([&](int k, int i, int j) { v[k] = i == j ? values[i] : 0; });
        return v;
    }
};

template <class Check>
void for_cones(Check check) {
    for (const auto& shape : KINDS_AND_SIZES) {
        for (int seed = 0; seed < 20; ++seed) {
            INFO("kind ", shape.first, ", size ", shape.second, ", seed ", seed);
            OneCone cone(shape.first, shape.second);
            Random random(seed);
            check(cone, random);
        }
    }
}

}  // namespace

TEST_CASE("a projection splits a point into orthogonal parts of the cone and of its negative") {
    for_cones([](OneCone& cone, Random& random) {
        const Vector z = random.vector(cone.size), x = cone.project(z);
        Vector s(cone.size), residual(cone.size);
        for (int k = 0; k < cone.size; ++k) s[k] = x[k] - z[k];
        CHECK(cone.contains(x, 1e-13));
        CHECK(cone.contains(s, 1e-13));
        CHECK(std::abs(inner(x, s)) < 1e-13);
        cone.product.residual(machine(), x.data(), s.data(), residual.data());
        CHECK(distance(residual, Vector(cone.size)) < 1e-13);
    });
}

TEST_CASE("a Jordan frame is orthogonal, and its point is diagonal in it") {
    for_cones([](OneCone& cone, Random& random) {
        const Vector z = random.vector(cone.size), v = random.vector(cone.size),
                     values = cone.frames.decompose(z.data());
        Vector of_z = z, of_v = v, positive(cone.size);
        cone.frame.enter(of_z.data());
        cone.frame.enter(of_v.data());
        CHECK(distance(of_z, cone.diagonal(values)) < 1e-13);
        CHECK(std::abs(inner(of_v, of_v) - inner(v, v)) < 1e-12);
        CHECK(cone.frame.least_value(of_z.data(), 100) ==
              doctest::Approx(*std::min_element(values.begin(), values.end())).epsilon(1e-12));
        cone.frame.leave(of_v.data());
        CHECK(distance(of_v, v) < 1e-13);
        cone.frames.compose(positive.data(), [&](const auto&, int i) { return std::max(values[i], 0.0); });
        CHECK(distance(positive, cone.project(z)) < 1e-13);
    });
}

TEST_CASE("the Jordan product of a point with itself squares its spectral values") {
    for_cones([](OneCone& cone, Random& random) {
        Vector v = random.vector(cone.size), square(cone.size);
        cone.frame.product(v.data(), v.data(), square.data());
        cone.frame.map_values(v.data(), [](double t) { return t * t; });
        CHECK(distance(square, v) < 1e-12);
    });
}

TEST_CASE("the scaling of Nesterov and Todd takes x and s to one point, lambda") {
    for_cones([](OneCone& cone, Random& random) {
        Vector x = cone.inside(random), s = cone.inside(random), scaling(cone.frame.rank), lambda = scaling;
        const double gap = inner(x, s);
        REQUIRE(cone.frame.scale(x.data(), s.data(), scaling.data(), lambda.data()));
        CHECK(inner(lambda, lambda) == doctest::Approx(gap).epsilon(1e-11));
        cone.frame.enter(x.data());
        cone.frame.enter(s.data());
        cone.frames.for_coordinates([&](int k, int i, int j) {
            x[k] *= std::sqrt(scaling[i] * scaling[j]);
            s[k] /= std::sqrt(scaling[i] * scaling[j]);
        });
        CHECK(distance(x, s) < 1e-10);
        cone.frame.enter_lambda_frame(x.data());
        CHECK(distance(x, cone.diagonal(lambda)) < 1e-10);
        cone.frame.leave_lambda_frame(x.data());
        CHECK(distance(x, s) < 1e-10);
    });
}

TEST_CASE("a point that is outside, or not finite, has no scaling and no frame") {
    for_cones([](OneCone& cone, Random& random) {
        Vector x = cone.inside(random), s = x, scaling(cone.frame.rank), lambda = scaling;
        s[0] = -1;
        CHECK_FALSE(cone.frame.scale(x.data(), s.data(), scaling.data(), lambda.data()));
        CHECK_FALSE(cone.frame.scale(s.data(), x.data(), scaling.data(), lambda.data()));
        s[1] = NAN;
        CHECK(std::isnan(cone.frames.decompose(s.data())[0]));
    });
}
