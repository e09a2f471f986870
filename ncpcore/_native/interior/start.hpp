// Slacks and duals for a start. Steps are long only from one that is well centred, and no smaller than
// the solution.
#pragma once
#include <array>

#include "pairs.hpp"

namespace ncp {

// A bound further away than this, in scaled units, says nothing about the size of x.
constexpr double FAR_BOUND = 1e3;

inline double positive_slack(const Bounds& bounds, const Bounds::Run& run, const double* x, int i) {
    return std::max(run.sign * (x[i] - bounds.limit(run, i)), 1e-14 * (1 + std::abs(x[i])));
}

// Mehrotra's shifts. Each side's slacks, with the other side's duals, get one margin.
// The cones take part through the spectral values of x and of F.
inline std::array<double, 2> margins_for(const ScaledProblem& problem, Pairs& pairs, const double* x,
                                         const double* f) {
    const Bounds& bounds = pairs.bounds;
    Frames& frames = pairs.cones.frames;
    const std::vector<double> of_x = frames.decompose(x), of_f = frames.decompose(f);
    const auto for_near_pairs = [&](auto visit) {
        for (const Frames::Block& block : frames.blocks)
            for (int k = 0; k < block.rank; ++k)
                visit(pairs.cones.side_of(block), of_x[block.first_value + k],
                      of_f[block.first_value + block.rank - 1 - k]);
        bounds.for_pairs([&](const Bounds::Run& run, size_t, int i) {
            const double slack = run.sign * (x[i] - bounds.limit(run, i)), dual = run.sign * f[i];
            const bool is_boxed = problem.upper[i] - problem.lower[i] < FAR_BOUND;
            if (slack < FAR_BOUND || std::abs(bounds.limit(run, i)) < FAR_BOUND)
                visit(run.side, slack, is_boxed ? std::max(dual, 0.0) : dual);
        });
    };
    std::array<double, 2> margins = {0, 0};
    for_near_pairs([&](int side, double slack, double dual) {
        margins[side] = std::max(margins[side], -1.5 * slack);
        margins[!side] = std::max(margins[!side], -1.5 * dual);
    });
    double sums[2] = {0, 0}, products = 0;
    for_near_pairs([&](int side, double slack, double dual) {
        products += (slack + margins[side]) * (dual + margins[!side]);
        sums[side] += slack + margins[side];
        sums[!side] += dual + margins[!side];
    });
    for (int s : {0, 1}) margins[s] += 0.5 * products / std::max(sums[!s], 1e-300);
    return margins;
}

// Moves x, at which F is f, well inside its set.
inline void move_inside(const ScaledProblem& problem, Pairs& pairs, double* x, const double* f,
                        std::array<double, 2> least_margins) {
    // A narrow box gets larger duals, to keep its products near the others', but by no more than this.
    constexpr double MOST_RAISE = 100;
    Bounds& bounds = pairs.bounds;
    std::array<double, 2> margins = margins_for(problem, pairs, x, f);
    for (int s : {0, 1}) margins[s] = std::max(least_margins[s], margins[s]);
    for (int i = 0; i < problem.n; ++i) {
        const double room = std::min(margins[problem.side[i]], 0.4 * (problem.upper[i] - problem.lower[i]));
        x[i] = std::min(std::max(x[i], problem.lower[i] + room), problem.upper[i] - room);
    }
    bounds.for_pairs([&](const Bounds::Run& run, size_t k, int i) {
        bounds.slack[k] = positive_slack(bounds, run, x, i);
        const double nearness = margins[run.side] / bounds.slack[k];
        const double factor = nearness > 0.1 ? std::clamp(nearness, 1.0, MOST_RAISE) : nearness;
        bounds.dual[k] = std::min(factor, 1.0) * std::max(run.sign * f[i], 0.0) + factor * margins[!run.side];
    });
    Curved& cones = pairs.cones;
    const std::vector<double> of_x = cones.frames.decompose(x);
    cones.frames.compose(x, [&](const Frames::Block& block, int i) {
        return std::max(of_x[i], margins[cones.side_of(block)]);
    });
    const std::vector<double> of_f = cones.frames.decompose(f);
    cones.frames.compose(cones.dual.data(), [&](const Frames::Block& block, int i) {
        return std::max(of_f[i], 0.0) + margins[!cones.side_of(block)];
    });
}

// For an x that must stay where it is, strictly inside its set.
inline void centre_duals(Pairs& pairs, const double* x, const double* f) {
    constexpr double LEAST_FORCE = 0.1;
    Bounds& bounds = pairs.bounds;
    Frames& frames = pairs.cones.frames;
    Buffer<double> pushed(pairs.cones.dual.size());
    const std::vector<double> of_f = frames.decompose(f);
    frames.compose(pushed.data(), [&](const Frames::Block&, int i) { return std::max(of_f[i], 0.0); });
    const std::vector<double> of_x = frames.decompose(x);
    double product = 0;
    const auto note = [&](double slack, double force) {
        product += std::min(slack, FAR_BOUND) * std::max(std::abs(force), LEAST_FORCE) / pairs.count();
    };
    bounds.for_pairs([&](const Bounds::Run& run, size_t k, int i) {
        bounds.slack[k] = positive_slack(bounds, run, x, i);
        note(bounds.slack[k], f[i]);
    });
    for (int i = 0; i < frames.rank; ++i) note(of_x[i], of_f[i]);
    bounds.for_pairs([&](const Bounds::Run& run, size_t k, int i) {
        bounds.dual[k] = std::max(run.sign * f[i], 0.0) + product / bounds.slack[k];
    });
    frames.compose(pairs.cones.dual.data(), [&](const Frames::Block&, int i) { return product / of_x[i]; });
    frames.for_coordinates([&](int k, int, int) { pairs.cones.dual[k] += pushed[k]; });
}

}  // namespace ncp
