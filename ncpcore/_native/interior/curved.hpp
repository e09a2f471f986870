// The curved cones as the interior-point method sees them: x and a dual, both kept inside.
//
// In the scaling of Nesterov and Todd the two are one point, the centre. In its frame the equation for their
// product is diagonal, as that of a bound is. The calls are those of bounds.hpp.
#pragma once
#include "direction.hpp"
#include "problem.hpp"

namespace ncp {

class Curved {
public:
    using Block = Frames::Block;
    Frames& frames;
    Buffer<double> dual;    // in the places of the cones' unknowns
    double counts[2] = {};  // of each side's spectral values

    Curved(const ScaledProblem& problem, Frames& frames)
        : frames(frames),
          dual(frames.empty() ? 0 : problem.n, 0.0),
          problem(problem),
          roots(dual.size()),
          work(dual.size()),
          more(dual.size()),
          centres(frames.rank),
          inverse_roots(frames.rank) {
        for (const Block& block : frames.blocks) counts[side_of(block)] += block.rank;
    }

    int side_of(const Block& block) const { return problem.side[block.start]; }

    void measure(const double* x, double* residual, Totals& totals) const {
        for (const Block& block : frames.blocks) {
            double products = 0, squares = 0;
            for (int k = block.start; k < block.end(); ++k) {
                products += x[k] * dual[k];
                squares += dual[k] * dual[k];
                residual[k] -= dual[k];
            }
            totals.products += products;
            totals.duals[side_of(block)] += std::sqrt(squares * block.rank);
        }
    }

    // Returns false if rounding has taken x or the dual out of a cone.
    bool add_to_diagonal(const double* x, double* shifts) {
        std::vector<double>& ratios = frames.ratios;
        ratios.resize(frames.rank);
        for (const Block& block : frames.blocks) {
            const int at = block.start, first = block.first_value;
            if (!block.frame->scale(x + at, &dual[at], &ratios[first], &centres[first])) return false;
        }
        for (int i = 0; i < frames.rank; ++i) inverse_roots[i] = 1 / std::sqrt(centres[i]);
        frames.for_coordinates([&](int k, int i, int j) {
            shifts[k] += ratios[i] * ratios[j];
            roots[k] = std::sqrt(ratios[i] * ratios[j]);
        });
        return true;
    }

    // Until `complete`, d.scaled_dual holds what the scaled x and dual should add up to, less the centre.
    void aim_at_zero(Direction& d) const {
        std::fill(d.scaled_dual.begin(), d.scaled_dual.end(), 0.0);
        std::fill(d.cone_dual.begin(), d.cone_dual.end(), 0.0);
    }

    void aim(Direction& d, double centre, const Direction& predictor, double weight, double* right) {
        multiply(predictor.scaled_x.data(), predictor.scaled_dual.data(), work.data());
        frames.for_coordinates([&](int k, int i, int j) {
            d.scaled_dual[k] = ((i == j ? centre : 0) - weight * work[k]) * 2 / (centres[i] + centres[j]);
        });
        add_to_right_side(d, right);
    }

    void aim_better(Direction& d, double centre, const Direction& base, const Steps& longer, double* right) {
        const double low = 0.1 * centre, high = 10 * centre;
        const std::function<double(double)> pull = [=](double product) {
            return std::max(std::min(std::max(product, low), high) - product, -high);
        };
        for (const Block& block : frames.blocks) {
            const int side = side_of(block);
            frames.for_coordinates(block, [&](int k, int i, int j) {
                work[k] = (i == j ? centres[i] : 0) + longer.of[side] * base.scaled_x[k];
                more[k] = (i == j ? centres[i] : 0) + longer.of[!side] * base.scaled_dual[k];
            });
            block.frame->product(&work[block.start], &more[block.start], &d.scaled_dual[block.start]);
            block.frame->map_values(&d.scaled_dual[block.start], pull);
        }
        frames.for_coordinates([&](int k, int i, int j) {
            const double before = base.scaled_x[k] + base.scaled_dual[k] + (i == j ? centres[i] : 0);
            d.scaled_dual[k] = before + d.scaled_dual[k] * 2 / (centres[i] + centres[j]);
        });
        add_to_right_side(d, right);
    }

    void complete(Direction& d) {
        // Steps longer than its inverse need not be told apart.
        constexpr double LEAST_RATE = 0.7;
        for (const Block& block : frames.blocks) {
            const int side = side_of(block);
            for (int k = block.start; k < block.end(); ++k) d.scaled_x[k] = roots[k] * d.x[k];
            block.frame->enter_centre(&d.scaled_x[block.start]);
            double by_slack = 0, by_dual = 0, by_both = 0;
            frames.for_coordinates(block, [&](int k, int i, int j) {
                const double centre = i == j ? centres[i] : 0, a = d.scaled_x[k];
                const double b = d.scaled_dual[k] -= centre + a;
                by_slack += centre * a;
                by_dual += centre * b;
                by_both += a * b;
                work[k] = a * inverse_roots[i] * inverse_roots[j];
                more[k] = b * inverse_roots[i] * inverse_roots[j];
            });
            d.by_slack[side] += by_slack;
            d.by_dual[side] += by_dual;
            d.by_both[side] += by_both;
            d.rates[side] =
                -block.frame->least_value(&work[block.start], -std::max(d.rates[side], LEAST_RATE));
            d.rates[!side] =
                -block.frame->least_value(&more[block.start], -std::max(d.rates[!side], LEAST_RATE));
        }
    }

    // Takes the chosen direction out of the frames.
    void adopt(Direction& d) const {
        frames.for_coordinates([&](int k, int, int) { d.cone_dual[k] -= roots[k] * roots[k] * d.x[k]; });
        frames.leave(d.x.data());
        frames.leave(d.cone_dual.data());
        frames.for_coordinates([&](int k, int, int) { d.cone_dual[k] -= dual[k]; });
    }

    void subtract_duals(const Direction& d, const Steps& steps, double* residual) const {
        for (const Block& block : frames.blocks)
            for (int k = block.start; k < block.end(); ++k)
                residual[k] -= dual[k] + steps.of[!side_of(block)] * d.cone_dual[k];
    }

    void move(const Direction& d, const Steps& steps) {
        for (const Block& block : frames.blocks)
            for (int k = block.start; k < block.end(); ++k)
                dual[k] += steps.of[!side_of(block)] * d.cone_dual[k];
    }

private:
    const ScaledProblem& problem;
    Buffer<double> roots, work, more;  // the first, of each coordinate's weight
    std::vector<double> centres, inverse_roots;

    void multiply(const double* a, const double* b, double* out) const {
        for (const Block& block : frames.blocks)
            block.frame->product(a + block.start, b + block.start, out + block.start);
    }

    void add_to_right_side(Direction& d, double* right) const {
        for (const Block& block : frames.blocks) {
            std::copy_n(&d.scaled_dual[block.start], block.size, &d.cone_dual[block.start]);
            block.frame->leave_centre(&d.cone_dual[block.start]);
            for (int k = block.start; k < block.end(); ++k) right[k] += d.cone_dual[k] *= roots[k];
        }
    }
};

}  // namespace ncp
