// Dense matrices by columns: LAPACK and BLAS, or plain loops where a call would cost more than the work.
#pragma once
#include <algorithm>
#include <cmath>
#include <vector>

namespace ncp {

struct DenseRoutines {
    void (*dgemm)(char*, char*, int*, int*, int*, double*, double*, int*, double*, int*, double*, double*,
                  int*);
    void (*dsyrk)(char*, char*, int*, int*, double*, double*, int*, double*, double*, int*);
    void (*dpotrf)(char*, int*, double*, int*, int*);
    void (*dsyevd)(char*, char*, int*, double*, int*, double*, double*, int*, int*, int*, int*);
    void (*dgesdd)(char*, int*, int*, double*, int*, double*, double*, int*, double*, int*, double*, int*,
                   int*, int*);

    template <class... Functions>
    static DenseRoutines of(Functions... functions) {
        return {functions...};
    }
};

// One thread at a time: the scratch is shared.
class Dense {
public:
    explicit Dense(const DenseRoutines& routines) : routines(routines) {}

    // One of a few arrays of at least this size, whose contents last until it is asked for again.
    double* scratch(int which, size_t size) {
        if (scratches[which].size() < size) scratches[which].resize(size);
        return scratches[which].data();
    }

    // c = keep c + a b, which is m x n. A form of 'T' transposes its matrix first.
    void multiply(char a_form, char b_form, int m, int n, int k, const double* a, int a_step, const double* b,
                  int b_step, double keep, double* c) const {
        double one = 1;
        routines.dgemm(&a_form, &b_form, &m, &n, &k, &one, const_cast<double*>(a), &a_step,
                       const_cast<double*>(b), &b_step, &keep, c, &m);
    }

    template <char a_form, char b_form>
    void multiply_squares(int n, const double* a, const double* b, double* c) const {
        if (n == 2) return multiply_tiny<a_form, b_form, 2>(a, b, c);
        if (n == 3) return multiply_tiny<a_form, b_form, 3>(a, b, c);
        if (n == 4) return multiply_tiny<a_form, b_form, 4>(a, b, c);
        multiply(a_form, b_form, n, n, n, a, n, b, n, 0, c);
    }

    // Adds a'a to the upper triangle of c. a is k x n.
    void add_gram(int n, int k, const double* a, double* c) const {
        char upper = 'U', transposed = 'T';
        double one = 1;
        routines.dsyrk(&upper, &transposed, &n, &k, &one, const_cast<double*>(a), &k, &one, c, &n);
    }

    // Overwrites a with its lower Cholesky factor. Returns false unless it is positive definite.
    bool cholesky(int n, double* a) const {
        char lower = 'L';
        int failed = 0;
        if (n > LARGEST_BY_LOOPS) routines.dpotrf(&lower, &n, a, &n, &failed);
        for (size_t j = 0; j < size_t(n) && !failed; ++j) {
            double* column = a + j * n;
            if (n <= LARGEST_BY_LOOPS) {
                for (size_t k = 0; k < j; ++k)
                    for (int i = j; i < n; ++i) column[i] -= a[k * n + i] * a[k * n + j];
                const double inverse = 1 / std::sqrt(column[j]);
                for (int i = j; i < n; ++i) column[i] *= inverse;
            }
            std::fill_n(column, j, 0.0);
            failed = !(column[j] > 0 && column[j] < HUGE_VAL);
        }
        return !failed;
    }

    // Overwrites the symmetric a with its eigenvectors, or with nothing of use if those are not wanted.
    bool eigen(int n, double* a, double* values, bool wants_vectors = true) {
        if (!is_finite(size_t(n) * n, a)) return false;
        if (n <= LARGEST_BY_LOOPS) return jacobi(n, a, values, wants_vectors);
        char job = wants_vectors ? 'V' : 'N', upper = 'U';
        int length = 1 + 70 * n + 2 * n * n, integer_length = 3 + 5 * n, failed = 0;
        integers.resize(integer_length);
        routines.dsyevd(&job, &upper, &n, a, &n, values, scratch(OWN, length), &length, integers.data(),
                        &integer_length, &failed);
        return !failed;
    }

    // Overwrites a with its left singular vectors.
    bool singular_vectors(int n, double* a) {
        if (!is_finite(size_t(n) * n, a)) return false;
        char overwrite = 'O';
        int length = 5 * n * n + 80 * n, failed = 0;
        double *work = scratch(OWN, length + n + n * n), *values = work + length, *right = values + n;
        integers.resize(8 * n);
        routines.dgesdd(&overwrite, &n, &n, a, &n, values, a, &n, right, &n, work, &length, integers.data(),
                        &failed);
        return !failed;
    }

private:
    static constexpr int LARGEST_BY_LOOPS = 5, OWN = 4;
    DenseRoutines routines;
    std::vector<double> scratches[OWN + 1];
    std::vector<int> integers;

    static bool is_finite(size_t size, const double* a) {
        return std::all_of(a, a + size, [](double value) { return std::isfinite(value); });
    }

    template <char a_form, char b_form, int n>
    static void multiply_tiny(const double* a, const double* b, double* __restrict c) {
        for (int j = 0; j < n; ++j) {
            for (int i = 0; i < n; ++i) {
                double sum = 0;
                for (int k = 0; k < n; ++k)
                    sum +=
                        a[a_form == 'T' ? i * n + k : k * n + i] * b[b_form == 'T' ? k * n + j : j * n + k];
                c[j * n + i] = sum;
            }
        }
    }

    static bool jacobi(int n, double* a, double* values, bool wants_vectors) {
        constexpr int MOST_SWEEPS = 30;
        const double negligible = wants_vectors ? 1e-32 : 1e-10;
        double m[LARGEST_BY_LOOPS][LARGEST_BY_LOOPS];
        for (int j = 0; j < n; ++j) {
            for (int i = 0; i < n; ++i) m[i][j] = a[std::max(i, j) * n + std::min(i, j)];
            values[j] = m[j][j];
        }
        for (int k = 0; k < n * n; ++k) a[k] = k % (n + 1) == 0;
        for (int sweep = 0, turns = 1; sweep < MOST_SWEEPS && turns; ++sweep) {
            turns = 0;
            for (int q = 1; q < n; ++q) {
                for (int p = 0; p < q; ++p) {
                    const double off = m[p][q], half = (values[q] - values[p]) / 2;
                    if (!(off * off > negligible * std::abs(values[p] * values[q]))) continue;
                    const double t = off / (half + std::copysign(std::sqrt(half * half + off * off), half));
                    const double c = 1 / std::sqrt(1 + t * t), s = t * c;
                    const auto turn = [=](double& first, double& second) {
                        const double old = first;
                        first = c * old - s * second;
                        second = s * old + c * second;
                    };
                    values[p] -= t * off;
                    values[q] += t * off;
                    m[p][q] = m[q][p] = 0;
                    for (int k = 0; k < n; ++k) {
                        if (wants_vectors) turn(a[p * n + k], a[q * n + k]);
                        if (k == p || k == q) continue;
                        turn(m[k][p], m[k][q]);
                        m[p][k] = m[k][p];
                        m[q][k] = m[k][q];
                    }
                    ++turns;
                }
            }
        }
        return is_finite(n, values);
    }
};

}  // namespace ncp
