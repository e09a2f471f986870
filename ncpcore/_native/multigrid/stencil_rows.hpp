// Runs of rows with one stencil, as on a regular mesh with constant coefficients.
//
// A run needs neither its indices nor its values from memory, and its sums go through vector registers.
#pragma once
#include <cstdint>

#include "csr.hpp"

namespace ncp {

class StencilRows {
public:
    static constexpr int SHORTEST = Repeats::SHORTEST, LONGEST = Repeats::LONGEST;

    // Whether each row of a run has a diagonal entry of its own, as where a diffusion meets a reaction.
    bool has_own_diagonals = false;

    bool exist() const { return !repeats.empty(); }

    void find(const Csr& a, const int* diagonal, int threads, bool allows_own_diagonals) {
        has_own_diagonals = allows_own_diagonals && gains_by_own_diagonals(a, diagonal);
        repeats.resize(sampled_share(a, diagonal, has_own_diagonals) > 0.25 ? a.rows + 1 : 0);
        if (repeats.empty()) return;
        for_blocks(a.rows, threads, [&](int begin, int end) {
            for (int i = begin; i < end; ++i)
                repeats[i] = repeats_previous(a, diagonal, i, has_own_diagonals);
        });
        repeats.back() = false;
    }

    static bool gains_by_own_diagonals(const Csr& a, const int* diagonal) {
        return sampled_share(a, diagonal, true) > sampled_share(a, diagonal, false) + 0.05;
    }

    // After these rows have changed.
    void update(const Csr& a, const int* diagonal, const std::vector<int>& rows) {
        if (repeats.empty()) return;
        for (int i : rows)
            for (int k = i; k <= std::min(i + 1, a.rows - 1); ++k)
                repeats[k] = repeats_previous(a, diagonal, k, has_own_diagonals);
    }

    // run(first row, count) or single(row) for all rows, upwards or downwards.
    template <int direction, class Single, class Run>
    void visit(int begin, int end, Single single, Run run) const {
        const bool is_plain = repeats.empty();
        for (int i = direction > 0 ? begin : end - 1, left = end - begin, count; left > 0; left -= count) {
            count = is_plain ? left : length<direction>(i, std::min(left, LONGEST));
            if (is_plain || count < SHORTEST) {
                for (int k = 0; k < count; ++k) single(i + direction * k);
            } else {
                run(direction > 0 ? i : i + 1 - count, count);
            }
            i += direction * count;
        }
    }

    // The rows that repeat the one before last, and have only flagged columns.
    Flags surrounded(const Csr& a, const Flags& flags, int threads) const {
        Flags result(a.rows, 0);
        const auto run = [&](int first, int count) {
            unsigned char* out = &result[first];
            out[0] = first > 0 && repeats[first] && repeats[first - 1];
            out[1] = repeats[first];
            std::fill(out + 2, out + count, 1);
            for (int k = a.start[first]; k < a.start[first + 1]; ++k) {
                const unsigned char* column = &flags[a.index[k]];
                for (int m = 0; m < count; ++m) out[m] &= column[m];
            }
        };
        for_blocks(a.rows, threads, [&](int begin, int end) { visit<1>(begin, end, [](int) {}, run); });
        return result;
    }

private:
    Flags repeats;  // empty where too few rows do

    static double sampled_share(const Csr& a, const int* diagonal, bool skips_diagonal) {
        constexpr int SAMPLES = 200;
        int found = 0;
        for (int k = 0; k < SAMPLES; ++k)
            found += repeats_previous(a, diagonal, int64_t(a.rows) * k / SAMPLES * 0.99, skips_diagonal);
        return double(found) / SAMPLES;
    }

    static bool repeats_previous(const Csr& a, const int* diagonal, int i, bool skips_diagonal) {
        if (i == 0) return false;
        const int begin = a.start[i], size = a.start[i + 1] - begin;
        if (begin - a.start[i - 1] != size || diagonal[i] - diagonal[i - 1] != size) return false;
        for (int k = begin; k < begin + size; ++k) {
            if (a.index[k] != a.index[k - size] + 1) return false;
            if (a.value[k] != a.value[k - size] && !(skips_diagonal && k == diagonal[i])) return false;
        }
        return true;
    }

    template <int direction>
    int length(int i, int most) const {
        constexpr uint64_t ALL_SET = 0x0101010101010101;
        const unsigned char* flags = repeats.data() + i + (direction > 0);
        int count = 0;
        for (uint64_t word; count + 8 < most; count += 8) {
            std::memcpy(&word, direction > 0 ? flags + count : flags - count - 7, 8);
            if (word != ALL_SET) break;
        }
        while (count + 1 < most && flags[direction * count]) ++count;
        return count + 1;
    }
};

// A run's terms, gathered a few at a time so that each sum is stored seldom.
template <int STRIDE = 1>
class StencilSum {
public:
    StencilSum(int count, double* out) : count(count), out(out) {}

    // Row m of the run gets weight * source[STRIDE * m].
    void add(double weight, const double* source) {
        weights[terms] = weight;
        sources[terms] = source;
        if (++terms == GROUP) flush<GROUP>();
    }

    void finish() {
        if (terms == 0 && is_first) std::fill_n(out, count, 0.0);
        if (terms == 1) flush<1>();
        if (terms == 2) flush<2>();
        if (terms == 3) flush<3>();
        if (terms == 4) flush<4>();
    }

private:
    static constexpr int GROUP = 5;
    int count, terms = 0;
    double* out;
    bool is_first = true;
    double weights[GROUP];
    const double* sources[GROUP];

    template <int size>
    void flush() {
        is_first ? store<size, true>() : store<size, false>();
        is_first = false;
        terms = 0;
    }

    template <int size, bool overwrites>
    void store() {
        double own[size];
        std::copy_n(weights, size, own);
#pragma omp simd
        for (int m = 0; m < count; ++m) {
            double sum = own[0] * sources[0][STRIDE * m];
            if (!overwrites) sum += out[m];
            for (int k = 1; k < size; ++k) sum += own[k] * sources[k][STRIDE * m];
            out[m] = sum;
        }
    }
};

}  // namespace ncp
