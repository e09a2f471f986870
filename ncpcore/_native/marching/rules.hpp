// The nodes and weights of the integral equation on each level. They depend on no option.
#pragma once
#include <cmath>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

#include "common/integral.hpp"

namespace ncp {

class Rules {
public:
    // Each level's error is about an eighth of the last one's.
    static constexpr int NODES[] = {4, 6, 9, 13, 19, 28, MOST_BOUNDARY_NODES}, FINEST_LEVEL = 6;

    static const IntegralRule& of(int level) {
        static std::unique_ptr<const Rules> made[FINEST_LEVEL + 1];
        static std::once_flag is_made[FINEST_LEVEL + 1];
        std::call_once(is_made[level], [=] { made[level].reset(new Rules(level)); });
        return made[level]->rule;
    }

private:
    IntegralRule rule;
    std::vector<double> z, s, weights, to_points, to_coefficients, from_coarser, price_nodes, price_weights;

    explicit Rules(int level) {
        const int n = NODES[level], coarser = level ? NODES[level - 1] : 0;
        const int price_points = 2 * n + (level ? 8 : 2);  // the first level only gives an estimate
        gauss_legendre(n + 1, s, weights);
        gauss_legendre(price_points, price_nodes, price_weights);
        for (int i = 1; i <= n; ++i) {
            z.push_back((1 - std::cos(M_PI * i / n)) / 2);
            for (double share : s) add_cardinals(n, z.back() * std::cos(M_PI_2 * share), to_points);
            add_cardinals(coarser, z.back(), from_coarser);
        }
        for (size_t k = 0; k < s.size(); ++k) {
            weights[k] *= M_PI_2 * std::cos(M_PI_2 * s[k]);
            s[k] = std::sin(M_PI_2 * s[k]);
        }
        for (int k = 0; k <= n; ++k)
            for (int j = 1; j <= n; ++j) to_coefficients.push_back(coefficient(n, k, j));
        rule = {n,
                n + 1,
                coarser,
                price_points,
                z.data(),
                s.data(),
                weights.data(),
                to_points.data(),
                to_coefficients.data(),
                level ? from_coarser.data() : nullptr,
                price_nodes.data(),
                price_weights.data(),
                level ? of(level - 1).z[0] : 0};
    }

    // Of T_k(2z - 1), in the polynomial that is 1 at node j and 0 at the others.
    static double coefficient(int n, int k, int j) {
        return 2.0 / n * std::cos(M_PI * k * (n - j) / n) * (j == n ? 0.5 : 1) * (k == 0 || k == n ? 0.5 : 1);
    }

    static void add_cardinals(int n, double z, std::vector<double>& out) {
        std::vector<double> chebyshev(n + 1);
        for (int k = 0; k <= n; ++k) chebyshev[k] = std::cos(k * std::acos(2 * z - 1));
        for (int j = 1; j <= n; ++j) {
            out.push_back(0);
            for (int k = 0; k <= n; ++k) out.back() += coefficient(n, k, j) * chebyshev[k];
        }
    }

    // On [0, 1], by Newton's method on Legendre's recurrence.
    static void gauss_legendre(int n, std::vector<double>& nodes, std::vector<double>& weights) {
        for (int i = 0; i < n; ++i) {
            double x = -std::cos(M_PI * (i + 0.75) / (n + 0.5)), slope = 0;
            for (int step = 0; step < 6; ++step) {
                double value = 1, before = 0;
                for (int k = 1; k <= n; ++k)
                    before = std::exchange(value, ((2 * k - 1) * x * value - (k - 1) * before) / k);
                slope = n * (x * value - before) / (x * x - 1);
                x -= value / slope;
            }
            nodes.push_back((1 + x) / 2);
            weights.push_back(1 / ((1 - x * x) * slope * slope));
        }
    }
};

}  // namespace ncp
