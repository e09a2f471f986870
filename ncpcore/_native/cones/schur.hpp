// What an eliminated semidefinite cone leaves on its neighbours: S_ab = <Q'A_aQ, weights * Q'B_bQ>, where the
// matrices A_a and B_b are a neighbour's row and column of M.
#pragma once
#include "common/interrupt.hpp"
#include "layout.hpp"

namespace ncp {

class SchurComplement {
public:
    std::vector<double> values;  // by columns

    SchurComplement(const ConeLayout::Part& part, const JordanFrame& frame, Dense& dense)
        : frame(frame),
          dense(dense),
          order(frame.rank),
          count(part.neighbours.size()),
          first(frame.size),
          second(frame.size) {
        frame.list_pairs(first.data(), second.data());
        rows = lines_of(part.rows);
        columns = lines_of(part.columns);
        const double area = double(order) * order;
        gram_cost = 0.5 * area * count * (count + 100.0);
        for (const Line& line : columns) {
            const double touched = line.touched.size();
            gram_cost += 1.5 * area * touched;
            kronecker_cost += std::min(LOOP_COST * touched * part.rows.entries, 2 * area * touched);
            kronecker_cost += LOOP_COST * part.rows.entries;
        }
    }

    // In operations of a matrix product.
    double gram_cost, kronecker_cost = 0;

    // From the neighbours' matrices in the frame, a few of its columns at a time. With `is_symmetric` the
    // rows are taken to equal the columns. The result is then semidefinite whatever the rounding.
    void form_by_gram(const double* entries, const double* weights, bool is_symmetric, Interrupt& interrupt) {
        constexpr double SLAB_ENTRIES = 1e6;
        const double most = std::max(SLAB_ENTRIES / count, 4.0 * order);
        values.assign(size_t(count) * count, 0.0);
        transpose_into(frame.vectors(), by_rows);
        for (int begin = 0, end; begin < order; begin = end) {
            for (end = begin + 1; end < order && triangle(end + 1) - triangle(begin) <= most;) ++end;
            const int height = triangle(end) - triangle(begin);
            roots.resize(height);
            for (int k = 0, at = triangle(begin); k < height; ++k, ++at)
                roots[k] = std::sqrt(weights[at]) * (first[at] == second[at] ? 1 : M_SQRT2);
            fill_slab(columns, entries, begin, end, right);
            if (is_symmetric) {
                dense.add_gram(count, height, right.data(), values.data());
            } else {
                fill_slab(rows, entries, begin, end, left);
                dense.multiply('T', 'N', count, count, height, left.data(), height, right.data(), height, 1,
                               values.data());
            }
            interrupt.after_work(gram_cost * height / frame.size);
        }
        for (size_t b = 0; b < size_t(count) && is_symmetric; ++b)
            for (size_t a = 0; a < b; ++a) values[a * count + b] = values[b * count + a];
    }

    // Where the weight of (i, j) is 1 / (scaling[i] scaling[j]), S_ab = <A_a, W B_b W> for one matrix W.
    // Sparse neighbours then cost only their entries (Fujisawa, Kojima and Nakata).
    void form_by_kronecker(const double* entries, const double* scaling, bool is_symmetric,
                           Interrupt& interrupt) {
        const size_t area = size_t(order) * order;
        double* weighted = dense.scratch(0, area);
        for (size_t k = 0; k < area; ++k) weighted[k] = frame.vectors()[k] / scaling[k / order];
        by_rows.resize(area);
        dense.multiply_squares<'N', 'T'>(order, weighted, frame.vectors(), by_rows.data());
        values.resize(size_t(count) * count);
        const std::vector<Line>& partners = is_symmetric ? columns : rows;
        size_t wanted = 0;
        for (const Line& line : partners) wanted += line.terms.size();
        for (int b = 0; b < count; ++b) {
            const int touched = columns[b].touched.size();
            const auto [gathered, product] = factors_of(columns[b], entries, 0, order);
            const bool is_whole = touched && LOOP_COST * wanted > 2.0 * area;
            double* whole = dense.scratch(2, area);
            if (is_whole)
                dense.multiply('N', 'T', order, order, touched, gathered, order, product, order, 0, whole);
            for (int a = 0; a < (is_symmetric ? b + 1 : count); ++a) {
                double sum = 0;
                for (const Term& term : partners[a].terms) {
                    const size_t i = first[term.coordinate], j = second[term.coordinate];
                    double value = is_whole ? whole[j * order + i] : 0;
                    for (size_t t = 0; t < size_t(touched) && !is_whole; ++t)
                        value += gathered[t * order + i] * product[t * order + j];
                    sum += entries[term.source] * value * (i == j ? 1 : M_SQRT2);
                }
                values[size_t(b) * count + a] = sum;
                if (is_symmetric) values[size_t(a) * count + b] = sum;
            }
            interrupt.after_work(kronecker_cost / count);
        }
    }

private:
    // An operation in a scalar loop, against one in a matrix product.
    static constexpr double LOOP_COST = 20;
    struct Term {
        int coordinate, source;
        int row, column;  // among the touched ones
    };
    // A sparse symmetric matrix, with the rows that hold its entries.
    struct Line {
        std::vector<int> touched;
        std::vector<Term> terms;
    };
    const JordanFrame& frame;
    Dense& dense;
    int order, count;
    std::vector<int> first, second;
    std::vector<Line> rows, columns;
    std::vector<double> by_rows, roots;  // the former holds Q' or W
    Buffer<double> left, right;

