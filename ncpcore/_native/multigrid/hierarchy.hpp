// An algebraic multigrid hierarchy that follows a changing active set.
//
// Interpolation is built once, from the whole matrix. Taking rows out of the top level truncates the
// coarse basis functions there (Kornhuber, 1994), so the coarse operators keep their pattern, and only their
// rows near a change are recomputed.
#pragma once
#include <deque>

#include "coarsening.hpp"
#include "lattice.hpp"
#include "level.hpp"

namespace ncp {

class Hierarchy {
public:
    amg::Options options;
    std::deque<Level> levels;
    Buffer<int> order;  // the caller's index of each unknown; empty where the order is kept
    Buffer<double> row_scale, column_scale;  // in the caller's order; empty where they are 1
    bool symmetric = false;
    bool has_mirrors = false;  // whether each row depends only on rows that depend on it
    int threads = 1, top = 0;

    // The first matrix. False if it has a diagonal entry that is not positive.
    bool load(const MatrixView& matrix) {
        levels.emplace_back();
        // A graph that a few steps cross is no mesh: its coarse levels fill in, and it needs none.
        if (is_scattered(matrix))
            can_coarsen = breadth_first_order(matrix, order, place) > 2 * std::log2(matrix.n);
        return take_finest(matrix, false);
    }

    // Another one, with the pattern of the `last`. The coarse operators only precondition, so they lag
    // behind while it barely changes; the rows that are out then stay out too.
    bool reload(const MatrixView& matrix, const MatrixView& last) {
        note_drift(matrix, last);
        if (!is_drift_slight()) outdate_coarse_levels();
        if (!take_finest(matrix, true)) return false;
        Level& finest = levels[0];
        for (size_t i = 0; i < finest.relaxation.size(); ++i)
            finest.relaxation[i] = finest.relaxation[i] == 0 ? 0 : finest.inverse_diagonal[i];
        return true;
    }

    int source(int i) const { return order.empty() ? i : order[i]; }

    // Adds a level; false when the hierarchy is complete.
    bool coarsen() {
        Level& fine = levels.back();
        if (!can_coarsen || fine.size() <= amg::SMALLEST_LEVEL || int(levels.size()) >= options.most_levels)
            return can_coarsen = false;
        const int parts = fine.size() < SMALLEST_THREADED ? 1 : threads;
        Coarsening classical(fine.a, fine.diagonal.data(), options.strength, threads);
        if (!classical.is_needed) return can_coarsen = false;
        Transfers& transfers = fine.transfers;
        if (const int dimensions = LatticeCoarsening::dimensions_of(fine.a, fine.diagonal.data(), threads)) {
            transfers.build(LatticeCoarsening(fine.a, dimensions), fine.a, fine.stencil_rows, threads);
        } else {
            classical.select(symmetric);
            transfers.build(classical, fine.a, fine.stencil_rows, threads);
        }
        const int n = transfers.coarse_points.size();
        if (n == 0 || n > amg::SLOWEST_COARSENING * fine.size() || !transfers.up.rows)
            return can_coarsen = false;
        prepare_scratch(fine);
        Level coarse;
        const size_t entries = fine.a.entries();
        const auto write_row = [&](int part, int i, RowWriter<double>& out) {
            Accumulator& row = galerkin_row(fine, nullptr, i, scratch[part]);
            out.make_room(row.size());
            row.drain([&](int j, double value) { out.put(j, value); });
        };
        coarse.a = build_rows<double>(n, parts, entries * 3 / 2, entries * amg::MOST_FILL, write_row,
                                      transfers.coarse_repeats);
        coarse.is_altered.assign(n, 0);
        if (coarse.size() == 0 || !coarse.arrange(threads, false)) return can_coarsen = false;
        if (levels.size() == 1 && StencilRows::gains_by_own_diagonals(fine.a, fine.diagonal.data()))
            fine.stencil_rows.find(fine.a, fine.diagonal.data(), threads, true);
        assert(transfers.up.rows == fine.size() && transfers.down.rows == coarse.size());
        levels.push_back(std::move(coarse));
        return true;
    }

    // Undoes all truncation, and brings the coarse operators up to date with the last matrix loaded.
    void restore_coarse_levels() {
        if (!drift.empty()) outdate_coarse_levels();
        for (size_t l = 1; l < levels.size(); ++l) {
            const std::vector<int> rows = altered_rows(l);
            if (rows.empty()) continue;
            recompute(l, nullptr, rows);
            levels[l].is_altered.assign(levels[l].size(), 0);
            if (!levels[l].invert_diagonal(threads)) levels.resize(l);
        }
    }

    // Makes level l, which must be whole, the one that is solved, with no row taken out.
    void set_top(int l) {
        top = l;
        twice_solved = first_cheap_level();
        levels[l].relaxation = levels[l].inverse_diagonal;
        truncation_is_stale = true;
    }

