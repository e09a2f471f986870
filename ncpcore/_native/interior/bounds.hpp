// The bounds as the interior-point method sees them: pairs of a slack and a dual, both kept positive.
//
// pairs.hpp says what each call is for.
#pragma once
#include "direction.hpp"
#include "problem.hpp"

namespace ncp {

class Bounds {
public:
    // One group of pairs for each part and sign: 1 for lower bounds, -1 for upper ones.
    struct Group {
        int part;
        double sign;
        size_t begin, end;
    };
    std::vector<Group> groups;
    Buffer<int> unknown;
    Buffer<double> slack, dual;
    std::vector<char> looks_active;  // whether the latest step cut the slack by more than the dual
    double counts[2] = {};           // of each part's pairs

    explicit Bounds(const ScaledProblem& problem) : problem(problem) {
        unknown.reserve(2 * size_t(problem.n));
        for (int part : {0, 1}) {
            for (double sign : {1.0, -1.0}) {
                const size_t begin = size();
                const double* limits = (sign > 0 ? problem.lower : problem.upper).data();
                for (int i = 0; i < problem.n; ++i)
                    if (problem.part[i] == part && sign * limits[i] > -ipm::INFINITE_BOUND &&
                        !problem.is_fixed(i))
                        unknown.push_back(i);
                if (size() > begin) groups.push_back({part, sign, begin, size()});
                counts[part] += size() - begin;
            }
        }
        slack.resize(size());
        dual.resize(size());
        looks_active.resize(size());
    }

    size_t size() const { return unknown.size(); }

    template <class Visit>
    void for_pairs(Visit visit) const {
        for (const Group group : groups)
            for (size_t k = group.begin; k < group.end; ++k) visit(group, k, unknown[k]);
    }

    double limit(const Group& group, int i) const {
        return group.sign > 0 ? problem.lower[i] : problem.upper[i];
    }

    void measure(double* residual, Totals& totals) const {
        for (const Group group : groups) {
            double products = 0, duals = 0;
            for (size_t k = group.begin; k < group.end; ++k) {
                products += slack[k] * dual[k];
                duals += dual[k];
                residual[unknown[k]] -= group.sign * dual[k];
            }
            totals.products += products;
            totals.duals[group.part] += duals;
        }
    }

    void add_to_diagonal(double* shifts) const {
        add_for_pairs(shifts, [&](Group, size_t k) { return dual[k] / slack[k]; });
    }

    // Until `complete`, d.dual holds the product that a pair aims at, as a share of the present one.
    void aim_corrector(Direction& d, double sigma_mu, const Direction& predictor, double weight,
                       double* right) const {
        add_for_pairs(right, [&, sigma_mu, weight](Group group, size_t k) {
            const double change = predictor.slack[k];
            d.dual[k] = sigma_mu / (slack[k] * dual[k]) - weight * change * (-1 - change);
            return group.sign * d.dual[k] * dual[k];
        });
    }

    void aim_gondzio_corrector(Direction& d, double sigma_mu, const Direction& base, const Steps& longer,
                               double* right) const {
        const double low = ipm::LOW_PRODUCT * sigma_mu, high = ipm::HIGH_PRODUCT * sigma_mu;
        add_for_pairs(right, [&, longer, low, high](Group group, size_t k) {
            const double now = slack[k] * dual[k];
            const double then = now * (1 + longer.of[group.part] * base.slack[k]) *
                                (1 + longer.of[!group.part] * base.dual[k]);
            const double pull = std::max(std::min(std::max(then, low), high) - then, -high);
            d.dual[k] = 1 + base.slack[k] + base.dual[k] + pull / now;
            return group.sign * d.dual[k] * dual[k];
        });
    }

