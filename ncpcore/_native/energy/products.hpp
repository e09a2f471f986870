// Projected CG for a matrix that is known only by its products. The direction is the projected gradient.
#pragma once
#include "projected_cg.hpp"

namespace ncp {

class ProductMinimiser : public Minimiser, PreconditionedMatrix {
public:
    // Returns false if it has raised.
    using Multiply = bool (*)(void*, const double* v, double* image);

    ProductMinimiser(int n, Multiply on_product, void* context)
        : n(n), on_product(on_product), context(context), spread(n), own_image(n) {
        method.resize(n);
    }

private:
    int n;
    Multiply on_product;
    void* context;
    Buffer<double> spread, own_image;
    double length = 0;  // one over the largest curvature seen

    PreconditionedMatrix& load(const Machine&, const double* x, const double* f, const double* lower,
                               const double* upper) override {
        method.point.x.assign(x, x + n);
        method.point.f.assign(f, f + n);
        method.point.lower.assign(lower, lower + n);
        method.point.upper.assign(upper, upper + n);
        return *this;
    }

    void store(double* x, const double*, const double*) override { std::copy_n(method.point.x.data(), n, x); }

    void multiply(const double* v, double* image) {
        if (!on_product(context, v, image)) throw Interrupted();
    }

    void propose(const Machine& machine, const BoxPoint& point, double* z, double* image) override {
        for (int i = 0; i < n; ++i) {
            const double wanted = point.is_held(i) ? 0 : -point.f[i];
            const double room = (wanted > 0 ? point.upper[i] : point.lower[i]) - point.x[i];
            z[i] = std::abs(wanted) * length > std::abs(room) ? room / length : wanted;
        }
        multiply(z, image);
        const double own = machine.dot(n, z, z) / machine.dot(n, z, image);
        if (own > 0 && own < HUGE_VAL && (length == 0 || own < length)) length = own;
    }

    void add_image(const Entries& v, double* image) override {
        std::fill(spread.begin(), spread.end(), 0.0);
        for (size_t k = 0; k < v.places.size(); ++k) spread[v.places[k]] = v.values[k];
        multiply(spread.data(), own_image.data());
        for (int i = 0; i < n; ++i) image[i] += own_image[i];
    }

    bool has_columns() const override { return false; }
};

}  // namespace ncp
