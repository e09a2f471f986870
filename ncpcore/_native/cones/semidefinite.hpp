// The cone of positive semidefinite matrices, as upper triangles by columns with the entries off the
// diagonal times sqrt(2). A frame is a basis of eigenvectors.
#pragma once
#include "jordan_frame.hpp"

namespace ncp {

class SemidefiniteFrame final : public JordanFrame {
public:
    SemidefiniteFrame(int size, Dense& dense)
        : JordanFrame(size, int(std::sqrt(2.0 * size))),
          dense(dense),
          area(size_t(rank) * rank),
          basis(area),
          lambda_basis(area) {
        assert(rank * (rank + 1) / 2 == size);
    }

    void list_pairs(int* first, int* second) const override {
        for (int j = 0; j < rank; ++j) {
            for (int i = 0; i <= j; ++i) {
                *first++ = i;
                *second++ = j;
            }
        }
    }

    LargeForm large_form() const override { return LargeForm::CONGRUENCE; }
    const double* vectors() const override { return basis.data(); }

    bool decompose(const double* z, double* values) override {
        unpack(z, basis.data());
        return dense.eigen(rank, basis.data(), values);
    }

    void enter(double* v) const override { turn<'T', 'N'>(basis.data(), v); }
    void leave(double* v) const override { turn<'N', 'T'>(basis.data(), v); }

    // With X = L L' and L'SL = V C^2 V', the matrix R = L V C^(-1/2) takes both X and S to the diagonal C.
    // Its singular value decomposition gives the two frames.
    bool scale(const double* x, const double* s, double* scaling, double* lambda) override {
        // Beyond this spread of the eigenvalues of R R', forming it would lose the small ones.
        constexpr double WIDEST = 1e10;
        double *lower = square(0), *vectors = square(1), *root = square(2);
        unpack(x, lower);
        if (!dense.cholesky(rank, lower)) return false;
        unpack(s, vectors);
        dense.multiply_squares<'N', 'N'>(rank, vectors, lower, root);
        dense.multiply_squares<'T', 'N'>(rank, lower, root, vectors);
        if (!dense.eigen(rank, vectors, lambda)) return false;
        for (int j = 0; j < rank; ++j) {
            if (!(lambda[j] > 0)) return false;
            lambda[j] = std::sqrt(lambda[j]);
            const double factor = 1 / std::sqrt(lambda[j]);
            for (int i = 0; i < rank; ++i) vectors[size_t(j) * rank + i] *= factor;
        }
        dense.multiply_squares<'N', 'N'>(rank, lower, vectors, root);
        if (!is_wide) {
            dense.multiply_squares<'N', 'T'>(rank, root, root, basis.data());
            if (!dense.eigen(rank, basis.data(), scaling)) return false;
            const auto [least, most] = std::minmax_element(scaling, scaling + rank);
            is_wide = !(*most < WIDEST * *least);
        }
        if (is_wide) {
            std::copy_n(root, area, basis.data());
            if (!dense.singular_vectors(rank, basis.data())) return false;
        }
        dense.multiply_squares<'T', 'N'>(rank, root, basis.data(), lambda_basis.data());
        for (int j = 0; j < rank; ++j) {
            double *column = &lambda_basis[size_t(j) * rank], sum = 0;
            for (int i = 0; i < rank; ++i) sum += column[i] * column[i];
            if (!(sum > 0)) return false;
            scaling[j] = 1 / sum;
            const double factor = std::sqrt(scaling[j]);
            for (int i = 0; i < rank; ++i) column[i] *= factor;
        }
        return true;
    }

    void enter_lambda_frame(double* v) const override { turn<'N', 'T'>(lambda_basis.data(), v); }
    void leave_lambda_frame(double* v) const override { turn<'T', 'N'>(lambda_basis.data(), v); }

    void product(const double* a, const double* b, double* out) const override {
        unpack(a, square(0));
        unpack(b, square(1));
        dense.multiply_squares<'N', 'N'>(rank, square(0), square(1), square(2));
        pack(square(2), out);
    }

    double least_value(const double* v, double ceiling) const override {
        double *matrix = square(0), *values = square(1);
        // Most cones do not block a step, which a factorisation shows far more cheaply.
        unpack(v, matrix);
        for (size_t k = 0; k < area; k += rank + 1) matrix[k] -= ceiling;
        if (dense.cholesky(rank, matrix)) return ceiling;
        unpack(v, matrix);
        if (!dense.eigen(rank, matrix, values, false)) return -HUGE_VAL;
        return std::min(*std::min_element(values, values + rank), ceiling);
    }

    void map_values(double* v, const std::function<double(double)>& map) const override {
        double *vectors = square(0), *weighted = square(1), *values = square(2);
        unpack(v, vectors);
        if (!dense.eigen(rank, vectors, values)) std::fill_n(values, rank, NAN);
        for (size_t j = 0; j < size_t(rank); ++j) {
            const double value = map(values[j]);
            for (int i = 0; i < rank; ++i) weighted[j * rank + i] = value * vectors[j * rank + i];
        }
        dense.multiply_squares<'N', 'T'>(rank, weighted, vectors, square(2));
        pack(square(2), v);
    }

private:
    Dense& dense;
    size_t area;
    std::vector<double> basis, lambda_basis;
    bool is_wide = false;

    double* square(int which) const { return dense.scratch(which, area); }

    void unpack(const double* v, double* matrix) const {
        for (size_t j = 0; j < size_t(rank); ++j) {
            for (size_t i = 0; i < j; ++i) matrix[j * rank + i] = matrix[i * rank + j] = M_SQRT1_2 * *v++;
            matrix[j * rank + j] = *v++;
        }
    }

    // Takes the symmetric part.
    void pack(const double* matrix, double* v) const {
        for (size_t j = 0; j < size_t(rank); ++j) {
            for (size_t i = 0; i < j; ++i) *v++ = M_SQRT1_2 * (matrix[j * rank + i] + matrix[i * rank + j]);
            *v++ = matrix[j * rank + j];
        }
    }

    // V -> Q'VQ, or with the forms swapped, QVQ'.
    template <char left, char right>
    void turn(const double* q, double* v) const {
        double *matrix = square(0), *half = square(1);
        unpack(v, matrix);
        dense.multiply_squares<'N', right>(rank, matrix, q, half);
        dense.multiply_squares<left, 'N'>(rank, q, half, matrix);
        pack(matrix, v);
    }
};

}  // namespace ncp
