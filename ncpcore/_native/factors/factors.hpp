// Sparse factors without pivoting:
//
//     P diag(r) (M + diag(shifts)) P' = L D L'      if the row factors r make M symmetric,
//     P (M + diag(shifts)) P' = L D U               otherwise,
//
// where P is the order of elimination, and L and U have unit diagonals. The method is left-looking supernodal
// (Ng and Peyton, 1993): scalar loops where supernodes are tiny, and matrix products where they are not.
//
// The factors exist in any order if the symmetric part is positive definite, as it is in a monotone problem's
// regularised Newton matrix; with signs in r that is a quasi-definite matrix (Vanderbei, 1995). A pivot that
// is too small is replaced. So no residual is promised here: `Refinement` in system.hpp measures it, and
// lowers it. settings.hpp has the numbers.
#pragma once
#include "assembly.hpp"
#include "common/interrupt.hpp"
#include "substitution.hpp"

namespace ncp {

// The matrix to factor is diag(row_factors) (M + diag(shifts)).
struct FactorInput {
    MatrixView matrix;
    // An infinite shift removes its row and column: that unknown of every solution is zero.
    const double* shifts;
    // A pivot that is smaller than this in size is replaced by it.
    const double* floors;
    // If given, they make the matrix symmetric. Null asks for L D U.
    const double* row_factors;
    // Whether the matrix and its row factors are those of the factorisation before.
    bool is_repeat;
};

class Factors {
public:
    // If set, receives by columns what is left on the held-back unknowns; only its lower half if symmetric.
    double* schur = nullptr;

    Factors(const Analysis& plan, const Assembly& assembly, const Blas& blas)
        : plan(plan), assembly(assembly), blas(blas), substitution(plan, blas) {}

    void factor(const Machine& machine, const FactorInput& given, Interrupt& interrupt) {
        assert(assembly.fits && given.matrix.n == plan.n);
        assert(!given.is_repeat || (!lower.empty() && is_symmetric == (given.row_factors != nullptr)) ||
               plan.n == 0);
        input = given;
        is_symmetric = given.row_factors != nullptr;
        threads = plan.n >= supernodal::SMALLEST_THREADED ? machine.threads : 1;
        allocate();
        load();
        const auto invert = [&](int k, double reduced)
                                __attribute__((always_inline)) { return choose_pivot(k, reduced); };
        if (is_symmetric) {
            eliminate_short_columns<true>(plan, lower.data(), lower.data(), invert);
        } else {
            eliminate_short_columns<false>(plan, lower.data(), upper.data(), invert);
        }
        for (size_t begin = 0, end; begin < plan.subtrees.size(); begin = end) {
            double work = 0;
            for (end = begin; end < plan.subtrees.size() && work < supernodal::WORK_BETWEEN_POLLS; ++end)
                work += plan.subtrees[end].work;
            for_tasks_of_members(end - begin, threads, [&](size_t k, int member) {
                const Analysis::Task& task = plan.subtrees[begin + k];
                for (int s = task.begin; s < task.end; ++s) factor_supernode(s, scratches[member], 0);
            });
            interrupt.after_work(work);
        }
        for (const Analysis::Task& task : plan.top) {
            factor_supernode(task.begin, scratches[0], task.work);
            interrupt.after_work(task.work);
        }
    }

    // With M + diag(shifts), or its transpose. `x` may be `b`.
    void solve(const double* b, double* x, bool transposed = false) {
        const Triangles triangles{lower.data(), diagonal_panels(), inverses.data(), ordered_factors.data()};
        assembly.with_order([&](auto order) { substitution.solve(triangles, order, b, x, transposed); });
    }

    // Of a symmetric matrix, also the number of its negative eigenvalues (Sylvester).
    int negative_pivots() const {
        return std::count_if(inverses.begin(), inverses.end(), [](double inverse) { return inverse < 0; });
    }

private:
    struct Scratch {
        std::vector<int> local, places;  // of rows in the target panel: by row, and for one slab
        std::vector<double> weighted, product;
    };
    const Analysis& plan;
    const Assembly& assembly;
    const Blas blas;
    Substitution substitution;
    LaterEntries overwritten;
    FactorInput input{};
    bool is_symmetric = true;
    int threads = 1;
    Buffer<double> lower, upper;  // panels of L, and of U'; both have a unit diagonal
    Buffer<double> pivots, inverses, ordered_factors;
    std::vector<Scratch> scratches;

