// An owned CSR matrix, and the means to build one row by row on several threads.
#pragma once
#include <atomic>
#include <cassert>
#include <climits>
#include <cstring>

#include "common/parallel.hpp"
#include "common/storage.hpp"

namespace ncp {

template <class Value>
struct CsrOf {
    int rows = 0;
    Buffer<int> start, index;
    Buffer<Value> value;

    int entries() const { return rows ? start[rows] : 0; }
    int row_size(int i) const { return start[i + 1] - start[i]; }

    // The processor's own prefetching falls behind on matrices that do not fit in its caches.
    void prefetch(int i, int direction = 1) const {
        __builtin_prefetch(index.data() + start[i] + 192 * direction);
        __builtin_prefetch(value.data() + start[i] + 192 * direction);
    }
};

using Csr = CsrOf<double>;
// Any interpolation gives an exact Galerkin operator, so its weights need not be precise.
using Transfer = CsrOf<float>;

template <class Value>
double sparse_dot(const int* index, const Value* value, int begin, int end, const double* x) {
    double sum = 0;
    for (int k = begin; k < end; ++k) sum += value[k] * x[index[k]];
    return sum;
}

inline Transfer transposed(const Transfer& a, int columns) {
    Transfer t;
    t.rows = columns;
    t.start.assign(columns + 2, 0);
    t.index.resize(a.entries());
    t.value.resize(a.entries());
    for (int k = 0; k < a.entries(); ++k) ++t.start[a.index[k] + 2];
    for (int j = 0; j < columns; ++j) t.start[j + 2] += t.start[j + 1];
    for (int i = 0; i < a.rows; ++i)
        for (int k = a.start[i]; k < a.start[i + 1]; ++k) {
            const int slot = t.start[a.index[k] + 1]++;
            t.index[slot] = i;
            t.value[slot] = a.value[k];
        }
    t.start.pop_back();
    return t;
}

// A sparse row that is summed term by term. Every use leaves it clean again.
class alignas(64) Accumulator {
public:
    void prepare(int width) {
        if (ptrdiff_t(sums.size()) >= width) return;
        sums.assign(width, 0.0);
        seen.assign(width, Flag::NO);
        list.resize(width + 1);
    }

    template <class Value>
    void add_row(double factor, const int* index, const Value* value, int begin, int end) {
        int n = count;
        for (int k = begin; k < end; ++k) {
            const int j = index[k];
            list[n] = j;
            n += seen[j] == Flag::NO;
            seen[j] = Flag::YES;
            sums[j] += factor * value[k];
        }
        count = n;
    }

    int size() const { return count; }
    double operator[](int j) const { return sums[j]; }

    template <class Visit>
    void drain(Visit visit) {
        for (int k = 0, n = count; k < n; ++k) {
            const int j = list[k];
            visit(j, sums[j]);
            sums[j] = 0;
            seen[j] = Flag::NO;
        }
        count = 0;
    }

private:
    enum class Flag : char { NO, YES };  // unlike char, cannot alias the other arrays
    Buffer<double> sums;
    Buffer<Flag> seen;
    Buffer<int> list;
    int count = 0;
};

using Flags = Buffer<unsigned char>;

// The rows of a matrix that repeat the one `period` before them, further along its columns.
struct Repeats {
    static constexpr int SHORTEST = 6, LONGEST = 512;
    int period = 1;
    Flags flags;  // may be empty

    bool has(int i) const { return !flags.empty() && flags[i]; }

    // run(first row, count) or single(row) for all rows.
    template <class Single, class Run>
    void visit(int begin, int end, Single single, Run run) const {
        for (int i = begin; i < end;) {
            const int count = has(i) ? length(i, std::min(end - i, LONGEST)) : 0;
            if (count < SHORTEST) {
                single(i++);
            } else {
                run(i, count);
                i += count;
            }
        }
    }

private:
    int length(int i, int most) const {
        const auto* other = static_cast<const unsigned char*>(std::memchr(&flags[i], 0, most));
        return other ? other - &flags[i] : most;
    }
};

// Collects the rows of one thread.
template <class Value>
struct RowWriter {
    Buffer<int> index;
    Buffer<Value> value;
    size_t used = 0;

    void make_room(size_t more) {
        if (used + more <= index.size()) return;
        index.resize(2 * (used + more));
        value.resize(index.size());
    }
    void put(int j, double v) {
        index[used] = j;
        value[used++] = v;
    }
    // Earlier entries, one column further on.
    void repeat(int begin, int end) {
        make_room(end - begin);
        for (int k = begin; k < end; ++k) put(index[k] + 1, value[k]);
    }
};

// row(part, i, writer) appends row i, unless that `repeats` another, one column further on. Returns an empty
// matrix if there would be more than `limit` entries.
template <class Value, class Row>
CsrOf<Value> build_rows(int rows, int parts, size_t expected, size_t limit, Row row,
                        const Repeats& repeats = {}) {
    CsrOf<Value> matrix;
    matrix.start.resize(rows + 1);
    std::vector<RowWriter<Value>> writers(parts);
    std::atomic<bool> out_of_memory = false;
    limit = std::min(limit, size_t(INT_MAX));
    const auto first_row = [&](int part) { return int(ptrdiff_t(rows) * part / parts); };
    for_tasks(parts, parts, [&](int part) {
        try {
            RowWriter<Value> writer;
            writer.make_room(expected / (part ? parts : 1) / 2 + 1);
            const int begin = first_row(part), end = first_row(part + 1);
            for (int i = begin; i < end && writer.used <= limit; ++i) {
                matrix.start[i] = writer.used;
                if (const int model = i - repeats.period; repeats.has(i) && model >= begin) {
                    writer.repeat(matrix.start[model], matrix.start[model + 1]);
                } else {
                    row(part, i, writer);
                }
            }
            writers[part] = std::move(writer);
        } catch (const std::bad_alloc&) {
            out_of_memory = true;
        }
    });
    if (out_of_memory) throw std::bad_alloc();
    size_t total = 0;
    for (const auto& writer : writers) total += writer.used;
    if (total > limit) return {};
    matrix.rows = rows;
    matrix.start[rows] = total;
    matrix.index = std::move(writers[0].index);
    matrix.value = std::move(writers[0].value);
    matrix.index.resize(total);
    matrix.value.resize(total);
    for (size_t part = 1, offset = writers[0].used; part < writers.size(); offset += writers[part++].used) {
        for_blocks(writers[part].used, parts, [&](ptrdiff_t begin, ptrdiff_t end) {
            std::copy(&writers[part].index[begin], writers[part].index.data() + end,
                      &matrix.index[offset + begin]);
            std::copy(&writers[part].value[begin], writers[part].value.data() + end,
                      &matrix.value[offset + begin]);
        });
        for (int i = first_row(part), end = first_row(part + 1); i < end; ++i) matrix.start[i] += offset;
    }
    return matrix;
}

}  // namespace ncp
