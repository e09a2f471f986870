// The bounds as the interior-point method sees them: pairs of a slack and a dual, both kept positive.
//
// The steps know the set only through this class. Another cone gives the same few things: its gap, its
// block of the Newton matrix, its part of the right side, and the longest step.
#pragma once
#include "problem.hpp"

namespace ncp {

// Lengths for the two sides of the problem. A slack moves with its unknown, and its dual with the others.
struct Steps {
    double of[2];

    static Steps both(double length) { return {{length, length}}; }
    double least() const { return std::min(of[0], of[1]); }
    double sum() const { return of[0] + of[1]; }
    Steps times(double factor) const { return {{factor * of[0], factor * of[1]}}; }
    Steps capped(double bonus = 0) const {
        return {{std::min(of[0] + bonus, 1.0), std::min(of[1] + bonus, 1.0)}};
    }
};

class Bounds {
public:
    struct Direction {
        Buffer<double> x;
        Buffer<double> slack, dual;  // changes, as shares of the present values
        // The gap after a step is bilinear in the lengths; these are its coefficients for each side.
        double by_slack[2], by_dual[2], by_both[2];
    };
    // One run of pairs for each side and sign: 1 for lower bounds, -1 for upper ones.
    struct Run {
        int side;
        double sign;
        size_t begin, end;
    };
    std::vector<Run> runs;
    Buffer<int> unknown;
    Buffer<double> slack, dual;
    std::vector<char> is_closing;  // whether the latest step cut the slack by more than the dual
    // Set by `measure`: the mean of slack * dual, and the sum and the number of each side's duals.
    double gap = 0, dual_sums[2] = {}, counts[2] = {};

    explicit Bounds(const ScaledProblem& problem) : problem(problem) {
        // In scaled units. Such a bound stands for infinity, and would only wreck the start.
        constexpr double OUT_OF_REACH = 1e15;
        unknown.reserve(2 * size_t(problem.n));
        for (int side : {0, 1}) {
            for (double sign : {1.0, -1.0}) {
                const size_t begin = size();
                const double* limits = (sign > 0 ? problem.lower : problem.upper).data();
                for (int i = 0; i < problem.n; ++i)
                    if (problem.side[i] == side && sign * limits[i] > -OUT_OF_REACH && !problem.is_fixed(i))
                        unknown.push_back(i);
                if (size() > begin) runs.push_back({side, sign, begin, size()});
                counts[side] += size() - begin;
            }
        }
        slack.resize(size());
        dual.resize(size());
        is_closing.resize(size());
    }

    size_t size() const { return unknown.size(); }

    template <class Visit>
    void for_pairs(Visit visit) const {
        for (const Run run : runs)
            for (size_t k = run.begin; k < run.end; ++k) visit(run, k, unknown[k]);
    }

    double limit(const Run& run, int i) const { return run.sign > 0 ? problem.lower[i] : problem.upper[i]; }

    Direction new_direction() const {
        return {Buffer<double>(problem.n), Buffer<double>(size()), Buffer<double>(size())};
    }

    // Also takes the duals off `residual`, which holds F.
    void measure(double* residual) {
        gap = dual_sums[0] = dual_sums[1] = 0;
        for (const Run run : runs) {
            double products = 0, duals = 0;
            for (size_t k = run.begin; k < run.end; ++k) {
                products += slack[k] * dual[k];
                duals += dual[k];
                residual[unknown[k]] -= run.sign * dual[k];
            }
            gap += products / size();
            dual_sums[run.side] += duals;
        }
    }

    double gap_after(const Direction& d, const Steps& steps) const {
        double change = 0;
        for (int s : {0, 1})
            change +=
                steps.of[s] * (d.by_slack[s] + steps.of[!s] * d.by_both[s]) + steps.of[!s] * d.by_dual[s];
        return std::max(gap + change / std::max<size_t>(size(), 1), 0.0);
    }

    void add_to_diagonal(double* shifts) const {
        for_pairs([&](const Run&, size_t k, int i) { shifts[i] += dual[k] / slack[k]; });
    }

    // Each `aim` adds its part to the right side of the Newton system. Until `complete`, d.dual holds the
    // product that a pair aims at, as a share of the present one.
    void aim_at_zero(Direction& d) const { std::fill(d.dual.begin(), d.dual.end(), 0.0); }

    // At `centre`, less `weight` times the second-order error of the predictor.
    void aim(Direction& d, double centre, const Direction& predictor, double weight, double* right) const {
        for_pairs([&](const Run& run, size_t k, int i) {
            d.dual[k] = centre / (slack[k] * dual[k]) - weight * predictor.slack[k] * predictor.dual[k];
            right[i] += run.sign * d.dual[k] * dual[k];
        });
    }