    // Call after changing the top level's `relaxation` in `rows`. Consumes `rows`.
    void truncate(std::vector<int>& rows) {
        for (size_t l = top + 1; l < levels.size(); ++l) {
            Level& coarse = levels[l];
            if (truncation_is_stale) {
                for (auto* buffer : {&coarse.b, &coarse.e, &coarse.r}) buffer->resize(coarse.size());
                coarse.relaxation = coarse.inverse_diagonal;
            }
            rows = affected_rows(l, rows);
            for (int i : rows) coarse.is_altered[i] = 1;
            if (truncation_is_stale) rows = altered_rows(l);
            recompute(l, levels[l - 1].relaxation.data(), rows);
            for (int i : rows) {
                const double pivot = coarse.a.value[coarse.diagonal[i]];
                coarse.relaxation[i] = pivot * coarse.inverse_diagonal[i] > amg::VANISHED ? 1 / pivot : 0;
            }
        }
        truncation_is_stale = false;
        rows.clear();
    }

    // One cycle from zero, with a sweep each way; symmetric where the matrix is.
    void cycle(size_t l, const double* rhs, double* x, double* residual) {
        assert(!truncation_is_stale && "`truncate` comes first");
        Level& fine = levels[l];
        fine.presmooth(threads, rhs, x);
        if (l + 1 < levels.size()) {
            Level& coarse = levels[l + 1];
            fine.presmoothed_residual(threads, x, residual);
            fine.transfers.restrict(threads, residual, coarse.relaxation.data(), coarse.b.data());
            cycle(l + 1, coarse.b.data(), coarse.e.data(), coarse.r.data());
            if (int(l + 1) == twice_solved) solve_again(l + 1);
            const double* kept = fine.relaxation.data();
            fine.transfers.interpolate(threads, coarse.e.data(),
                                       [=](int i, double value) { x[i] += kept[i] == 0 ? 0 : value; });
        }
        fine.postsmooth(threads, rhs, x);
    }

private:
    struct Scratch {
        Accumulator fine, coarse;
    };
    std::vector<Scratch> scratch;
    Buffer<int> place;
    Buffer<double> second_correction;
    Buffer<double> drift;  // the absolute sum of each row's changes that the coarse operators lack; or empty
    Flags marked;
    int twice_solved = 0;  // the level that gets two cycles
    bool can_coarsen = true, truncation_is_stale = true;

    bool take_finest(const MatrixView& matrix, bool allows_own_diagonals) {
        copy_finest(matrix);
        has_mirrors = symmetric || count_unmirrored(matrix) == 0;
        return levels[0].arrange(threads, allows_own_diagonals);
    }

