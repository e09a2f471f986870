// Active-set Newton steps for the box LCP
//
//     F = A x + q,      F >= 0 where x < upper,      F <= 0 where x > lower,
//
// on any level of an algebraic multigrid hierarchy. With H the unknowns that F holds on a bound, and R the
// rest, a step solves A_RR d_R = -F_R roughly, projects x + d on the box, and sweeps with projected
// Gauss-Seidel. That is a truncated nonsmooth Newton multigrid method (Graeser and Kornhuber, 2009).
//
// For a symmetric matrix the step is shortened until the energy falls, so it gains at least what the sweeps
// would: that is the safeguard. A cold start solves the Galerkin problem of each level in turn, from the
// coarsest. settings.hpp has the numbers.
#pragma once
#include "krylov.hpp"

namespace ncp {

class ActiveSetMultigrid {
public:
    Hierarchy hierarchy;
    Krylov krylov;
    int changes = 0;  // unknowns that the last step moved on or off a bound

    void use(const Machine& current) {
        machine = current;
        hierarchy.threads = current.threads;
    }

    // Starts on the finest level from x0, or on the coarsest if it is null. The vectors are borrowed.
    void start(const double* q, const double* lower, const double* upper, const double* x0,
               bool keep_active_set) {
        if (!x0) hierarchy.restore_coarse_levels();
        data.resize(hierarchy.levels.size());
        data[0].q = q;
        data[0].lower = lower;
        data[0].upper = upper;
        if (!hierarchy.order.empty() || !hierarchy.row_scale.empty()) {
            import(q, hierarchy.row_scale, false, data[0].stored[0]);
            import(lower, hierarchy.column_scale, true, data[0].stored[1]);
            import(upper, hierarchy.column_scale, true, data[0].stored[2]);
            data[0].use_stored();
        }
        const int n = hierarchy.levels[0].size();
        for (auto* buffer : {&x, &f, &trial_x, &trial_f, &krylov.residual}) buffer->reserve(n);
        if (x0) {
            import(x0, hierarchy.column_scale, true, trial_x);
            return enter(0, keep_active_set, false);
        }
        for (size_t l = 1; l < data.size(); ++l) restrict_problem(l);
        trial_x.assign(hierarchy.levels.back().size(), 0.0);
        enter(data.size() - 1, false, true);
    }

    // Interpolates to the next finer level.
    void refine() {
        assert(hierarchy.top > 0);
        const Level& finer = hierarchy.levels[hierarchy.top - 1];
        trial_x.resize(finer.size());
        finer.transfers.interpolate(machine.threads, x.data(),
                                    [&](int i, double value) { trial_x[i] = value; });
        data[hierarchy.top] = {};
        enter(hierarchy.top - 1, false, true);
    }

    void begin_step() {
        Level& level = top();
        for (auto& block : switched) {
            for (int i : block)
                level.relaxation[i] = level.relaxation[i] == 0 ? level.inverse_diagonal[i] : 0;
            rows.insert(rows.end(), block.begin(), block.end());
            block.clear();
        }
        hierarchy.truncate(rows);
        krylov.start(hierarchy, f.data());
    }

    bool improve_step() { return krylov.advance(hierarchy, machine); }

    // Returns the length of the step that was taken.
    double finish_step() {
        const Data& own = data[hierarchy.top];
        trial_x.resize(x.size());
        for (double length = 1;; length = length > amg::SHORTEST_STEP ? length / amg::STEP_CUT : 0) {
            for_rows(x.size(), [&](int i) { trial_x[i] = own.clip(i, x[i] + length * krylov.solution[i]); });
            smooth();
            const bool energy_falls = evaluate(hierarchy.symmetric && length > 0) <= 0;
            if (energy_falls) {
                adopt();
                return length;
            }
        }
    }

