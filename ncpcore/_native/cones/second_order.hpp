// The second-order cone. Its spectral values are (x[0] -+ |x[1:]|) / sqrt(2), so that the coordinates of a
// frame are those two, and then the part of x[1:] across the frame's axis.
#pragma once
#include "jordan_frame.hpp"

namespace ncp {

class SecondOrderFrame final : public JordanFrame {
public:
    explicit SecondOrderFrame(int size) : JordanFrame(size, 2), axes(2 * size) { assert(size >= 2); }

    void list_pairs(int* first, int* second) const override {
        for (int k = 0; k < size; ++k) {
            first[k] = k == 1;
            second[k] = k != 0;
        }
    }

    LargeForm large_form() const override { return LargeForm::TWO_AXES; }

    bool decompose(const double* z, double* values) override {
        std::copy_n(z, size, axis());
        const double norm = normalise(axis());
        values[0] = M_SQRT1_2 * (z[0] - norm);
        values[1] = M_SQRT1_2 * (z[0] + norm);
        return std::isfinite(values[0] - values[1]);
    }

    void enter(double* v) const override { enter(axis(), v); }
    void leave(double* v) const override { leave(axis(), v); }

    bool scale(const double* x, const double* s, double* scaling, double* lambda) override {
        const double x_root = determinant_root(x), s_root = determinant_root(s);
        if (!(x_root > 0 && s_root > 0 && x_root * s_root < HUGE_VAL)) return false;
        const double by_x = 1 / x_root, by_s = 1 / s_root;
        const double x_axis = x[0] * by_x, s_axis = s[0] * by_s;
        const double overlap = x_axis * s_axis + tail_dot(x, s) * by_x * by_s;
        const double gamma = std::sqrt((1 + std::max(overlap, 1.0)) / 2);
        double *w = axis(), *point = lambda_axis();
        const double x_share = (gamma + s_axis) / (x_axis + s_axis + 2 * gamma) * by_x;
        const double s_share = (gamma + x_axis) / (x_axis + s_axis + 2 * gamma) * by_s;
        for (int k = 1; k < size; ++k) {
            w[k] = s[k] * by_s - x[k] * by_x;
            point[k] = x_share * x[k] + s_share * s[k];
        }
        const double spread = normalise(w) / (2 * gamma), stretch = spread + std::sqrt(1 + spread * spread);
        const double ratio = std::sqrt(s_root * by_x), mean = std::sqrt(x_root * s_root) * M_SQRT1_2;
        scaling[0] = ratio / stretch;
        scaling[1] = ratio * stretch;
        point[0] = gamma;
        enter(w, point);
        to_point(point);
        const double norm = normalise(point), high = norm + std::sqrt(1 + norm * norm);
        lambda[0] = mean / high;
        lambda[1] = mean * high;
        return std::isfinite(scaling[1] + lambda[1]);
    }

    void enter_lambda_frame(double* v) const override {
        to_point(v);
        enter(lambda_axis(), v);
    }

    void leave_lambda_frame(double* v) const override {
        leave(lambda_axis(), v);
        from_point(v);
    }

    void product(const double* a, const double* b, double* out) const override {
        double across = 0;
        for (int k = 2; k < size; ++k) {
            across += a[k] * b[k] / 2;
            out[k] = ((a[0] + a[1]) * b[k] + (b[0] + b[1]) * a[k]) / 2;
        }
        out[0] = a[0] * b[0] + across;
        out[1] = a[1] * b[1] + across;
    }

    double least_value(const double* v, double ceiling) const override {
        return std::min((v[0] + v[1]) / 2 - radius(v), ceiling);
    }

    void map_values(double* v, const std::function<double(double)>& map) const override {
        const double middle = (v[0] + v[1]) / 2, half = (v[1] - v[0]) / 2, reach = radius(v);
        const double low = map(middle - reach), high = map(middle + reach);
        const double slope = reach > 0 ? (high - low) / (2 * reach) : 0;
        v[0] = (low + high) / 2 - slope * half;
        v[1] = (low + high) / 2 + slope * half;
        for (int k = 2; k < size; ++k) v[k] *= slope;
    }

private:
    // Two unit vectors, each from entry 1 on. Entry 0 holds the constant of its reflection.
    std::vector<double> axes;

    double* axis() { return axes.data(); }
    const double* axis() const { return axes.data(); }
    double* lambda_axis() { return axes.data() + size; }
    const double* lambda_axis() const { return axes.data() + size; }

    double tail_dot(const double* a, const double* b) const {
        double sum = 0;
        for (int k = 1; k < size; ++k) sum += a[k] * b[k];
        return sum;
    }

    double determinant_root(const double* v) const {
        const double norm = std::sqrt(tail_dot(v, v));
        return v[0] > norm ? std::sqrt((v[0] - norm) * (v[0] + norm)) : 0;
    }

    // Half the distance between the spectral values.
    double radius(const double* v) const {
        double square = (v[1] - v[0]) * (v[1] - v[0]) / 4;
        for (int k = 2; k < size; ++k) square += v[k] * v[k] / 2;
        return std::sqrt(square);
    }

    // Makes an axis of u[1:], and returns the norm that it had.
    double normalise(double* u) const {
        const double norm = std::sqrt(tail_dot(u, u)), inverse = norm > 0 ? 1 / norm : 0;
        for (int k = 1; k < size; ++k) u[k] *= inverse;
        if (!(norm > 0)) u[1] = 1;
        u[0] = 1 / (1 + std::abs(u[1]));
        return norm;
    }

    static void from_point(double* v) {
        const double head = v[0], along = v[1];
        v[0] = M_SQRT1_2 * (head - along);
        v[1] = M_SQRT1_2 * (head + along);
    }

    static void to_point(double* v) {
        const double low = v[0], high = v[1];
        v[0] = M_SQRT1_2 * (high + low);
        v[1] = M_SQRT1_2 * (high - low);
    }

    // Householder's reflection turns the axis u into the first direction of the tail.
    void enter(const double* u, double* v) const {
        const double along = tail_dot(u, v), weight = (along + std::copysign(1.0, u[1]) * v[1]) * u[0];
        for (int k = 2; k < size; ++k) v[k] -= weight * u[k];
        v[1] = along;
        from_point(v);
    }

    void leave(const double* u, double* v) const {
        to_point(v);
        const double along = v[1];
        v[1] = 0;
        const double across = tail_dot(u, v), weight = along - across * u[0];
        for (int k = 2; k < size; ++k) v[k] += weight * u[k];
        v[1] = along * u[1] - std::copysign(1.0, u[1]) * across;
    }
};

}  // namespace ncp
