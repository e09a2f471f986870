// The vector kernels against closed forms, on each instruction set. They need no LAPACK, so an emulator can
// run them.
#include <doctest/doctest.h>

#include <random>

#include "algebra/nl_file.hpp"
#include "algebra/program.hpp"
#include "cones/extended.hpp"
#include "marching/book.hpp"

using namespace ncp;

namespace {

void expect(const std::string& what, double found, double right, double allowed) {
    INFO(what, ": ", found, " against ", right);
    CHECK(std::abs(found - right) <= allowed);
}

// Its root polynomial is here Taylor's, of 1 / (1 + sqrt(1.5 + t / 2)), which
// is good to 1e-12.
Function fischer_burmeister() {
    Function function{FISCHER_BURMEISTER, 2, 1, 0, 0, 2, {}};
    double root[ROOT_TERMS] = {std::sqrt(1.5)};
    for (int k = 1; k < ROOT_TERMS; ++k) root[k] = root[k - 1] * (1.5 - k) / (3 * k);
    for (int k = 0; k < ROOT_TERMS; ++k) {
        double rest = k == 0;
        for (int j = 0; j < k; ++j) rest -= function.root[j] * root[k - j];
        function.root[k] = rest / (1 + root[0]);
    }
    return function;
}

void check_functions(const Machine& machine) {
    constexpr int n = 1003;
    std::mt19937 random(0);
    std::normal_distribution<double> normal;
    std::vector<double> a(n), b(n), phi(n), by_a(n), by_b(n), lower(n, 0.0), upper(n, HUGE_VAL);
    for (auto* values : {&a, &b})
        std::generate(values->begin(), values->end(), [&] { return normal(random); });
    const Function function = fischer_burmeister();
    machine.evaluate(function, PHI, n, a.data(), b.data(), phi.data(), by_a.data(), by_b.data());
    double merit = 0, dot = 0, residual = 0;
    for (int i = 0; i < n; ++i) {
        const double norm = std::hypot(a[i], b[i]), right = norm - a[i] - b[i];
        expect("phi", phi[i], right, 1e-11);
        expect("its derivative", by_a[i], a[i] / norm - 1, 1e-11);
        merit += right * right / 2;
        dot += a[i] * b[i];
        residual = std::max(residual, std::abs(std::min(a[i], b[i])));
    }
    expect("the merit", machine.merit(function, n, a.data(), b.data()), merit, 1e-13 * merit);
    expect("a dot product", machine.dot(n, a.data(), b.data()), dot, 1e-12);
    expect("the residual", machine.box_residual(n, a.data(), b.data(), lower.data(), upper.data()), residual,
           0);
    b[n - 1] = NAN;
    expect("NaN in the residual",
           std::isfinite(machine.box_residual(n, a.data(), b.data(), lower.data(), upper.data())), 0, 0);
}

void check_options(const Machine& machine) {
    const auto price = [&](const Option& option, std::vector<Payment> dividends, int copies) {
        Book book;
        Interrupt interrupt;
        book.options.assign(copies, option);
        book.market.dividends = dividends;
        std::vector<double> table(5 * copies);
        book.price(machine, interrupt, table.data());
        return table[copies - 1];
    };
    for (int copies : {1, 13}) {
        expect("a put", price({false, 36, 40, 1, 0.06, 0, 0.2, 0}, {}, copies), 4.48667, 1e-4);
        expect("two boundaries", price({false, 100, 100, 5, -0.01, -0.03, 0.1, 0}, {}, copies), 6.04310,
               2e-4);
        const std::vector<Payment> paid{
            {90 / 365.0, 2}, {270 / 365.0, 2}, {455 / 365.0, 2}, {635 / 365.0, 2}};
        expect("dividends", price({true, 100, 100, 2, 0.04, 0, 0.25, 0}, paid, copies), 13.69631, 2e-4);
    }
}

}  // namespace

// A point a little outside the cone's edge, where doubles alone see no error.
TEST_CASE("a cone's residual has twice the digits") {
    for (double scale : {1.0, 0x1p900, 0x1p-900}) {
        const double big[] = {scale, scale, 0x1p-40 * scale}, zero[3] = {};
        double r[3];
        second_order_residual<Extended>(3, zero, big, scale, r);
        expect("a cone's residual", r[0] / scale, -0x1p-82, 0x1p-100);
    }
}

TEST_CASE("an .nl file is read and differentiated") {
    const std::string text =
        "g3 1 1 0\n1 1 0 0 1\n1 0\n0 0\n1 0 0\n0 0 0 1\n0 0 "
        "0 0 0\n0 0\n0 0\n0 0 0 0 0\n"
        "C0 # \xc3\xa9\no2\nv0\no44\nv0\nr\n4 0\nb\n3\n";
    algebra::Graph graph;
    algebra::NlFile file;
    algebra::Program program;
    Interrupt interrupt;
    read_nl(text.data(), text.size(), graph, file, interrupt);
    const int column = 0;
    double x = 1, slope;
    program.compile(graph, file.nonlinear_parts.data(), 1, &column, &x, 1, 1, interrupt);
    program.differentiate(&x, &slope);
    expect("a derivative", slope, 2 * M_E, 1e-15);
}

TEST_CASE("NCP functions and option prices") {
    for (int index = 0; const Kernels* kernels = supported_kernels(index); ++index) {
        INFO(std::string(kernels->name));
        check_functions({kernels, 1});
        check_options({kernels, 1});
    }
}