    // The point and F in the caller's order and units. A bound that holds, holds exactly.
    void export_point(const double* lower, const double* upper, double* x_out, double* f_out) const {
        assert(hierarchy.top == 0);
        const bool scaled = !hierarchy.row_scale.empty();
        for_rows(x.size(), [&](int i) {
            const int j = hierarchy.source(i);
            f_out[j] = scaled ? f[i] / hierarchy.row_scale[j] : f[i];
            x_out[j] = !scaled                    ? x[i]
                       : x[i] == data[0].lower[i] ? lower[j]
                       : x[i] == data[0].upper[i]
                           ? upper[j]
                           : std::clamp(x[i] * hierarchy.column_scale[j], lower[j], upper[j]);
        });
    }

    // One cycle on the whole matrix, for use as a preconditioner.
    void precondition(const double* rhs, double* out, bool first) {
        if (first) {
            hierarchy.set_top(0);
            rows.clear();
            hierarchy.truncate(rows);
        }
        import(rhs, hierarchy.row_scale, false, f);
        x.resize(f.size());
        trial_f.resize(f.size());
        hierarchy.cycle(0, f.data(), x.data(), trial_f.data());
        for_rows(x.size(), [&](int i) {
            const int j = hierarchy.source(i);
            out[j] = hierarchy.column_scale.empty() ? x[i] : x[i] * hierarchy.column_scale[j];
        });
    }

private:
    struct Data {
        const double *q, *lower, *upper;
        Buffer<double> stored[3];
        void use_stored() {
            q = stored[0].data();
            lower = stored[1].data();
            upper = stored[2].data();
        }
        double clip(int i, double value) const { return std::min(upper[i], std::max(lower[i], value)); }
    };
    Machine machine;
    std::vector<Data> data;
    Buffer<double> x, f, &trial_x = krylov.spare(false), &trial_f = krylov.spare(true);
    std::vector<std::vector<int>> switched;  // by block: rows whose place in the Newton system must change
    std::vector<int> rows, band;
    std::vector<bool> in_band;

    Level& top() { return hierarchy.levels[hierarchy.top]; }

