// A stack of small nonlinear problems that advance together, so that one call of F serves them all.
#pragma once
#include <utility>

#include "common/interrupt.hpp"
#include "small/stack.hpp"

namespace ncp {

// An F that raises at an OPTIONAL_VALUE is only undefined there.
enum Request { VALUE, OPTIONAL_VALUE, JACOBIAN };

// The caller's side. Both return nonzero once Python has raised.
struct Functions {
    void* context = nullptr;
    // `points` and `out` have a place for every item, but only the listed ones count.
    int (*ask)(void* context, int request, const ptrdiff_t* items, ptrdiff_t count, const double* points,
               double* out) = nullptr;
    // Optional, and only for a stack of one: hears of each step.
    int (*report)(void* context, const double* x, const double* f, double residual, double merit,
                  double length) = nullptr;
    bool has_jacobian = false;
};

// As in precision.py.
struct Precision {
    double step, least_size, lost_in_rounding, widening, move;
};

// A vector or a matrix for each item.
struct Table {
    double* first = nullptr;
    ptrdiff_t width = 0;

    double* operator[](ptrdiff_t item) const { return first + item * width; }
};

using List = std::vector<ptrdiff_t>;

class Items {
public:
    ptrdiff_t count = 0;
    int n = 0;
    Strided lower, upper;
    const ConeProduct* cones = nullptr;
    Functions functions;
    Precision precision;
    Table x, f;  // the caller's, which come with the start
    Table x0, f0, trial, trial_f, jacobian, taken_at, target, rows, columns;
    Machine alone;
    int threads = 1;
    long differenced = 0;  // Jacobians

    void allocate(const Machine& machine) {
        alone = {machine.kernels, 1};
        threads = count > 1 ? machine.threads : 1;
        const auto vectors = {&x0, &f0, &trial, &trial_f, &taken_at, &target, &rows, &columns};
        storage.resize(count * n * (n + vectors.size()));
        double* next = storage.data();
        for (Table* own : vectors) *own = {std::exchange(next, next + count * n), n};
        jacobian = {next, ptrdiff_t(n) * n};
        std::copy_n(x.first, count * n, x0.first);
        std::copy_n(f.first, count * n, f0.first);
    }

    Region region(ptrdiff_t k) const { return {n, lower[k], upper[k], cones}; }

    void ask(Request request, const List& list, const Table& points, const Table& out) const {
        if (!list.empty() &&
            functions.ask(functions.context, request, list.data(), list.size(), points.first, out.first))
            throw Interrupted();
    }

    // The listed items for which test(k, member) holds. The tests run on threads.
    template <class Test>
    List select(const List& list, Test test) const {
        std::vector<char> holds(list.size());
        for_items(list.size(), n, threads,
                  [&](ptrdiff_t place, int member) { holds[place] = test(list[place], member); });
        List kept;
        kept.reserve(list.size());
        for (size_t place = 0; place < list.size(); ++place)
            if (holds[place]) kept.push_back(list[place]);
        return kept;
    }

    // An infinite slope, as of a root at zero, is replaced by a secant's.
    void differentiate(const List& list) {
        if (functions.has_jacobian) ask(JACOBIAN, list, x, jacobian);
        const List lacking = select(list, [&](ptrdiff_t k, int) {
            std::copy_n(x[k], n, taken_at[k]);
            return !functions.has_jacobian || !are_finite(jacobian.width, jacobian[k]);
        });
        if (!lacking.empty()) take_differences(lacking);
    }

private:
    static constexpr int MOST_WIDENINGS = 3;
    Buffer<double> storage;

    // Forward differences inside the bounds, as in differences.py.
    void take_differences(const List& list) {
        differenced += list.size();
        std::vector<double> least(count), steps(count);
        for (ptrdiff_t k : list) {
            const double largest = ConeProduct::largest(n, x[k]);
            least[k] = largest > 1e-100 ? precision.least_size * std::min(largest, 1.0) : 1;
            std::copy_n(x[k], n, trial[k]);
            std::fill_n(jacobian[k], jacobian.width, 0.0);
        }
        for (int j = 0; j < n; ++j) {
            List open;
            for (ptrdiff_t k : list) {
                steps[k] = precision.step * std::max(std::abs(x[k][j]), least[k]);
                if (lower[k][j] < upper[k][j]) open.push_back(k);
            }
            for (int tries = 0; tries <= MOST_WIDENINGS && !open.empty(); ++tries) {
                for (ptrdiff_t k : open) trial[k][j] = moved(k, j, steps[k]);
                ask(OPTIONAL_VALUE, open, trial, trial_f);
                open = select(open, [&](ptrdiff_t k, int) {
                    if (!are_finite(n, trial_f[k])) return (steps[k] = -steps[k]) < 0;
                    steps[k] *= precision.widening;
                    return !note_difference(k, j);
                });
            }
            for (ptrdiff_t k : list) trial[k][j] = x[k][j];
        }
    }

    double moved(ptrdiff_t k, int j, double step) const {
        const double own = x[k][j], ahead = std::clamp(own + step, lower[k][j], upper[k][j]);
        const double behind = std::clamp(own - step, lower[k][j], upper[k][j]);
        return 2 * std::abs(ahead - own) >= std::abs(behind - own) ? ahead : behind;
    }

    // False if the change is lost in F's rounding.
    bool note_difference(ptrdiff_t k, int j) {
        const double step = trial[k][j] - x[k][j], inverse = step ? 1 / step : 0;
        bool is_seen = false;
        for (int i = 0; i < n; ++i) {
            const double change = trial_f[k][i] - f[k][i];
            jacobian[k][i * n + j] = change * inverse;
            is_seen |= std::abs(change) > precision.lost_in_rounding * std::abs(f[k][i]);
        }
        return is_seen;
    }
};

}  // namespace ncp
