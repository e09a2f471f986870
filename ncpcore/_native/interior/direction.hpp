// A search direction, and the lengths of a step along it.
#pragma once
#include <algorithm>

#include "common/storage.hpp"

namespace ncp {

// Lengths for the two parts of the problem. A slack moves with its unknown, and its dual with the others.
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

struct Direction {
    // In the cones' frames, until the direction is chosen.
    Buffer<double> x;
    // For each pair of a bound: the changes, as shares of the present values.
    Buffer<double> slack, dual;
    // For the cones' unknowns: the scaled changes in lambda's frame, and the dual's own beside x's.
    Buffer<double> scaled_x, scaled_dual, cone_dual;
    // The sum of the products after a step is bilinear in the lengths; these are its coefficients for each
    // part.
    double by_slack[2] = {}, by_dual[2] = {}, by_both[2] = {};
    // For each part, the inverse of the step that ends on the boundary.
    double rates[2] = {};
    bool is_predictor = false;
};

// Sums over the pairs.
struct Totals {
    double products = 0, duals[2] = {};
};

}  // namespace ncp
