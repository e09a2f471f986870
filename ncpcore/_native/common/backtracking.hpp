// The one backtracking loop. Armijo and nonmonotone rules differ only in the reference value.
#pragma once

namespace ncp {

// A step t passes when merit(t) <= reference - linear t - quadratic t^2.
struct StepRule {
    double reference, linear, quadratic, shrink, smallest;
};

// Tries t = 1, shrink, shrink^2, ...; returns the first that passes, or 0. A NaN merit never passes,
// and a negative one abandons the search.
template <class Merit>
double backtrack(const StepRule& rule, Merit merit) {
    for (double t = 1; t >= rule.smallest; t *= rule.shrink) {
        const double value = merit(t);
        if (value < 0) break;
        if (value <= rule.reference - t * (rule.linear + t * rule.quadratic)) return t;
    }
    return 0;
}

inline double backtrack_callback(const StepRule& rule, double (*merit)(void*, double), void* context) {
    return backtrack(rule, [&](double t) { return merit(context, t); });
}

}  // namespace ncp
