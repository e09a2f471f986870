// Polishing takes an interior point to the boundary of its set, where solutions are.
#pragma once
#include "method.hpp"

namespace ncp {

// A natural residual of `tol` is enough; it is negative where all digits are wanted.
class Polishing {
public:
    Buffer<double> x;
    double error = HUGE_VAL;  // roughly the largest share of its terms by which a row is off

    explicit Polishing(int n) : x(n) {}
    virtual ~Polishing() = default;

    // From the iterate, which stays as it is. With `is_last`, no better one will come.
    virtual void from_iterate(const Machine&, int most_rounds, double tol, bool is_last) = 0;
    // Takes the active set from a point near a solution, in the caller's units.
    virtual void guess_from(const Machine&, const double* point) = 0;
    // Active-set steps from the latest guess or point, for as long as they quickly mend it.
    virtual void settle(const Machine&, int most_rounds, double tol) = 0;
    // Frees what the next call overwrites anyway.
    virtual void release_scratch() {}
};

}  // namespace ncp