    void allocate() {
        lower.resize(plan.entries);
        if (!is_symmetric) upper.resize(plan.entries);
        for (auto* buffer : {&pivots, &inverses, &ordered_factors}) buffer->resize(plan.n);
        int widest = 1;
        if (int(scratches.size()) < threads)
            for (const Supernode& node : plan.supernodes) widest = std::max(widest, node.width);
        while (int(scratches.size()) < threads)
            scratches.push_back({std::vector<int>(plan.n), std::vector<int>(supernodal::SLAB),
                                 std::vector<double>(widest * widest),
                                 std::vector<double>(supernodal::SLAB * widest)});
    }

    // body(own, other) for the panels of L and U' in turn: each is updated in the same way from the other.
    template <class Body>
    void for_halves(Body body) {
        body(lower.data(), is_symmetric ? lower.data() : upper.data());
        if (!is_symmetric) body(upper.data(), lower.data());
    }

    // The pivots are read from these panels.
    double* diagonal_panels() { return is_symmetric ? lower.data() : upper.data(); }

    void load() {
        const size_t kept = input.is_repeat ? plan.leaf_entries() : 0;
        for_halves([&](double* panels, const double*) {
            for_blocks(plan.entries - kept, threads, [&](size_t begin, size_t end) {
                std::fill(panels + kept + begin, panels + kept + end, 0.0);
            });
        });
        double *below = lower.data(), *others = diagonal_panels();
        const auto store = [=](bool is_below, unsigned offset, double value) {
            (is_below ? below : others)[offset] = value;
        };
        if (input.is_repeat) return overwritten.spread(assembly, input.matrix, input.row_factors, store);
        overwritten.forget();
        for (int k = 0; k < plan.n; ++k)
            ordered_factors[k] = is_symmetric ? input.row_factors[assembly.unknown_at(k)] : 1;
        assembly.spread(input.matrix, input.row_factors, threads, store);
    }

    // `shared_work` is given where the threads are free to share this one supernode.
    void factor_supernode(int s, Scratch& scratch, double shared_work) {
        const Supernode& node = plan.supernodes[s];
        const Update* begin = plan.updates.data() + plan.update_starts[s];
        const Update* end = plan.updates.data() + plan.update_starts[s + 1];
        if (node.width == 1 && is_symmetric && !schur) return factor_column(node, begin, end, scratch);
        if (begin < end) {
            const int* structure = plan.structure_of(node);
            for (int k = 0; k < node.width; ++k) scratch.local[node.first + k] = k;
            for (int k = 0; k < node.rows_below; ++k) scratch.local[structure[k]] = node.width + k;
        }
        if (const int first_held = plan.n - plan.held_back; schur && node.first >= first_held) {
            const Update* middle = std::partition_point(
                begin, end, [&](const Update& u) { return plan.supernodes[u.source].first < first_held; });
            apply_updates(node, begin, middle, scratch, shared_work);
            copy_to_schur(node, node.first - first_held);
            begin = middle;
        }
        apply_updates(node, begin, end, scratch, shared_work);
        factor_columns(node, 0, node.width, scratch);
    }

    // The same for a single symmetric column, of which networks have many.
    void factor_column(const Supernode& node, const Update* begin, const Update* end, Scratch& scratch) {
        const int* structure = plan.structure_of(node);
        int* local = scratch.local.data();
        double* column = &lower[node.values];
        local[node.first] = 0;
        for (int k = 0; k < node.rows_below; ++k) local[structure[k]] = 1 + k;
        for (const Update* update = begin; update < end; ++update) {
            const Supernode& source = plan.supernodes[update->source];
            if (source.width > 1) {
                apply(node, *update, update->begin, source.rows_below, local, scratch);
                continue;
            }
            const int* rows = plan.structure_of(source);
            const double* entries = &lower[source.values] + 1;
            const double weight = entries[update->begin] * pivots[source.first];
            for (int i = update->begin; i < source.rows_below; ++i)
                column[local[rows[i]]] -= entries[i] * weight;
        }
        const double inverse = choose_pivot(node.first, column[0]);
        for (int k = 1; k <= node.rows_below; ++k) column[k] *= inverse;
    }

