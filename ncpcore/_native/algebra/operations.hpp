// What a node of an expression can be: its value, and its derivatives in its arguments.
#pragma once
#include <cmath>

namespace ncp::algebra {

// Grouped by their number of arguments.
// clang-format off
enum Operation : unsigned char {
    CONSTANT, VARIABLE, LINEAR,
    ABS, FLOOR, CEIL, NOT, SQRT, EXP, LOG, LOG10,
    SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH,
    TIMES, DIVIDE, POWER, ATAN2, REMAINDER, MIN, MAX, LESS, AT_MOST, EQUAL, AND, OR,
    IF_ELSE
};
// clang-format on

inline int arity(Operation op) { return op == IF_ELSE ? 3 : op >= TIMES ? 2 : 1; }

inline double power(double base, double exponent) {
    if (exponent == 2) return base * base;
    if (exponent == 3) return base * base * base;
    if (exponent == 4) return (base * base) * (base * base);
    return exponent == 1 ? base : std::pow(base, exponent);
}

// What is undefined stays so, except in a branch that is not taken.
inline double value_of(Operation op, const double* arguments) {
    const double a = arguments[0], b = arguments[1];
    const auto unless_undefined = [&](double value) { return std::isunordered(a, b) ? NAN : value; };
    switch (op) {
        case ABS:
            return std::abs(a);
        case FLOOR:
            return std::floor(a);
        case CEIL:
            return std::ceil(a);
        case NOT:
            return std::isnan(a) ? a : a == 0;
        case SQRT:
            return std::sqrt(a);
        case EXP:
            return std::exp(a);
        case LOG:
            return std::log(a);
        case LOG10:
            return std::log10(a);
        case SIN:
            return std::sin(a);
        case COS:
            return std::cos(a);
        case TAN:
            return std::tan(a);
        case ASIN:
            return std::asin(a);
        case ACOS:
            return std::acos(a);
        case ATAN:
            return std::atan(a);
        case SINH:
            return std::sinh(a);
        case COSH:
            return std::cosh(a);
        case TANH:
            return std::tanh(a);
        case ASINH:
            return std::asinh(a);
        case ACOSH:
            return std::acosh(a);
        case ATANH:
            return std::atanh(a);
        case TIMES:
            return a * b;
        case DIVIDE:
            return a / b;
        case POWER:
            return unless_undefined(power(a, b));
        case ATAN2:
            return std::atan2(a, b);
        case REMAINDER:
            return std::fmod(a, b);
        case MIN:
            return unless_undefined(a <= b ? a : b);
        case MAX:
            return unless_undefined(a >= b ? a : b);
        case LESS:
            return unless_undefined(a < b);
        case AT_MOST:
            return unless_undefined(a <= b);
        case EQUAL:
            return unless_undefined(a == b);
        case AND:
            return a == 0 ? 0 : unless_undefined(b != 0);
        case OR:
            return std::abs(a) > 0 ? 1 : unless_undefined(b != 0);
        case IF_ELSE:
            return std::isnan(a) ? a : a != 0 ? b : arguments[2];
        default:
            return NAN;
    }
}

// In argument k, where the value is y.
inline double partial_derivative(Operation op, int k, const double* arguments, double y) {
    const double a = arguments[0], b = arguments[1];
    switch (op) {
        case ABS:
            return a < 0 ? -1 : 1;
        case SQRT:
            return 0.5 / y;
        case EXP:
            return y;
        case LOG:
            return 1 / a;
        case LOG10:
            return M_LOG10E / a;
        case SIN:
            return std::cos(a);
        case COS:
            return -std::sin(a);
        case TAN:
            return 1 + y * y;
        case ASIN:
            return 1 / std::sqrt(1 - a * a);
        case ACOS:
            return -1 / std::sqrt(1 - a * a);
        case ATAN:
            return 1 / (1 + a * a);
        case SINH:
            return std::cosh(a);
        case COSH:
            return std::sinh(a);
        case TANH:
            return 1 - y * y;
        case ASINH:
            return 1 / std::sqrt(a * a + 1);
        case ACOSH:
            return 1 / std::sqrt(a * a - 1);
        case ATANH:
            return 1 / (1 - a * a);
        case TIMES:
            return k ? a : b;
        case DIVIDE:
            return k ? -y / b : 1 / b;
        case POWER:
            if (k) return y == 0 ? 0 : y * std::log(a);
            return b == 0 ? 0 : std::isnormal(y) ? b * (y / a) : b * power(a, b - 1);
        case ATAN2:
            return (k ? -a : b) / (a * a + b * b);
        case REMAINDER:
            return k ? (y - a) / b : 1;
        case MIN:
            return k == (a > b);
        case MAX:
            return k == (a < b);
        case IF_ELSE:
            return k == (a != 0 ? 1 : 2);
        default:
            return 0;
    }
}

}  // namespace ncp::algebra
