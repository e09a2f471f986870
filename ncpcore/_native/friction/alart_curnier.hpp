// Newton's method on the function of Alart and Curnier (1991): y - P(y - rho v), where P keeps the normal
// part positive and the tangential part within it.
//
// P is smoothed by as much as the function's size. Redundant contacts make W singular, so each step has a
// proximal term, which also falls with that size.
//
// Near rest the function can be tiny far from any solution: gaps that almost fit ask for large changes of the
// reactions. So a careful try begins with much smoothing, and lowers it only once the smoothed problem is
// solved.
#pragma once
#include "common/stagnation.hpp"
#include "contacts.hpp"

namespace ncp {

class AlartCurnier {
public:
    // The Newton system, on the pattern of the contacts' matrix.
    std::vector<double> matrix, right;

    AlartCurnier(const Contacts& contacts, const Machine& machine)
        : c(contacts), machine(machine), n(contacts.n) {}

    // `care` is zero, or a careful try's first smoothing as a share of the reactions.
    void start(const double* constants, const std::vector<double>& first, double care) {
        first_share = care;
        q = constants, y = first;
        for (auto* own : {&v, &trial, &trial_v, &right}) own->resize(n);
        c.matrix().affine(machine, y.data(), q, v.data());
        smoothing = HUGE_VAL;
        stagnation = {PROGRESS};
        boost = 1, steps = 0;
        std::fill_n(recent, MEMORY, 0.0);
        std::copy_n(q, n, trial_v.data());
        std::fill(trial.begin(), trial.end(), 0.0);
        load = value(trial, trial_v, 0, 0);
    }

    // The point of the cones that goes with the iterate.
    void project(double* out) {
        size = value(y, v, 0, 0, out);
        scale = std::max(load, std::sqrt(dot(machine, n, y.data(), y.data()) / n));
    }

    // After `project`. False if no further step can help.
    bool linearize() {
        const double before = smoothing;
        if (first_share) {
            if (steps == 0) smoothing = first_share * scale;
            while (smoothing > ROUNDING * scale && value(y, v, smoothing, 0) <= CENTRED * smoothing)
                smoothing *= REDUCTION;
        } else {
            smoothing = std::min(smoothing, size);
        }
        stagnation.note(size);
        if (first_share && smoothing < before) stagnation.steps = 0;
        if (size <= ROUNDING * scale || stagnation.steps >= (size <= NEAR * scale ? 2 : PATIENCE))
            return false;
        const double share = first_share ? std::pow(smoothing / scale, 2) : PROXIMAL * size / scale;
        shift = std::max(boost * share, first_share ? LEAST_CAREFUL_SHIFT : LEAST_SHIFT);
        matrix.resize(c.values.size());
        recent[steps++ % MEMORY] = value(y, v, smoothing, 0, nullptr, true);
        return true;
    }

    // Along the solution of the Newton system, under a nonmonotone search.
    void advance(const double* step) {
        const double reference = *std::max_element(recent, recent + MEMORY);
        double length = 2;
        do {
            length /= 2;
            for (int i = 0; i < n; ++i) trial[i] = y[i] - length * step[i];
            c.matrix().affine(machine, trial.data(), q, trial_v.data());
        } while (!(value(trial, trial_v, smoothing, shift) <= (1 - 1e-4 * length) * reference) &&
                 length > SHORTEST);
        boost = length < 0.2 ? 4 * boost : length == 1 ? std::max(boost / 3, LEAST_BOOST) : boost;
        if (length <= SHORTEST) return;
        y.swap(trial);
        v.swap(trial_v);
    }

private:
    // The search compares with the largest of so many values. Below SHORTEST it takes no step.
    static constexpr int MEMORY = 5;
    static constexpr double SHORTEST = 1e-3;
    // A try ends once the function has not fallen by PROGRESS in so many steps; in two, if it is NEAR zero.
    static constexpr int PATIENCE = 15;
    static constexpr double PROGRESS = 0.7, NEAR = 1e-13, ROUNDING = 1e-16;
    // The proximal term is this share of the function, times a boost that rises after short steps. Its floor
    // keeps the system regular.
    static constexpr double PROXIMAL = 0.01, LEAST_BOOST = 0.01, LEAST_SHIFT = 1e-11;
    // A careful try cuts the smoothing by REDUCTION once the smoothed function is CENTRED times as large.
    static constexpr double CENTRED = 0.01, REDUCTION = 0.3, LEAST_CAREFUL_SHIFT = 1e-14;
    const Contacts& c;
    const Machine machine;
    const int n;
    const double* q = nullptr;
    std::vector<double> y, v, trial, trial_v;
    double recent[MEMORY], load = 0, size = 0, scale = 0, smoothing = 0, shift = 0, boost = 1;
    double first_share = 0;
    int steps = 0;
    Stagnation stagnation{PROGRESS};

    // The function's root mean square. It may also give P, or set up the Newton system.
    double value(const std::vector<double>& point, const std::vector<double>& velocity, double mu,
                 double pull, double* projection = nullptr, bool with_system = false) {
        const auto root = [&](double t) { return std::sqrt(t * t + 4 * mu * mu) + 1e-300; };
        double sum = 0;
        for (int at = 0; at < n; at += c.dim) {
            double z[3] = {}, p[3];
            for (int k = 0, i = at; k < c.dim; ++k, ++i)
                z[k] = point[i] - c.common_rho[i] * velocity[i] - pull * (point[i] - y[i]);
            const double of_normal = root(z[0]), slip = c.tangential_size(z);
            p[0] = z[0] > 0 ? (z[0] + of_normal) / 2 : 2 * mu * mu / (of_normal - z[0]);
            const double wide = root(slip + p[0]), narrow = root(slip - p[0]),
                         share = 2 * p[0] / (wide + narrow);
            for (int k = 1; k < c.dim; ++k) p[k] = std::min(share, 1.0) * z[k];
            for (int k = 0; k < c.dim; ++k) {
                const double error = point[at + k] - p[k];
                sum += error * error;
                if (projection) projection[at + k] = p[k];
                if (with_system) right[at + k] = error;
            }
            if (!with_system) continue;
            const double a = (slip + p[0]) / wide, b = (slip - p[0]) / narrow;
            double jacobian[3][3] = {{p[0] / of_normal}};
            for (int k = 1; k < c.dim; ++k) {
                const double e = slip > 0 ? z[k] / slip : 0;
                jacobian[k][0] = (a + b) / 2 * jacobian[0][0] * e;
                for (int l = 1; l < c.dim; ++l)
                    jacobian[k][l] =
                        (k == l) * share + (slip > 0 ? ((a - b) / 2 - share) * e * z[l] / slip : 0);
            }
            assemble(at, jacobian);
        }
        return std::sqrt(sum / n);
    }

    // One contact's rows of I - P' + P' (rho W + shift).
    void assemble(int at, const double (&jacobian)[3][3]) {
        const int width = c.starts[at + 1] - c.starts[at];
        for (int k = 0; k < c.dim; ++k) {
            double* row = &matrix[c.starts[at + k]];
            std::fill_n(row, width, 0.0);
            for (int l = 0; l < c.dim; ++l) {
                if (jacobian[k][l] != 0)
                    add_multiple(machine, width, jacobian[k][l] * c.common_rho[at + l],
                                 &c.values[c.starts[at + l]], row);
                matrix[c.diagonal[at + k] + l - k] += ((k == l) - jacobian[k][l]) + shift * jacobian[k][l];
            }
        }
    }
};

}  // namespace ncp
