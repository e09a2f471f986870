// Projected CG whose preconditioner is a projected Gauss-Seidel sweep there and back (SSOR).
//
// It works on a copy of the matrix without the unknowns that are firmly held, which are often most.
#pragma once
#include "multigrid/level.hpp"
#include "projected_cg.hpp"

namespace ncp {

class SweepMinimiser : public Minimiser, PreconditionedMatrix {
public:
    // The matrix is borrowed.
    explicit SweepMinimiser(const MatrixView& matrix)
        : matrix(matrix), place(matrix.n, -1), scales(matrix.n) {
        for (int i = 0; i < matrix.n; ++i) scales[i] = 1 / std::sqrt(matrix.entry(i, i));
        if (is_scattered(matrix)) breadth_first_order(matrix, order, place);
        std::fill(place.begin(), place.end(), -1);
    }

private:
    MatrixView matrix;
    Buffer<int> order, place;  // the former is empty where the caller's is good; the latter is -1 if left out
    Buffer<double> scales, swept, back;
    std::vector<int> members;
    Level level;

    PreconditionedMatrix& load(const Machine& machine, const double* x, const double* f, const double* lower,
                               const double* upper) override {
        // A held unknown stays in if its force is below this share of the largest error.
        constexpr double DOUBTFUL = 0.3;
        // A new copy of the matrix pays once it would have under this share of the rows.
        constexpr double WORTH_SHRINKING = 0.85;
        const auto force = [&](int i) {
            if (lower[i] == upper[i]) return HUGE_VAL;
            return scales[i] * (x[i] <= lower[i] ? f[i] : x[i] >= upper[i] ? -f[i] : -std::abs(f[i]));
        };
        double error = 0;
        bool is_complete = true;
        for (int i = 0; i < matrix.n; ++i) {
            error = std::max(error, -force(i));
            is_complete &= place[i] >= 0 || force(i) >= 0;
        }
        std::vector<int> wanted;
        for (int k = 0; k < matrix.n; ++k)
            if (const int i = order.empty() ? k : order[k]; force(i) <= DOUBTFUL * error) wanted.push_back(i);
        if (!is_complete || wanted.size() < WORTH_SHRINKING * members.size())
            restrict_to(machine, std::move(wanted));
        BoxPoint& point = method.point;
        for (int k = 0; k < point.size(); ++k) {
            const int i = members[k];
            point.x[k] = x[i];
            point.f[k] = f[i];
            point.lower[k] = lower[i];
            point.upper[k] = upper[i];
        }
        return *this;
    }

    void store(double* x, const double*, const double*) override {
        for (size_t k = 0; k < members.size(); ++k) x[members[k]] = method.point.x[k];
    }

    void restrict_to(const Machine& machine, std::vector<int> wanted) {
        const int size = wanted.size();
        swept.resize(size);
        back.resize(size);
        for (int k = 0; k < size; ++k) swept[k] = place[wanted[k]] < 0 ? 0 : method.step[place[wanted[k]]];
        for (int i : members) place[i] = -1;
        members = std::move(wanted);
        for (int k = 0; k < size; ++k) place[members[k]] = k;
        Csr& a = level.a;
        a.rows = size;
        a.start.resize(size + 1);
        a.index.resize(matrix.starts[matrix.n] + 1);
        a.value.resize(a.index.size());
        int used = a.start[0] = 0;
        for (int k = 0; k < size; a.start[++k] = used) {
            matrix.for_row(members[k], [&](int j, double value) {
                a.index[used] = place[j];
                a.value[used] = value;
                used += place[j] >= 0;
            });
        }
        method.resize(size);
        if (size == 0) return;
        level.arrange(machine.threads, true);
        if (!method.has_momentum) return;
        std::copy_n(swept.data(), size, method.step.data());
        for (int k = 0; k < size; ++k) method.step_image[k] = level.row_times(k, swept.data());
    }

    // Each sweep needs half of every row, and the image one more half.
    void propose(const Machine& machine, const BoxPoint& point, double* z, double* image) override {
        if (point.size() == 0) return;
        const double *x = point.x.data(), *f = point.f.data();
        // Differences from x keep their digits, where x itself would round them away.
        const auto limited = [&](int i, double move) {
            return std::min(point.upper[i] - x[i], std::max(point.lower[i] - x[i], move));
        };
        level.colouring.forward(machine.threads, [&](int i) {
            level.a.prefetch(i);
            image[i] = level.before(i, swept.data());
            swept[i] = limited(i, -(f[i] + image[i]) * level.inverse_diagonal[i]);
        });
        level.colouring.backward(machine.threads, [&](int i) {
            level.a.prefetch(i, -1);
            const double later = level.after(i, z);
            z[i] = limited(i, -(f[i] + image[i] + later) * level.inverse_diagonal[i]);
            image[i] = later + level.a.value[level.diagonal[i]] * z[i];
        });
        for_blocks(point.size(), machine.threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) {
                level.a.prefetch(i);
                image[i] += level.before(i, z);
            }
        });
    }

    void add_image(const Entries& v, double* image) override {
        const Csr& a = level.a;
        for (size_t m = 0; m < v.places.size(); ++m)
            for (int k = a.start[v.places[m]]; k < a.start[v.places[m] + 1]; ++k)
                image[a.index[k]] += a.value[k] * v.values[m];
    }
};

}  // namespace ncp
