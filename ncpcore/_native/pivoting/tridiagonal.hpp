// An active-set method for a tridiagonal M-matrix with bounds, whose rounds each take linear time.
//
// Elimination solves each run of free unknowns as it goes, and so knows F at the held unknown that ends the
// run. If that F pulls away from its bound, the unknown is freed at once (Cryer, 1983). A free boundary thus
// crosses any number of cells in one round. The rounds go forwards and backwards in turn.
#pragma once
#include "problem.hpp"

namespace ncp {

class TridiagonalRounds {
public:
    std::vector<double> x;

    // `bands` holds each row's entries before, on and after the diagonal. The vectors are borrowed.
    TridiagonalRounds(int n, const double* bands, const double* q, const double* lower, const double* upper,
                      const double* x0)
        : x(x0, x0 + n),
          n(n),
          bands(bands),
          q(q),
          lower(lower),
          upper(upper),
          place(n),
          slopes(n),
          offsets(n) {
        for (int i = 0; i < n; ++i)
            place[i] = x[i] <= lower[i] ? AT_LOWER : x[i] >= upper[i] ? AT_UPPER : BETWEEN;
    }

    // Returns how many unknowns changed their place.
    int round(bool backwards) {
        const int step = backwards ? -1 : 1, first = backwards ? n - 1 : 0, last = n - 1 - first;
        int changes = 0;
        // The unknown before this one is offset + slope * x[i].
        double slope = 0, offset = 0;
        for (int i = first; i != last + step; i += step) {
            const double* row = bands + 3 * size_t(i) + 1;
            const double pivot = row[0] + row[-step] * slope, constant = q[i] + row[-step] * offset;
            if (place[i] != BETWEEN && lower[i] < upper[i]) {
                const double onward = i == last ? 0 : row[step] * x[i + step];
                const double f = pivot * x[i] + constant + onward;
                const double noise =
                    NOISE * (std::abs(row[0] * x[i]) + std::abs(constant) + std::abs(onward));
                if (place[i] == AT_LOWER ? f < -noise : f > noise) place[i] = BETWEEN, ++changes;
            }
            slope = slopes[i] = place[i] == BETWEEN ? -row[step] / pivot : 0;
            offset = offsets[i] = place[i] == BETWEEN ? -constant / pivot : x[i];
        }
        // Projecting on the way back, as Brennan and Schwartz do, stops each run where it meets a bound.
        double next = 0;
        for (int i = last; i != first - step; i -= step) {
            const double free = offsets[i] + slopes[i] * next;
            next = x[i] = std::min(std::max(free, lower[i]), upper[i]);
            if (x[i] != free) place[i] = free < lower[i] ? AT_LOWER : AT_UPPER, ++changes;
        }
        return changes;
    }

private:
    // Of a row's terms. A smaller F is rounding, and frees no unknown.
    static constexpr double NOISE = 2e-16;
    int n;
    const double *bands, *q, *lower, *upper;
    std::vector<Place> place;
    std::vector<double> slopes, offsets;
};

}  // namespace ncp
