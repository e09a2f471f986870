// The curved cones as the interior-point method sees them: x and a dual, both kept inside.
//
// In the scaling of Nesterov and Todd the two are one point, lambda. In its Jordan frame the equation for
// their product is diagonal, as that of a bound is. The calls are those of bounds.hpp.
#pragma once
#include "direction.hpp"
#include "problem.hpp"

namespace ncp {

class ConePairs {
public:
    using Block = JordanFrames::Block;
    JordanFrames& frames;
    Buffer<double> dual;    // in the places of the cones' unknowns
    double counts[2] = {};  // of each part's spectral values

    ConePairs(const ScaledProblem& problem, JordanFrames& frames)
        : frames(frames),
          dual(frames.empty() ? 0 : problem.n, 0.0),
          problem(problem),
          roots(dual.size()),
          work(dual.size()),
          more(dual.size()),
          lambda(frames.rank),
          inverse_roots(frames.rank) {
        for (const Block& block : frames.blocks) counts[part_of(block)] += block.rank;
    }

    int part_of(const Block& block) const { return problem.part[block.start]; }

    void measure(const double* x, double* residual, Totals& totals) const {
        for (const Block& block : frames.blocks) {
            double products = 0, squares = 0;
            for (int k = block.start; k < block.end(); ++k) {
                products += x[k] * dual[k];
                squares += dual[k] * dual[k];
                residual[k] -= dual[k];
            }
            totals.products += products;
            totals.duals[part_of(block)] += std::sqrt(squares * block.rank);
        }
    }

    // Returns false if rounding has taken x or the dual out of a cone.
    bool add_to_diagonal(const double* x, double* shifts) {
        std::vector<double>& scaling = frames.scaling;
        scaling.resize(frames.rank);
        for (const Block& block : frames.blocks) {
            const int at = block.start, first = block.first_value;
            if (!block.frame->scale(x + at, &dual[at], &scaling[first], &lambda[first])) return false;
        }
        for (int i = 0; i < frames.rank; ++i) inverse_roots[i] = 1 / std::sqrt(lambda[i]);
        frames.for_coordinates([&](int k, int i, int j) {
            shifts[k] += scaling[i] * scaling[j];
            roots[k] = std::sqrt(scaling[i] * scaling[j]);
        });
        return true;
    }

    // Until `complete`, d.scaled_dual holds what the scaled x and dual should add up to, less lambda.
    void aim_predictor(Direction& d) const {
        std::fill(d.scaled_dual.begin(), d.scaled_dual.end(), 0.0);
        std::fill(d.cone_dual.begin(), d.cone_dual.end(), 0.0);
    }

    void aim_corrector(Direction& d, double sigma_mu, const Direction& predictor, double weight,
                       double* right) {
        multiply(predictor.scaled_x.data(), predictor.scaled_dual.data(), work.data());
        frames.for_coordinates([&](int k, int i, int j) {
            d.scaled_dual[k] = ((i == j ? sigma_mu : 0) - weight * work[k]) * 2 / (lambda[i] + lambda[j]);
        });
        add_to_right_side(d, right);
    }

    void aim_gondzio_corrector(Direction& d, double sigma_mu, const Direction& base, const Steps& longer,
                               double* right) {
        const double low = ipm::LOW_PRODUCT * sigma_mu, high = ipm::HIGH_PRODUCT * sigma_mu;
        const std::function<double(double)> pull = [=](double product) {
            return std::max(std::min(std::max(product, low), high) - product, -high);
        };
        for (const Block& block : frames.blocks) {
            const int part = part_of(block);
            frames.for_coordinates(block, [&](int k, int i, int j) {
                work[k] = (i == j ? lambda[i] : 0) + longer.of[part] * base.scaled_x[k];
                more[k] = (i == j ? lambda[i] : 0) + longer.of[!part] * base.scaled_dual[k];
            });
            block.frame->product(&work[block.start], &more[block.start], &d.scaled_dual[block.start]);
            block.frame->map_values(&d.scaled_dual[block.start], pull);
        }
        frames.for_coordinates([&](int k, int i, int j) {
            const double before = base.scaled_x[k] + base.scaled_dual[k] + (i == j ? lambda[i] : 0);
            d.scaled_dual[k] = before + d.scaled_dual[k] * 2 / (lambda[i] + lambda[j]);
        });
        add_to_right_side(d, right);
    }

    void complete(Direction& d) {
        for (const Block& block : frames.blocks) {
            const int part = part_of(block);
            for (int k = block.start; k < block.end(); ++k) d.scaled_x[k] = roots[k] * d.x[k];
            block.frame->enter_lambda_frame(&d.scaled_x[block.start]);
            double by_slack = 0, by_dual = 0, by_both = 0;
            frames.for_coordinates(block, [&](int k, int i, int j) {
                const double own = i == j ? lambda[i] : 0, a = d.scaled_x[k];
                const double b = d.scaled_dual[k] -= own + a;
                by_slack += own * a;
                by_dual += own * b;
                by_both += a * b;
                work[k] = a * inverse_roots[i] * inverse_roots[j];
                more[k] = b * inverse_roots[i] * inverse_roots[j];
            });
            d.by_slack[part] += by_slack;
            d.by_dual[part] += by_dual;
            d.by_both[part] += by_both;
            d.rates[part] =
                -block.frame->least_value(&work[block.start], -std::max(d.rates[part], ipm::LEAST_CONE_RATE));
            d.rates[!part] = -block.frame->least_value(&more[block.start],
                                                       -std::max(d.rates[!part], ipm::LEAST_CONE_RATE));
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
                residual[k] -= dual[k] + steps.of[!part_of(block)] * d.cone_dual[k];
    }

    void move(const Direction& d, const Steps& steps) {
        for (const Block& block : frames.blocks)
            for (int k = block.start; k < block.end(); ++k)
                dual[k] += steps.of[!part_of(block)] * d.cone_dual[k];
    }

private:
    const ScaledProblem& problem;
    Buffer<double> roots, work, more;  // the first, of each coordinate's weight
    std::vector<double> lambda, inverse_roots;

    void multiply(const double* a, const double* b, double* out) const {
        for (const Block& block : frames.blocks)
            block.frame->product(a + block.start, b + block.start, out + block.start);
    }

    void add_to_right_side(Direction& d, double* right) const {
        for (const Block& block : frames.blocks) {
            std::copy_n(&d.scaled_dual[block.start], block.size, &d.cone_dual[block.start]);
            block.frame->leave_lambda_frame(&d.cone_dual[block.start]);
            for (int k = block.start; k < block.end(); ++k) right[k] += d.cone_dual[k] *= roots[k];
        }
    }
};

}  // namespace ncp