    template <class Row>
    void for_rows(int n, Row row) const {
        for_blocks(n, machine.threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) row(i);
        });
    }

    void import(const double* values, const Buffer<double>& scale, bool divide, Buffer<double>& out) const {
        out.resize(hierarchy.levels[0].size());
        for_rows(out.size(), [&](int i) {
            const int j = hierarchy.source(i);
            out[i] = scale.empty() ? values[j] : divide ? values[j] / scale[j] : values[j] * scale[j];
        });
    }

    // The Galerkin problem, with the bounds taken at the coarse points.
    void restrict_problem(size_t l) {
        const Transfers& transfers = hierarchy.levels[l - 1].transfers;
        const Data& above = data[l - 1];
        Data& own = data[l];
        for (auto& buffer : own.stored) buffer.resize(transfers.down.rows);
        own.use_stored();
        for_rows(transfers.down.rows, [&](int i) {
            own.stored[0][i] = transfer_row(transfers.down, i, above.q);
            own.stored[1][i] = above.lower[transfers.coarse_points[i]];
            own.stored[2][i] = above.upper[transfers.coarse_points[i]];
        });
    }

    // Makes level l the top, at the point in `trial_x`.
    void enter(int l, bool keep_active_set, bool smooths) {
        if (!keep_active_set) hierarchy.set_top(l);
        for_rows(trial_x.size(), [&](int i) { trial_x[i] = data[l].clip(i, trial_x[i]); });
        if (smooths) smooth();
        evaluate(false);
        adopt();
    }

    void smooth() {
        const Level& level = top();
        const Data& own = data[hierarchy.top];
        level.project_sweep<1>(machine.threads, own.q, own.lower, own.upper, trial_x.data());
        level.project_sweep<-1>(machine.threads, own.q, own.lower, own.upper, trial_x.data());
    }

    // F at the trial point, and while each block is in the cache, the rows that would switch there. With
    // `compares`, returns twice the change in energy from x.
    double evaluate(bool compares) {
        const Level& level = top();
        const double* q = data[hierarchy.top].q;
        trial_f.resize(level.size());
        // Room for every row, so that the threads do not allocate.
        switched.resize(block_count(level.size()));
        for (auto& block : switched) block.reserve(BLOCK);
        return sum_blocks(level.size(), machine.threads, [&](int begin, int end) {
            level.multiply(begin, end, trial_x.data(), nullptr, trial_f.data());
            machine.kernels->add_multiple(end - begin, 1, q + begin, &trial_f[begin]);
            classify(begin / BLOCK, trial_x.data(), trial_f.data());
            double change = 0;
            if (!compares) return change;
#pragma omp simd reduction(+ : change)
            for (int i = begin; i < end; ++i) change += (trial_x[i] - x[i]) * (trial_f[i] + f[i]);
            return change;
        });
    }

    void adopt() {
        x.swap(trial_x);
        f.swap(trial_f);
        count_changes();
        if (changes == 0 || hierarchy.levels.size() == 1 || !settle_locally()) return;
        std::vector<char> is_touched(switched.size(), !hierarchy.has_mirrors);
        for (int i : band) is_touched[i / BLOCK] = true;
        for_blocks(x.size(), machine.threads, [&](int begin, int) {
            if (is_touched[begin / BLOCK]) classify(begin / BLOCK, x.data(), f.data());
        });
        count_changes();
    }

    // Where an unknown has just met or left a bound the error is sharp and local. Sweeps on a band around
    // those places cost little, and save whole cycles.
    bool settle_locally() {
        const Level& level = top();
        const Data& own = data[hierarchy.top];
        const size_t room = level.size() / amg::BAND_SHARE;
        if (size_t(changes) * amg::LEAST_BAND > room) return false;
        in_band.assign(level.size(), false);
        band.clear();
        for (const auto& block : switched)
            for (int i : block) {
                in_band[i] = true;
                band.push_back(i);
            }
        size_t inner = 0;
        int layers = 0;
        for (; layers < amg::BAND_LAYERS && band.size() < room; ++layers)
            for (const size_t end = band.size(); inner < end; ++inner)
                for (int k = level.a.start[band[inner]]; k < level.a.start[band[inner] + 1]; ++k)
                    if (const int j = level.a.index[k]; !in_band[j]) {
                        in_band[j] = true;
                        band.push_back(j);
                    }
        std::sort(band.begin(), band.begin() + inner);
        const auto value = [&](int i) { return level.row_times(i, x.data()) + own.q[i]; };
        const double omega = hierarchy.symmetric ? amg::OVER_RELAXATION : 1;
        // Each sweep follows the one before by a piece, while that is still in the cache.
        const int rows = inner, pieces = (rows + amg::BAND_PIECE - 1) / amg::BAND_PIECE;
        for (int front = 0; front < pieces + layers; ++front)
            for (int piece = std::min(front, pieces - 1); piece >= 0 && piece > front - layers; --piece)
                for (int k = piece * amg::BAND_PIECE; k < std::min(rows, (piece + 1) * amg::BAND_PIECE);
                     ++k) {
                    const int i = band[k];
                    x[i] = own.clip(i, x[i] - omega * value(i) * level.inverse_diagonal[i]);
                }
        if (hierarchy.has_mirrors)
            for (int i : band) f[i] = value(i);
        else  // rows outside the band may depend on it
            for_rows(level.size(), [&](int i) { f[i] = value(i); });
        return true;
    }

    void classify(int block, const double* point, const double* fun) {
        const Data& own = data[hierarchy.top];
        const double *lower = own.lower, *upper = own.upper, *relaxation = top().relaxation.data();
        switched[block].clear();
        for (int i = block * BLOCK, end = std::min<ptrdiff_t>(i + BLOCK, top().size()); i < end; ++i) {
            const bool held = (point[i] <= lower[i] && fun[i] >= 0) || (point[i] >= upper[i] && fun[i] <= 0);
            if (held != (relaxation[i] == 0)) switched[block].push_back(i);
        }
    }

    void count_changes() {
        changes = 0;
        for (const auto& block : switched) changes += block.size();
    }
};

}  // namespace ncp
