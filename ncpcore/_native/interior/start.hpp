// Slacks and duals for a start. Steps are long only from one that is well centred, and no smaller than
// the solution.
#pragma once
#include <array>

#include "pairs.hpp"

namespace ncp {

inline double positive_slack(const Bounds& bounds, const Bounds::Group& group, const double* x, int i) {
    return std::max(group.sign * (x[i] - bounds.limit(group, i)), ipm::LEAST_SLACK * (1 + std::abs(x[i])));
}

// Mehrotra's shifts. Each part's slacks, with the other part's duals, get one margin.
// The cones take part through the spectral values of x and of F.
inline std::array<double, 2> margins_for(const ScaledProblem& problem, Pairs& pairs, const double* x,
                                         const double* f) {
    const Bounds& bounds = pairs.bounds;
    JordanFrames& frames = pairs.cones.frames;
    const std::vector<double> of_x = frames.decompose(x), of_f = frames.decompose(f);
    const auto for_near_pairs = [&](auto visit) {
        for (const JordanFrames::Block& block : frames.blocks)
            for (int k = 0; k < block.rank; ++k)
                visit(pairs.cones.part_of(block), of_x[block.first_value + k],
                      of_f[block.first_value + block.rank - 1 - k]);
        bounds.for_pairs([&](const Bounds::Group& group, size_t, int i) {
            const double slack = group.sign * (x[i] - bounds.limit(group, i)), dual = group.sign * f[i];
            const bool is_boxed = problem.upper[i] - problem.lower[i] < ipm::FAR_BOUND;
            if (slack < ipm::FAR_BOUND || std::abs(bounds.limit(group, i)) < ipm::FAR_BOUND)
                visit(group.part, slack, is_boxed ? std::max(dual, 0.0) : dual);
        });
    };
    std::array<double, 2> margins = {0, 0};
    for_near_pairs([&](int part, double slack, double dual) {
        margins[part] = std::max(margins[part], -ipm::VIOLATION_MARGIN * slack);
        margins[!part] = std::max(margins[!part], -ipm::VIOLATION_MARGIN * dual);
    });
    double sums[2] = {0, 0}, products = 0;
    for_near_pairs([&](int part, double slack, double dual) {
        products += (slack + margins[part]) * (dual + margins[!part]);
        sums[part] += slack + margins[part];
        sums[!part] += dual + margins[!part];
    });
    for (int s : {0, 1}) margins[s] += ipm::PRODUCT_MARGIN * products / std::max(sums[!s], 1e-300);
    return margins;
}

// Moves x, at which F is f, well inside its set.
inline void move_inside(const ScaledProblem& problem, Pairs& pairs, double* x, const double* f,
                        std::array<double, 2> least_margins) {
    Bounds& bounds = pairs.bounds;
    std::array<double, 2> margins = margins_for(problem, pairs, x, f);
    for (int s : {0, 1}) margins[s] = std::max(least_margins[s], margins[s]);
    for (int i = 0; i < problem.n; ++i) {
        const double room =
            std::min(margins[problem.part[i]], ipm::MOST_BOX_SHARE * (problem.upper[i] - problem.lower[i]));
        x[i] = std::min(std::max(x[i], problem.lower[i] + room), problem.upper[i] - room);
    }
    bounds.for_pairs([&](const Bounds::Group& group, size_t k, int i) {
        bounds.slack[k] = positive_slack(bounds, group, x, i);
        const double nearness = margins[group.part] / bounds.slack[k];
        const double factor =
            nearness > ipm::DISTANT ? std::clamp(nearness, 1.0, ipm::MOST_DUAL_RAISE) : nearness;
        bounds.dual[k] =
            std::min(factor, 1.0) * std::max(group.sign * f[i], 0.0) + factor * margins[!group.part];
    });
    ConePairs& cones = pairs.cones;
    const std::vector<double> of_x = cones.frames.decompose(x);
    cones.frames.compose(x, [&](const JordanFrames::Block& block, int i) {
        return std::max(of_x[i], margins[cones.part_of(block)]);
    });
    const std::vector<double> of_f = cones.frames.decompose(f);
    cones.frames.compose(cones.dual.data(), [&](const JordanFrames::Block& block, int i) {
        return std::max(of_f[i], 0.0) + margins[!cones.part_of(block)];
    });
}

// For an x that must stay where it is, strictly inside its set.
inline void centre_duals(Pairs& pairs, const double* x, const double* f) {
    Bounds& bounds = pairs.bounds;
    JordanFrames& frames = pairs.cones.frames;
    Buffer<double> pushed(pairs.cones.dual.size());
    const std::vector<double> of_f = frames.decompose(f);
    frames.compose(pushed.data(), [&](const JordanFrames::Block&, int i) { return std::max(of_f[i], 0.0); });
    const std::vector<double> of_x = frames.decompose(x);
    double product = 0;
    const auto note = [&](double slack, double force) {
        product +=
            std::min(slack, ipm::FAR_BOUND) * std::max(std::abs(force), ipm::LEAST_FORCE) / pairs.count();
    };
    bounds.for_pairs([&](const Bounds::Group& group, size_t k, int i) {
        bounds.slack[k] = positive_slack(bounds, group, x, i);
        note(bounds.slack[k], f[i]);
    });
    for (int i = 0; i < frames.rank; ++i) note(of_x[i], of_f[i]);
    bounds.for_pairs([&](const Bounds::Group& group, size_t k, int i) {
        bounds.dual[k] = std::max(group.sign * f[i], 0.0) + product / bounds.slack[k];
    });
    frames.compose(pairs.cones.dual.data(),
                   [&](const JordanFrames::Block&, int i) { return product / of_x[i]; });
    frames.for_coordinates([&](int k, int, int) { pairs.cones.dual[k] += pushed[k]; });
}

}  // namespace ncp