    // Gondzio's corrector: pulls the products that a longer step would leave far from `centre` towards it.
    void aim_better(Direction& d, double centre, const Direction& base, const Steps& longer,
                    double* right) const {
        const double low = 0.1 * centre, high = 10 * centre;
        for_pairs([&](const Run& run, size_t k, int i) {
            const double now = slack[k] * dual[k];
            const double then =
                now * (1 + longer.of[run.side] * base.slack[k]) * (1 + longer.of[!run.side] * base.dual[k]);
            const double pull = std::max(std::min(std::max(then, low), high) - then, -high);
            d.dual[k] = 1 + base.slack[k] + base.dual[k] + pull / now;
            right[i] += run.sign * d.dual[k] * dual[k];
        });
    }

    // From d.x, finds the rest of the direction, and the steps that end on the boundary.
    Steps complete(Direction& d) const {
        double rates[2] = {0, 0};
        for (int s : {0, 1}) d.by_slack[s] = d.by_dual[s] = d.by_both[s] = 0;
        for (const Run run : runs) {
            double slack_rate = 0, dual_rate = 0, by_slack = 0, by_dual = 0, by_both = 0;
#pragma omp simd reduction(min : slack_rate, dual_rate) reduction(+ : by_slack, by_dual, by_both)
            for (size_t k = run.begin; k < run.end; ++k) {
                const double a = run.sign * d.x[unknown[k]] / slack[k], b = d.dual[k] - 1 - a;
                const double product = slack[k] * dual[k];
                d.slack[k] = a;
                d.dual[k] = b;
                slack_rate = a < slack_rate ? a : slack_rate;
                dual_rate = b < dual_rate ? b : dual_rate;
                by_slack += product * a;
                by_dual += product * b;
                by_both += product * a * b;
            }
            rates[run.side] = std::max(rates[run.side], -slack_rate);
            rates[!run.side] = std::max(rates[!run.side], -dual_rate);
            d.by_slack[run.side] += by_slack;
            d.by_dual[run.side] += by_dual;
            d.by_both[run.side] += by_both;
        }
        return {{1 / rates[0], 1 / rates[1]}};
    }

    // Mehrotra's rule: stops where the pair that blocks a side keeps a small share of the gap.
    Steps short_of_boundary(const Direction& d, const Steps& longest) const {
        constexpr double KEPT = 0.05, LEAST_SHARE = 0.9, MOST_SHARE = 0.9999;
        const Steps full = longest.capped();
        const double kept = KEPT * gap_after(d, full);
        Steps steps = longest.times(MOST_SHARE).capped();
        const auto limit = [&](int s, size_t k, double change, double partners_change) {
            if (steps.of[s] * change >= -LEAST_SHARE) return;
            const double product = slack[k] * dual[k] * (1 + full.of[!s] * partners_change);
            const double left = std::min(kept / std::max(product, 1e-300), 1 - LEAST_SHARE);
            steps.of[s] = std::min(steps.of[s], (left - 1) / change);
        };
        for_pairs([&](const Run& run, size_t k, int) {
            limit(run.side, k, d.slack[k], d.dual[k]);
            limit(!run.side, k, d.dual[k], d.slack[k]);
        });
        return steps;
    }

    // Takes the duals that a step would lead to off `residual`.
    void subtract_duals(const Direction& d, const Steps& steps, double* residual) const {
        for_pairs([&](const Run& run, size_t k, int i) {
            residual[i] -= run.sign * dual[k] * (1 + steps.of[!run.side] * d.dual[k]);
        });
    }

    // Returns how many pairs changed their mind about closing.
    int move(const Direction& d, const Steps& steps) {
        int changes = 0;
        for (const Run run : runs) {
            const double slack_step = steps.of[run.side], dual_step = steps.of[!run.side];
            double *slacks = slack.data(), *duals = dual.data();
            const double *of_slacks = d.slack.data(), *of_duals = d.dual.data();
            char* flags = is_closing.data();
            for (size_t k = run.begin; k < run.end; ++k) {
                const double a = slack_step * of_slacks[k], b = dual_step * of_duals[k];
                slacks[k] *= 1 + a;
                duals[k] *= 1 + b;
                // Tapia's indicator, which unlike slack < dual does not depend on the units.
                changes += (a < b) != flags[k];
                flags[k] = a < b;
            }
        }
        return changes;
    }

private:
    const ScaledProblem& problem;
};

}  // namespace ncp
