// Counts the steps since a value that should fall last did so.
#pragma once
#include <cmath>

namespace ncp {

struct Stagnation {
    double factor;           // a fall counts once the value is below this multiple of `mark`
    double mark = HUGE_VAL;  // the value at the last such fall
    long steps = 0;

    // Returns whether the value has fallen. NaN has not.
    bool note(double value) {
        steps = value < factor * mark ? 0 : steps + 1;
        if (steps == 0) mark = value;
        return steps == 0;
    }
};

}  // namespace ncp
