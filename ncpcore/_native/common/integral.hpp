// What the kernels of the integral equation are handed. Plain data, since each instruction set compiles them.
//
// An American put with constant terms and a strike of 1 is exercised below B(tau) = X exp(-b(tau)), where tau
// is the time left and X = min(1, rate / yield). After Andersen, Lake and Offengenden (2016), b^2 is a
// polynomial in z = sqrt(tau / expiry), and smooth pasting is asked for at its Chebyshev nodes.
#pragma once

namespace ncp {

constexpr int MOST_BOUNDARY_NODES = 40;

// The node z = 0, where b is 0, is left out everywhere.
struct IntegralRule {
    int nodes, points, coarser_nodes, price_points;
    const double* z;
    // An integral over the time t to come is one over s = sqrt(t / tau), by Gauss and Legendre in its
    // arcsine.
    const double *s, *weights;
    // These act on b^2 at the nodes, and give it by node and point; or as Chebyshev coefficients.
    const double *to_points, *to_coefficients;
    const double* from_coarser;                 // by node and coarser node; null for the first rule
    const double *price_nodes, *price_weights;  // Gauss and Legendre's, on [0, 1]
    double first_coarser_z;
};

struct FlatPut {
    double spot, expiry, rate, yield, vol;
    double* b;  // at the nodes; NaN if Newton's method did not converge
    double price, delta, gamma;
    double distance;  // from the boundary up to the spot, in the logarithm
    double doubt;     // what the last two Chebyshev terms could do to the price, if nothing cancelled
};

// In doubles.
constexpr int INTEGRAL_SCRATCH = 8 * (2 * MOST_BOUNDARY_NODES + 2) * MOST_BOUNDARY_NODES;

}  // namespace ncp