    void copy_to_schur(const Supernode& node, size_t corner) {
        const size_t size = plan.held_back, height = node.height();
        for (size_t j = 0; j < size_t(node.width); ++j) {
            for (size_t i = j; i < height; ++i) {
                schur[(corner + j) * size + corner + i] = lower[node.values + j * height + i];
                if (!is_symmetric)
                    schur[(corner + i) * size + corner + j] = upper[node.values + j * height + i];
            }
        }
    }

    void apply_updates(const Supernode& node, const Update* begin, const Update* end, Scratch& scratch,
                       double shared_work) {
        const int* local = scratch.local.data();
        // The split does not depend on the number of threads, so neither does the rounding.
        const int shares = (node.height() + supernodal::SLAB - 1) / supernodal::SLAB;
        if (shares < 2 || shared_work < shares * (supernodal::LEAST_SLAB_WORK +
                                                  supernodal::SLAB_WORK_AN_UPDATE * (end - begin))) {
            for (const Update* update = begin; update < end; ++update) {
                const Supernode& source = plan.supernodes[update->source];
                apply(node, *update, update->begin, source.rows_below, local, scratch);
            }
            return;
        }
        for_tasks_of_members(shares, threads, [&](int share, int member) {
            const int low = size_t(node.height()) * share / shares;
            const int high = size_t(node.height()) * (share + 1) / shares;
            for (const Update* update = begin; update < end; ++update) {
                const Supernode& source = plan.supernodes[update->source];
                const int* rows = plan.structure_of(source);
                const auto first_from = [&](int place) {
                    const auto is_before = [&](int row) { return local[row] < place; };
                    return std::partition_point(rows + update->begin, rows + source.rows_below, is_before) -
                           rows;
                };
                apply(node, *update, first_from(low), first_from(high), local, scratches[member]);
            }
        });
    }

    // Subtracts the source's part from the target, in the source's row structure rows from `low` to `high`.
    void apply(const Supernode& target, const Update& update, int low, int high, const int* local,
               Scratch& scratch) {
        const Supernode& source = plan.supernodes[update.source];
        const int* rows = plan.structure_of(source);
        const size_t height = target.height(), step = source.height();
        const double* d = &pivots[source.first];
        assert(source.first < target.first && rows[update.begin] >= target.first &&
               rows[update.begin + update.count - 1] < target.first + target.width);
        if (source.width == 1 && d[0] == 0) return;
        for_halves([&](double* own, const double* other) {
            const double *left = own + source.values + source.width,
                         *right = other + source.values + source.width;
            double* panel = own + target.values;
            if (source.width == 1) {
                for (int j = update.begin; j < update.begin + update.count; ++j) {
                    double* column = panel + (rows[j] - target.first) * height;
                    const double weight = right[j] * d[0];
                    for (int i = std::max(j, low); i < high; ++i) column[local[rows[i]]] -= left[i] * weight;
                }
                return;
            }
            const auto in_loops = [&](auto width) {
                double weights[supernodal::WIDEST];
                for (int j = update.begin; j < update.begin + update.count; ++j) {
                    double* __restrict column = panel + (rows[j] - target.first) * height;
                    for (int k = 0; k < width; ++k) weights[k] = right[j + k * step] * d[k];
                    for (int i = std::max(j, low); i < high; ++i) {
                        double sum = left[i] * weights[0];
                        for (int k = 1; k < width; ++k) sum += left[i + k * step] * weights[k];
                        column[local[rows[i]]] -= sum;
                    }
                }
            };
            if (size_t(high - low) * update.count * source.width < supernodal::SMALLEST_PRODUCT) {
                if (!with_narrow_width(source.width, in_loops)) in_loops(source.width);
                return;
            }
            weigh(right + update.begin, step, d, update.count, source.width, scratch);
            for (int from = low; from < high; from += supernodal::SLAB)
                apply_slab(target, update, from, std::min(supernodal::SLAB, high - from), left, panel, local,
                           scratch);
        });
    }

