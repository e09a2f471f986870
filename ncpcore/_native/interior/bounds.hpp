// The bounds as the interior-point method sees them: pairs of a slack and a dual, both kept positive.
//
// pairs.hpp says what each call is for.
#pragma once
#include "direction.hpp"
#include "problem.hpp"

namespace ncp {

class Bounds {
public:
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
    double counts[2] = {};         // of each side's pairs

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

    void measure(double* residual, Totals& totals) const {
        for (const Run run : runs) {
            double products = 0, duals = 0;
            for (size_t k = run.begin; k < run.end; ++k) {
                products += slack[k] * dual[k];
                duals += dual[k];
                residual[unknown[k]] -= run.sign * dual[k];
            }
            totals.products += products;
            totals.duals[run.side] += duals;
        }
    }

    void add_to_diagonal(double* shifts) const {
        add_for_pairs(shifts, [&](Run, size_t k) { return dual[k] / slack[k]; });
    }

    // Until `complete`, d.dual holds the product that a pair aims at, as a share of the present one.
    void aim(Direction& d, double centre, const Direction& predictor, double weight, double* right) const {
        add_for_pairs(right, [&, centre, weight](Run run, size_t k) {
            const double change = predictor.slack[k];
            d.dual[k] = centre / (slack[k] * dual[k]) - weight * change * (-1 - change);
            return run.sign * d.dual[k] * dual[k];
        });
    }

    void aim_better(Direction& d, double centre, const Direction& base, const Steps& longer,
                    double* right) const {
        const double low = 0.1 * centre, high = 10 * centre;
        add_for_pairs(right, [&, longer, low, high](Run run, size_t k) {
            const double now = slack[k] * dual[k];
            const double then =
                now * (1 + longer.of[run.side] * base.slack[k]) * (1 + longer.of[!run.side] * base.dual[k]);
            const double pull = std::max(std::min(std::max(then, low), high) - then, -high);
            d.dual[k] = 1 + base.slack[k] + base.dual[k] + pull / now;
            return run.sign * d.dual[k] * dual[k];
        });
    }

    // A predictor aims at zero, so its duals' changes follow from its slacks' and are not stored.
    template <bool is_predictor>
    void complete(Direction& d) const {
        for (const Run run : runs) {
            double slack_rate = 0, dual_rate = 0, by_slack = 0, by_dual = 0, by_both = 0;
            const double *slacks = slack.data(), *duals = dual.data();
            double *of_slacks = d.slack.data(), *of_duals = d.dual.data();
            // The gathering comes first, in blocks, so that the rest is vectorised.
            for (size_t begin = run.begin; begin < run.end; begin += BLOCK) {
                const size_t end = std::min(begin + BLOCK, run.end);
                for (size_t k = begin; k < end; ++k) of_slacks[k] = d.x[unknown[k]];
#pragma omp simd reduction(min : slack_rate, dual_rate) reduction(+ : by_slack, by_dual, by_both)
                for (size_t k = begin; k < end; ++k) {
                    const double a = run.sign * of_slacks[k] / slacks[k];
                    const double b = (is_predictor ? 0 : of_duals[k]) - 1 - a;
                    const double product = slacks[k] * duals[k];
                    of_slacks[k] = a;
                    if (!is_predictor) of_duals[k] = b;
                    slack_rate = a < slack_rate ? a : slack_rate;
                    dual_rate = b < dual_rate ? b : dual_rate;
                    by_slack += product * a;
                    by_dual += product * b;
                    by_both += product * a * b;
                }
            }
            d.rates[run.side] = std::max(d.rates[run.side], -slack_rate);
            d.rates[!run.side] = std::max(d.rates[!run.side], -dual_rate);
            d.by_slack[run.side] += by_slack;
            d.by_dual[run.side] += by_dual;
            d.by_both[run.side] += by_both;
        }
    }

    // Mehrotra's rule: stops where the pair that blocks a side keeps the product `kept`.
    Steps shortened(const Direction& d, Steps steps, const Steps& full, double kept) const {
        // No step is cut by more than a tenth.
        const double least = std::max(10 * kept, 1e-300);
        const auto inverse_step = [=](double change, double product) {
            product = product > least ? product : least;
            return -change * (product / (product - kept));
        };
        for (const Run run : runs) {
            const double slack_step = full.of[run.side], dual_step = full.of[!run.side];
            const double *slacks = slack.data(), *duals = dual.data();
            const double *of_slacks = d.slack.data(), *of_duals = d.dual.data();
            double slack_rate = 0, dual_rate = 0;
#pragma omp simd reduction(max : slack_rate, dual_rate)
            for (size_t k = run.begin; k < run.end; ++k) {
                const double product = slacks[k] * duals[k];
                const double a = inverse_step(of_slacks[k], product * (1 + dual_step * of_duals[k]));
                const double b = inverse_step(of_duals[k], product * (1 + slack_step * of_slacks[k]));
                slack_rate = a > slack_rate ? a : slack_rate;
                dual_rate = b > dual_rate ? b : dual_rate;
            }
            // The reduction may leave a zero with either sign.
            steps.of[run.side] = std::min(steps.of[run.side], 1 / std::abs(slack_rate));
            steps.of[!run.side] = std::min(steps.of[!run.side], 1 / std::abs(dual_rate));
        }
        return steps;
    }

    void subtract_duals(const Direction& d, const Steps& steps, double* residual) const {
        for_pairs([&](const Run& run, size_t k, int i) {
            residual[i] -= run.sign * dual[k] * (1 + steps.of[!run.side] * d.dual[k]);
        });
    }

    // Lets the duals after a step take up `excess`, as far as they stay well centred, and sets their
    // `changes`.
    void absorb(const Direction& d, const Steps& steps, double most_product, double* excess,
                double* changes) const {
        for_pairs([&](const Run& run, size_t k, int i) {
            const double new_slack = slack[k] * (1 + steps.of[run.side] * d.slack[k]);
            const double new_dual = dual[k] * (1 + steps.of[!run.side] * d.dual[k]);
            const double room = std::max(most_product / new_slack - new_dual, 0.0);
            changes[k] = std::clamp(run.sign * excess[i], -new_dual / 2, room);
            excess[i] -= run.sign * changes[k];
        });
    }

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
    static constexpr size_t BLOCK = 128;
    const ScaledProblem& problem;

    // sums[unknown[k]] += term(run, k). The terms come first, in blocks, so that their loop is vectorised.
    template <class Term>
    void add_for_pairs(double* sums, Term term) const {
        double terms[BLOCK];
        for (const Run run : runs) {
            for (size_t begin = run.begin; begin < run.end; begin += BLOCK) {
                const size_t count = std::min(BLOCK, run.end - begin);
#pragma omp simd
                for (size_t k = 0; k < count; ++k) terms[k] = term(run, begin + k);
                for (size_t k = 0; k < count; ++k) sums[unknown[begin + k]] += terms[k];
            }
        }
    }
};

}  // namespace ncp
