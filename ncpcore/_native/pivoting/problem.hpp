// What the pivoting methods share.
#pragma once
#include <cmath>

#include "matrix/matrix.hpp"

namespace ncp {

enum PivotEnd { PIVOTING, COMPLEMENTARY, RAY, BREAKDOWN };
enum Place : char { AT_LOWER, BETWEEN, AT_UPPER };

struct DenseBoxProblem {
    MatrixView m;
    const double *q, *lower, *upper;
};

}  // namespace ncp