    void note_drift(const MatrixView& matrix, const MatrixView& last) {
        if (drift.empty()) drift.assign(matrix.n, 0.0);
        for_blocks(matrix.n, threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i) {
                const int row = source(i);
                double sum = 0;
                for (int k = matrix.starts[row]; k < matrix.starts[row + 1]; ++k) {
                    const double scale =
                        row_scale.empty() ? 1 : row_scale[row] * column_scale[matrix.columns[k]];
                    sum += std::abs((matrix.values[k] - last.values[k]) * scale);
                }
                drift[i] += sum;
            }
        });
    }

    // Restriction carries the drift down, where it is compared with each level's diagonal.
    bool is_drift_slight() const {
        Buffer<double> above, own;
        for (size_t l = 1; l < levels.size(); ++l, above.swap(own)) {
            const double* inverses = levels[l].inverse_diagonal.data();
            own.resize(levels[l].size());
            levels[l - 1].transfers.restrict(threads, (l == 1 ? drift : above).data(), inverses, own.data());
            for (size_t i = 0; i < own.size(); ++i)
                if (!(std::abs(own[i]) * inverses[i] <= amg::SLIGHT_DRIFT)) return false;
        }
        return true;
    }

    void outdate_coarse_levels() {
        for (size_t l = 1; l < levels.size(); ++l) levels[l].is_altered.assign(levels[l].size(), 1);
        drift.clear();
        truncation_is_stale = true;
    }

    void copy_finest(const MatrixView& matrix) {
        Csr& a = levels[0].a;
        a.rows = matrix.n;
        a.start.resize(a.rows + 1);
        a.start[0] = 0;
        for (int i = 0; i < a.rows; ++i)
            a.start[i + 1] = a.start[i] + matrix.starts[source(i) + 1] - matrix.starts[source(i)];
        a.index.resize(a.entries());
        a.value.resize(a.entries());
        for_blocks(a.rows, threads, [&](int begin, int end) {
            for (int i = begin, k = a.start[begin]; i < end; ++i)
                matrix.for_row(source(i), [&](int j, double value) {
                    a.index[k] = order.empty() ? j : place[j];
                    a.value[k++] = row_scale.empty() ? value : row_scale[source(i)] * value * column_scale[j];
                });
        });
    }

    int count_unmirrored(const MatrixView& matrix) const {
        return sum_blocks(matrix.n, threads, [&](int begin, int end) {
            int count = 0;
            for (int i = begin; i < end && count == 0; ++i)
                matrix.for_row(i, [&](int j, double value) {
                    count += j != i && value != 0 && matrix.entry(j, i) == 0;
                });
            return count;
        });
    }

    int first_cheap_level() const {
        size_t l = top + 1;
        while (l < levels.size() && levels[l].a.entries() > levels[top].a.entries() / amg::CHEAP_LEVEL) ++l;
        return l;
    }

    void solve_again(size_t l) {
        Level& level = levels[l];
        second_correction.resize(level.size());
        for_blocks(level.size(), threads, [&](int begin, int end) {
            level.multiply(begin, end, level.e.data(), level.relaxation.data(), level.r.data());
            for (int i = begin; i < end; ++i) level.b[i] -= level.r[i];
        });
        cycle(l, level.b.data(), second_correction.data(), level.r.data());
        for (int i = 0; i < level.size(); ++i) level.e[i] += second_correction[i];
    }

    void prepare_scratch(const Level& fine) {
        if (int(scratch.size()) < threads) scratch.resize(threads);
        for (int k = 0; k < (fine.size() < SMALLEST_THREADED ? 1 : threads); ++k) {
            scratch[k].fine.prepare(fine.size());
            scratch[k].coarse.prepare(fine.transfers.down.rows);
        }
    }

    // Row i of R A P, without the rows and columns of A whose `kept` is zero.
    static Accumulator& galerkin_row(const Level& fine, const double* kept, int i, Scratch& own) {
        const Csr& a = fine.a;
        const Transfer &r = fine.transfers.down, &p = fine.transfers.up;
        for (int k = r.start[i]; k < r.start[i + 1]; ++k) {
            const int j = r.index[k];
            if (!kept || kept[j] != 0)
                own.fine.add_row(r.value[k], a.index.data(), a.value.data(), a.start[j], a.start[j + 1]);
        }
        own.fine.drain([&](int j, double value) {
            if (!kept || kept[j] != 0)
                own.coarse.add_row(value, p.index.data(), p.value.data(), p.start[j], p.start[j + 1]);
        });
        return own.coarse;
    }

    void recompute(size_t l, const double* kept, const std::vector<int>& rows) {
        constexpr int BATCH = 256;
        const Level& fine = levels[l - 1];
        Csr& coarse = levels[l].a;
        const int count = rows.size();
        prepare_scratch(fine);
        const int team = fine.size() < SMALLEST_THREADED || count < 4 * BATCH ? 1 : threads;
        for_tasks_of_members((count + BATCH - 1) / BATCH, team, [&](int task, int member) {
            Scratch& own = scratch[member];
            for (int k = task * BATCH; k < std::min(count, (task + 1) * BATCH); ++k) {
                const int i = rows[k];
                Accumulator& row = galerkin_row(fine, kept, i, own);
                for (int m = coarse.start[i]; m < coarse.start[i + 1]; ++m)
                    coarse.value[m] = row[coarse.index[m]];
                row.drain([](int, double) {});
            }
        });
        levels[l].stencil_rows.update(coarse, levels[l].diagonal.data(), rows);
    }

    std::vector<int> altered_rows(size_t l) const {
        std::vector<int> rows;
        for_marked(levels[l].is_altered.data(), levels[l].size(), [&](int i) { rows.push_back(i); });
        return rows;
    }

    // The rows of level l that depend on the given rows of the level above.
    std::vector<int> affected_rows(size_t l, const std::vector<int>& changed) {
        const Level& fine = levels[l - 1];
        const Csr& a = fine.a;
        const Transfer& p = fine.transfers.up;
        std::vector<int> rows;
        if (changed.empty()) return rows;
        marked.assign(fine.size() + levels[l].size(), 0);
        unsigned char *near = marked.data(), *affected = near + fine.size();
        for (int i : changed) near[i] = 1;
        // On the top level a change also removes or restores a column.
        if (int(l) == top + 1 && has_mirrors) {
            for (int i : changed)
                for (int k = a.start[i]; k < a.start[i + 1]; ++k) near[a.index[k]] = 1;
        } else if (int(l) == top + 1) {
            const Flags own(near, affected);
            for_blocks(fine.size(), threads, [&](int begin, int end) {
                for (int i = begin; i < end; ++i) {
                    unsigned char any = 0;
                    for (int k = a.start[i]; k < a.start[i + 1]; ++k) any |= own[a.index[k]];
                    near[i] = any;
                }
            });
        }
        for_marked(near, fine.size(), [&](int i) {
            for (int k = p.start[i]; k < p.start[i + 1]; ++k) affected[p.index[k]] = 1;
        });
        for_marked(affected, levels[l].size(), [&](int i) { rows.push_back(i); });
        return rows;
    }

    template <class Visit>
    static void for_marked(const unsigned char* marks, int n, Visit visit) {
        for (auto* at = marks; (at = (const unsigned char*)std::memchr(at, 1, marks + n - at)); ++at)
            visit(at - marks);
    }
};

}  // namespace ncp
