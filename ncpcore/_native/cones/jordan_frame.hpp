// What Newton's methods ask of a symmetric cone that is not polyhedral (Faraut and Koranyi, 1994).
//
// Each point z = sum of z_i c_i has spectral values z_i and a Jordan frame c_1, ..., c_r. The frame's Peirce
// decomposition is an orthogonal change of coordinates, after which every coordinate belongs to a pair (i,
// j), and z has z_i at (i, i) and zero elsewhere. The cone's block of a Newton matrix is diagonal in those
// coordinates, so there a cone looks like so many bounds.
#pragma once
#include <cassert>
#include <functional>

#include "dense.hpp"

namespace ncp {

// How a cone too large to be turned into its frame enters the factors.
enum class LargeForm {
    TWO_AXES,    // all but the first two coordinates have one weight: diagonal plus rank two
    CONGRUENCE,  // `enter` is V -> Q'VQ, so the block is eliminated through matrix products
};

class JordanFrame {
public:
    const int size, rank;

    JordanFrame(int size, int rank) : size(size), rank(rank) {}
    virtual ~JordanFrame() = default;

    // For each coordinate, its two spectral values.
    virtual void list_pairs(int* first, int* second) const = 0;
    virtual LargeForm large_form() const = 0;
    // With CONGRUENCE, Q by columns.
    virtual const double* vectors() const { return nullptr; }

    // Takes the frame of z. Returns false if z is not finite.
    virtual bool decompose(const double* z, double* values) = 0;
    // To and from the frame's coordinates, in place.
    virtual void enter(double* v) const = 0;
    virtual void leave(double* v) const = 0;

    // Takes the frame of Nesterov and Todd's scaling W, in which s = W^-2 x, and W^-2 multiplies coordinate
    // (i, j) by scaling[i] scaling[j]. The point W^-1 x = W s has the spectral values `lambda`. Returns false
    // unless x and s are inside.
    virtual bool scale(const double* x, const double* s, double* scaling, double* lambda) = 0;
    // From the scaled coordinates to those of lambda's own frame, and back.
    virtual void enter_lambda_frame(double* v) const = 0;
    virtual void leave_lambda_frame(double* v) const = 0;

    // The rest work in the coordinates of any one frame.
    virtual void product(const double* a, const double* b, double* out) const = 0;
    // The least spectral value, or `ceiling` if that is less.
    virtual double least_value(const double* v, double ceiling) const = 0;
    virtual void map_values(double* v, const std::function<double(double)>& map) const = 0;
};

}  // namespace ncp