    static void weigh(const double* block, size_t step, const double* d, int count, int width,
                      Scratch& scratch) {
        for (int k = 0; k < width; ++k)
            for (int j = 0; j < count; ++j) scratch.weighted[k * count + j] = block[j + k * step] * d[k];
    }

    void apply_slab(const Supernode& target, const Update& update, int from, int size, const double* left,
                    double* panel, const int* local, Scratch& scratch) const {
        const Supernode& source = plan.supernodes[update.source];
        const int *rows = plan.structure_of(source) + from,
                  *columns = plan.structure_of(source) + update.begin;
        const size_t height = target.height();
        const bool is_block = local[rows[size - 1]] - local[rows[0]] == size - 1 &&
                              columns[update.count - 1] - columns[0] == update.count - 1;
        double* corner = panel + (columns[0] - target.first) * height + local[rows[0]];
        blas.subtract_product(size, update.count, source.width, left + from, source.height(),
                              scratch.weighted.data(), is_block, is_block ? corner : scratch.product.data(),
                              is_block ? height : size);
        if (is_block) return;
        int* places = scratch.places.data();
        for (int i = 0; i < size; ++i) places[i] = local[rows[i]];
        for (int j = 0; j < update.count; ++j) {
            double* column = panel + (columns[j] - target.first) * height;
            const double* part = &scratch.product[j * size];
            for (int i = std::max(update.begin + j - from, 0); i < size; ++i) column[places[i]] += part[i];
        }
    }

    // Factors the panel's columns from `begin` to `end`, by halves so that most work is in products.
    void factor_columns(const Supernode& node, int begin, int end, Scratch& scratch) {
        const size_t height = node.height();
        const double* d = &pivots[node.first];
        if (end - begin > supernodal::NARROW_PANEL) {
            const int middle = (begin + end) / 2;
            const size_t corner = node.values + begin * height + middle;
            factor_columns(node, begin, middle, scratch);
            for_halves([&](double* own, const double* other) {
                weigh(other + corner, height, d + begin, end - middle, middle - begin, scratch);
                blas.subtract_product(height - middle, end - middle, middle - begin, own + corner, height,
                                      scratch.weighted.data(), 1,
                                      own + node.values + middle * height + middle, height);
            });
            return factor_columns(node, middle, end, scratch);
        }
        for (int j = begin; j < end; ++j) {
            for_halves([&](double* own, const double* other) {
                double* __restrict column = own + node.values + j * height;
                for (int k = begin; k < j; ++k) {
                    const double* earlier = own + node.values + k * height;
                    const double weight = other[node.values + k * height + j] * d[k];
                    for (size_t i = j; i < height; ++i) column[i] -= earlier[i] * weight;
                }
            });
            const double inverse =
                choose_pivot(node.first + j, diagonal_panels()[node.values + j * height + j]);
            for_halves([&](double* own, const double*) {
                double* column = own + node.values + j * height;
                for (size_t i = j + 1; i < height; ++i) column[i] *= inverse;
            });
        }
    }

    [[gnu::always_inline]] double choose_pivot(int k, double reduced) {
        const int unknown = assembly.unknown_at(k);
        const double factor = ordered_factors[k];
        const bool is_removed = input.shifts[unknown] == HUGE_VAL;
        const double floor = factor * input.floors[unknown];
        double pivot = reduced + factor * input.shifts[unknown];
        pivot = std::abs(pivot) < std::abs(floor) ? floor : pivot;
        if (k >= plan.short_columns) pivots[k] = is_removed ? 0 : pivot;
        return inverses[k] = is_removed ? 0 : 1 / pivot;
    }
};

}  // namespace ncp
