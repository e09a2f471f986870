// Newton systems that Python solves, with one of the caller's linear solvers.
#pragma once
#include "factors/system.hpp"

namespace ncp {

// Each function returns false if it has raised.
class CalledBack : public Preconditioner {
public:
    using Prepare = bool (*)(void*, const MatrixView&, const double* shifts);
    using Apply = bool (*)(void*, const double* b, double* x);

    CalledBack(void* context, Prepare on_prepare, Apply on_apply)
        : context(context), on_prepare(on_prepare), on_apply(on_apply) {}

    void prepare(const Machine&, const FactorInput& input, Interrupt&) override {
        if (!on_prepare(context, input.matrix, input.shifts)) throw Interrupted();
    }

    void apply(const double* b, double* x) override {
        if (!on_apply(context, b, x)) throw Interrupted();
    }

    // An iterative solver does all its work in `apply`.
    double relative_cost() const override { return 1; }

private:
    void* context;
    Prepare on_prepare;
    Apply on_apply;
};

}  // namespace ncp