    static int triangle(int columns) { return columns * (columns + 1) / 2; }

    std::vector<Line> lines_of(const Coupling& coupling) const {
        std::vector<Line> lines(count);
        std::vector<int> local(order, -1);
        for (int a = 0; a < count; ++a) {
            Line& line = lines[a];
            const auto place = [&](int i) {
                if (local[i] < 0) {
                    local[i] = line.touched.size();
                    line.touched.push_back(i);
                }
                return local[i];
            };
            line.terms.reserve(coupling.lines[a].size());
            for (const auto [coordinate, source] : coupling.lines[a])
                line.terms.push_back(
                    {coordinate, source, place(first[coordinate]), place(second[coordinate])});
            for (int i : line.touched) local[i] = -1;
        }
        return lines;
    }

    void transpose_into(const double* matrix, std::vector<double>& result) const {
        result.resize(size_t(order) * order);
        for (size_t j = 0; j < size_t(order); ++j)
            for (size_t i = 0; i < size_t(order); ++i) result[i * order + j] = matrix[j * order + i];
    }

    // With Y the matrix in `by_rows`: G and P, a column for each touched row, such that G P' is the part of
    // Y A Y' with the rows before `end` and the columns from `begin` to `end`.
    std::pair<double*, double*> factors_of(const Line& line, const double* entries, int begin, int end) {
        const size_t touched = line.touched.size(), width = end - begin;
        double *gathered = dense.scratch(0, touched * end), *product = dense.scratch(1, touched * width);
        for (size_t t = 0; t < touched; ++t)
            std::copy_n(&by_rows[size_t(line.touched[t]) * order], end, gathered + t * end);
        const bool is_dense = touched > 4 && 8 * line.terms.size() > touched * touched;
        double* matrix = is_dense ? dense.scratch(3, touched * touched) : product;
        std::fill_n(matrix, touched * (is_dense ? touched : width), 0.0);
        const auto add = [&](size_t row, size_t column, double value) {
            if (is_dense) {
                matrix[column * touched + row] = value;
                return;
            }
            const double* source = gathered + row * end + begin;
            double* __restrict target = product + column * width;
            for (size_t k = 0; k < width; ++k) target[k] += value * source[k];
        };
        for (const Term& term : line.terms) {
            const bool is_diagonal = term.row == term.column;
            const double value = entries[term.source] * (is_diagonal ? 1 : M_SQRT1_2);
            add(term.row, term.column, value);
            if (!is_diagonal) add(term.column, term.row, value);
        }
        if (is_dense)
            dense.multiply('N', 'N', width, touched, touched, gathered + begin, end, matrix, touched, 0,
                           product);
        return {gathered, product};
    }

    void fill_slab(const std::vector<Line>& lines, const double* entries, int begin, int end,
                   Buffer<double>& slab) {
        const int width = end - begin;
        slab.resize(roots.size() * count);
        double *out = slab.data(), *block = dense.scratch(2, size_t(end) * width);
        for (const Line& line : lines) {
            const auto [gathered, product] = factors_of(line, entries, begin, end);
            if (line.touched.empty()) {
                std::fill_n(block, size_t(end) * width, 0.0);
            } else {
                dense.multiply('N', 'T', end, width, line.touched.size(), gathered, end, product, width, 0,
                               block);
            }
            const double* root = roots.data();
            for (int j = begin; j < end; ++j) {
                const double* column = block + size_t(j - begin) * end;
                for (int i = 0; i <= j; ++i) out[i] = root[i] * column[i];
                out += j + 1;
                root += j + 1;
            }
        }
    }
};

}  // namespace ncp
