// The factors of factors.hpp with 24 digits in place of 16, for a matrix that defeats those.
//
// Without pivoting, rounding grows as the regularisation falls, and a badly conditioned problem can find
// no amount that serves. Eight more digits settle that in the same order and pattern, at several times the
// cost. Pivoting would cost far more, in fill.
#pragma once
#include <cstdint>
#include <cstring>

#include "factors.hpp"

namespace ncp {

// The number head + tail. After `normalised` the head has 26 bits, so that two multiply exactly.
struct HeadAndTail {
    double head, tail;

    double value() const { return head + tail; }

    HeadAndTail normalised() const {
        double top = value();
        uint64_t bits;
        std::memcpy(&bits, &top, sizeof top);
        bits &= ~uint64_t(0) << 27;
        std::memcpy(&top, &bits, sizeof top);
        return {top, (head - top) + tail};
    }

    void add(double term) {
        const double sum = head + term, added = sum - head;
        tail += (head - (sum - added)) + (term - added);
        head = sum;
    }

    // Both factors are normalised, here and below.
    void subtract_product(const HeadAndTail& a, const HeadAndTail& b) {
        add(-a.head * b.head);
        tail -= a.head * b.tail + a.tail * b.value();
    }

    HeadAndTail times(const HeadAndTail& other) const {
        return HeadAndTail{head * other.head, head * other.tail + tail * other.value()}.normalised();
    }

    HeadAndTail inverse() const {
        const double rough = 1 / value();
        HeadAndTail result = HeadAndTail{rough, 0}.normalised(), error{1, 0};
        error.subtract_product(result, *this);
        result.tail += rough * error.value();
        return result;
    }
};

class ExtendedFactors {
public:
    ExtendedFactors(const Analysis& plan, const Assembly& assembly)
        : plan(plan),
          assembly(assembly),
          pivots(plan.n),
          inverses(plan.n),
          ordered(plan.n),
          row_factors(plan.n),
          local(plan.n) {}

    void factor(const FactorInput& input, Interrupt& interrupt) {
        is_symmetric = input.row_factors != nullptr;
        lower.assign(plan.entries, HeadAndTail{0, 0});
        if (!is_symmetric) upper.assign(plan.entries, HeadAndTail{0, 0});
        for (int k = 0; k < plan.n; ++k)
            row_factors[k] = is_symmetric ? input.row_factors[assembly.unknown_at(k)] : 1;
        assembly.spread(input.matrix, input.row_factors, 1,
                        [&](bool is_below, unsigned offset, double value) {
                            (is_below ? lower : diagonal_panels())[offset].head = value;
                        });
        eliminate_short_columns(input);
        for (size_t s = plan.short_columns; s < plan.supernodes.size(); ++s) {
            const Supernode& node = plan.supernodes[s];
            for (int k = 0; k < node.height(); ++k) local[row_of(node, k)] = k;
            for (size_t u = plan.update_starts[s]; u < plan.update_starts[s + 1]; ++u) {
                const Update& update = plan.updates[u];
                const Supernode& source = plan.supernodes[update.source];
                const int begin = source.width + update.begin;
                for (int k = 0; k < source.width; ++k) apply(source, k, begin, begin + update.count, node);
                interrupt.after_work(50.0 * source.width * update.count * source.rows_below);
            }
            for (int k = 0; k < node.width; ++k) {
                eliminate(node, k, input);
                apply(node, k, k + 1, node.width, node);
            }
        }
    }

