// What Newton's methods ask of a curved symmetric cone.
//
// Each point has a frame: an orthogonal change of coordinates after which the point is diagonal. Every
// coordinate then belongs to a pair (i, j) of spectral values, and holds the value itself if i = j. The
// cone's block of a Newton matrix is diagonal in a frame, so there a cone looks like so many bounds.
#pragma once
#include <functional>

#include "dense.hpp"

namespace ncp {

// How a cone too large to be turned into its frame enters the factors.
enum class LargeForm {
    TWO_AXES,    // all but the first two coordinates have one weight: diagonal plus rank two
    CONGRUENCE,  // `enter` is V -> Q'VQ, so the block is eliminated through matrix products
};

class Frame {
public:
    const int size, rank;

    Frame(int size, int rank) : size(size), rank(rank) {}
    virtual ~Frame() = default;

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

    // Takes the frame of Nesterov and Todd, in which s is x times ratios[i] ratios[j]. Scaled by the root of
    // that, both become one point, with the spectral values `centres`. Returns false unless both are inside.
    virtual bool scale(const double* x, const double* s, double* ratios, double* centres) = 0;
    // From the scaled coordinates to those of that point's own frame, and back.
    virtual void enter_centre(double* v) const = 0;
    virtual void leave_centre(double* v) const = 0;

    // The rest work in the coordinates of any one frame.
    virtual void product(const double* a, const double* b, double* out) const = 0;
    // The least spectral value, or `ceiling` if that is less.
    virtual double least_value(const double* v, double ceiling) const = 0;
    virtual void map_values(double* v, const std::function<double(double)>& map) const = 0;
};

}  // namespace ncp