    // A predictor aims at zero, so its duals' changes follow from its slacks' and are not stored.
    template <bool is_predictor>
    void complete(Direction& d) const {
        for (const Group group : groups) {
            double slack_rate = 0, dual_rate = 0, by_slack = 0, by_dual = 0, by_both = 0;
            const double *slacks = slack.data(), *duals = dual.data();
            double *of_slacks = d.slack.data(), *of_duals = d.dual.data();
            // The gathering comes first, in blocks, so that the rest is vectorised.
            for (size_t begin = group.begin; begin < group.end; begin += BLOCK) {
                const size_t end = std::min(begin + BLOCK, group.end);
                for (size_t k = begin; k < end; ++k) of_slacks[k] = d.x[unknown[k]];
#pragma omp simd reduction(min : slack_rate, dual_rate) reduction(+ : by_slack, by_dual, by_both)
                for (size_t k = begin; k < end; ++k) {
                    const double a = group.sign * of_slacks[k] / slacks[k];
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
            d.rates[group.part] = std::max(d.rates[group.part], -slack_rate);
            d.rates[!group.part] = std::max(d.rates[!group.part], -dual_rate);
            d.by_slack[group.part] += by_slack;
            d.by_dual[group.part] += by_dual;
            d.by_both[group.part] += by_both;
        }
    }

    // Mehrotra's rule: stops where the pair that blocks a part keeps the product `kept`.
    Steps shortened(const Direction& d, Steps steps, const Steps& full, double kept) const {
        const double least = std::max(ipm::INVERSE_MOST_CUT * kept, 1e-300);
        const auto inverse_step = [=](double change, double product) {
            product = product > least ? product : least;
            return -change * (product / (product - kept));
        };
        for (const Group group : groups) {
            const double slack_step = full.of[group.part], dual_step = full.of[!group.part];
            const double *slacks = slack.data(), *duals = dual.data();
            const double *of_slacks = d.slack.data(), *of_duals = d.dual.data();
            double slack_rate = 0, dual_rate = 0;
#pragma omp simd reduction(max : slack_rate, dual_rate)
            for (size_t k = group.begin; k < group.end; ++k) {
                const double product = slacks[k] * duals[k];
                const double a = inverse_step(of_slacks[k], product * (1 + dual_step * of_duals[k]));
                const double b = inverse_step(of_duals[k], product * (1 + slack_step * of_slacks[k]));
                slack_rate = a > slack_rate ? a : slack_rate;
                dual_rate = b > dual_rate ? b : dual_rate;
            }
            // The reduction may leave a zero with either sign.
            steps.of[group.part] = std::min(steps.of[group.part], 1 / std::abs(slack_rate));
            steps.of[!group.part] = std::min(steps.of[!group.part], 1 / std::abs(dual_rate));
        }
        return steps;
    }

    void subtract_duals(const Direction& d, const Steps& steps, double* residual) const {
        for_pairs([&](const Group& group, size_t k, int i) {
            residual[i] -= group.sign * dual[k] * (1 + steps.of[!group.part] * d.dual[k]);
        });
    }

    // Lets the duals after a step take up `excess`, as far as they stay well centred, and sets their
    // `changes`.
    void absorb(const Direction& d, const Steps& steps, double most_product, double* excess,
                double* changes) const {
        for_pairs([&](const Group& group, size_t k, int i) {
            const double new_slack = slack[k] * (1 + steps.of[group.part] * d.slack[k]);
            const double new_dual = dual[k] * (1 + steps.of[!group.part] * d.dual[k]);
            const double room = std::max(most_product / new_slack - new_dual, 0.0);
            changes[k] = std::clamp(group.sign * excess[i], -new_dual / 2, room);
            excess[i] -= group.sign * changes[k];
        });
    }

    int move(const Direction& d, const Steps& steps) {
        int changes = 0;
        for (const Group group : groups) {
            const double slack_step = steps.of[group.part], dual_step = steps.of[!group.part];
            double *slacks = slack.data(), *duals = dual.data();
            const double *of_slacks = d.slack.data(), *of_duals = d.dual.data();
            char* flags = looks_active.data();
            for (size_t k = group.begin; k < group.end; ++k) {
                const double a = slack_step * of_slacks[k], b = dual_step * of_duals[k];
                assert(!(a < -1 || b < -1) && "a step must stop short of the boundary");
                slacks[k] *= 1 + a;
                duals[k] *= 1 + b;
                // Tapia's indicator (El-Bakry, Tapia and Zhang, 1994), which unlike slack < dual does not
                // depend on the units.
                changes += (a < b) != flags[k];
                flags[k] = a < b;
            }
        }
        return changes;
    }

private:
    static constexpr size_t BLOCK = 128;
    const ScaledProblem& problem;

    // sums[unknown[k]] += term(group, k). The terms come first, in blocks, so that their loop is vectorised.
    template <class Term>
    void add_for_pairs(double* sums, Term term) const {
        double terms[BLOCK];
        for (const Group group : groups) {
            for (size_t begin = group.begin; begin < group.end; begin += BLOCK) {
                const size_t count = std::min(BLOCK, group.end - begin);
#pragma omp simd
                for (size_t k = 0; k < count; ++k) terms[k] = term(group, begin + k);
                for (size_t k = 0; k < count; ++k) sums[unknown[begin + k]] += terms[k];
            }
        }
    }
};

}  // namespace ncp