    void solve(const double* b, double* x) {
        for (int k = 0; k < plan.n; ++k) ordered[k] = {b[assembly.unknown_at(k)] * row_factors[k], 0};
        for (const Supernode& node : plan.supernodes) {
            for (int k = 0; k < node.width; ++k) {
                const HeadAndTail own = ordered[node.first + k].normalised(),
                                  *column = column_of(lower, node, k);
                for (int i = k + 1; i < node.height(); ++i)
                    ordered[row_of(node, i)].subtract_product(column[i], own);
                ordered[node.first + k] = own.times(inverses[node.first + k]);
            }
        }
        for (auto node = plan.supernodes.rbegin(); node != plan.supernodes.rend(); ++node) {
            for (int k = node->width - 1; k >= 0; --k) {
                const HeadAndTail* column = column_of(diagonal_panels(), *node, k);
                HeadAndTail own = ordered[node->first + k];
                for (int i = k + 1; i < node->height(); ++i)
                    own.subtract_product(column[i], ordered[row_of(*node, i)]);
                ordered[node->first + k] = own.normalised();
            }
        }
        for (int k = 0; k < plan.n; ++k) x[assembly.unknown_at(k)] = ordered[k].value();
    }

private:
    const Analysis& plan;
    const Assembly& assembly;
    bool is_symmetric = true;
    Buffer<HeadAndTail> lower, upper, pivots, inverses, ordered;
    Buffer<double> row_factors;
    Buffer<int> local;

    int row_of(const Supernode& node, int k) const {
        return k < node.width ? node.first + k : plan.structure_of(node)[k - node.width];
    }

    static HeadAndTail* column_of(Buffer<HeadAndTail>& panels, const Supernode& node, int k) {
        return &panels[node.values + size_t(k) * node.height()];
    }

    template <class Body>
    void for_halves(Body body) {
        body(lower, is_symmetric ? lower : upper);
        if (!is_symmetric) body(upper, lower);
    }

    Buffer<HeadAndTail>& diagonal_panels() { return is_symmetric ? lower : upper; }

    void eliminate_short_columns(const FactorInput& input) {
        UpdateTargets targets(plan);
        HeadAndTail weights[2][supernodal::LONGEST_SHORT_COLUMN];
        for (int s = 0; s < plan.short_columns; ++s) {
            const Supernode& node = plan.supernodes[s];
            const size_t at = node.values + 1;
            eliminate(node, 0, input);
            for (int j = 0; j < node.rows_below; ++j) {
                weights[0][j] = diagonal_panels()[at + j].times(pivots[s]);
                if (!is_symmetric) weights[1][j] = lower[at + j].times(pivots[s]);
            }
            const auto subtract = [&](int i, int j, unsigned offset) {
                lower[offset].subtract_product(lower[at + i], weights[0][j]);
                if (!is_symmetric) upper[offset].subtract_product(upper[at + i], weights[1][j]);
            };
            targets.for_next(plan.structure_of(node), node.rows_below, subtract, [](unsigned) {});
        }
    }

    // Column k of the source updates the target's columns, which are its rows from `begin` to `end`.
    void apply(const Supernode& source, int k, int begin, int end, const Supernode& target) {
        const HeadAndTail pivot = pivots[source.first + k];
        if (pivot.head == 0) return;
        for_halves([&](Buffer<HeadAndTail>& own, Buffer<HeadAndTail>& other) {
            const HeadAndTail* left = column_of(own, source, k);
            for (int j = begin; j < end; ++j) {
                const HeadAndTail weight = column_of(other, source, k)[j].times(pivot);
                HeadAndTail* column = column_of(own, target, row_of(source, j) - target.first);
                for (int i = j; i < source.height(); ++i)
                    column[local[row_of(source, i)]].subtract_product(left[i], weight);
            }
        });
    }

    void eliminate(const Supernode& node, int k, const FactorInput& input) {
        const int place = node.first + k, unknown = assembly.unknown_at(place);
        HeadAndTail pivot = column_of(diagonal_panels(), node, k)[k];
        if (input.shifts[unknown] == HUGE_VAL) {
            pivots[place] = inverses[place] = {0, 0};
        } else {
            const double floor = row_factors[place] * input.floors[unknown];
            pivot.add(row_factors[place] * input.shifts[unknown]);
            pivots[place] =
                (std::abs(pivot.value()) < std::abs(floor) ? HeadAndTail{floor, 0} : pivot).normalised();
            inverses[place] = pivots[place].inverse();
        }
        for_halves([&](Buffer<HeadAndTail>& own, Buffer<HeadAndTail>&) {
            HeadAndTail* column = column_of(own, node, k);
            for (int i = k + 1; i < node.height(); ++i)
                column[i] = column[i].normalised().times(inverses[place]);
        });
    }
};

}  // namespace ncp
