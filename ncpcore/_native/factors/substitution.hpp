// Solves with supernodal factors: forward through one triangle, and back through the other.
#pragma once
#include "assembly.hpp"
#include "short_columns.hpp"

namespace ncp {

// In the order of elimination.
struct Triangles {
    const double *lower, *upper;  // panels of L, and of U'
    const double* inverses;       // of the pivots
    const double* row_factors;    // by which the matrix was multiplied
};

class Substitution {
public:
    Substitution(const Analysis& plan, const Blas& blas) : plan(plan), blas(blas) {}

    // `x` may be `b`. Both have the unknown of a place at order[place].
    template <class Order>
    void solve(const Triangles& given, Order order, const double* b, double* x, bool transposed) {
        constexpr bool is_in_order = std::is_same_v<Order, SameOrder>;
        const double *first = given.lower, *second = given.upper, *factors = given.row_factors;
        inverses = given.inverses;
        if (!is_in_order) spare.resize(plan.n);
        gathered.resize(plan.n);
        double* work = ordered = is_in_order ? x : spare.data();
        if (transposed) std::swap(first, second);
        for (int k = plan.leaves; k < plan.n; ++k) work[k] = b[order[k]] * (transposed ? 1 : factors[k]);
        const double* inverse = inverses;
        const int* rows = plan.rows.data();
        const int leaves = plan.leaves;
        for_short_columns<1>(plan, [=](int k, size_t structure, size_t column, auto size) {
            const double own = k < leaves ? b[order[k]] * (transposed ? 1 : factors[k]) : work[k];
            const double value = work[k] = own * inverse[k];
            for (int i = 0; i < size; ++i) work[rows[structure + i]] -= first[column + i] * value;
        });
        sweep_forward(first);
        sweep_back(second);
        for_short_columns<-1>(plan, [=](int k, size_t structure, size_t column, auto size) {
            double sum = 0;
            for (int i = 0; i < size; ++i) sum += second[column + i] * work[rows[structure + i]];
            work[k] -= sum * inverse[k];
        });
        if (is_in_order && !transposed) return;
        for (int k = 0; k < plan.n; ++k) x[order[k]] = work[k] * (transposed ? factors[k] : 1);
    }

private:
    const Analysis& plan;
    const Blas blas;
    const double* inverses = nullptr;
    double* ordered = nullptr;  // the vector that is swept
    Buffer<double> spare, gathered;

    template <int WIDTH>
    void forward_narrow(const Supernode& node, const double* panel) {
        const int* structure = plan.structure_of(node);
        const size_t height = node.height();
        double own[WIDTH], *work = ordered;
        for (int j = 0; j < WIDTH; ++j) {
            own[j] = work[node.first + j];
            for (int k = 0; k < j; ++k) own[j] -= panel[k * height + j] * own[k];
            work[node.first + j] = own[j];
        }
        for (int i = 0; i < node.rows_below; ++i) {
            double sum = panel[WIDTH + i] * own[0];
            for (int j = 1; j < WIDTH; ++j) sum += panel[j * height + WIDTH + i] * own[j];
            work[structure[i]] -= sum;
        }
    }

    template <int WIDTH>
    void back_narrow(const Supernode& node, const double* panel) {
        const int* structure = plan.structure_of(node);
        const size_t height = node.height();
        double sums[WIDTH] = {}, own[WIDTH], *work = ordered;
        for (int i = 0; i < node.rows_below; ++i) {
            const double value = work[structure[i]];
            for (int j = 0; j < WIDTH; ++j) sums[j] += panel[j * height + WIDTH + i] * value;
        }
        for (int j = WIDTH - 1; j >= 0; --j) {
            for (int i = WIDTH - 1; i > j; --i) sums[j] += panel[j * height + i] * own[i];
            own[j] = work[node.first + j] = work[node.first + j] * inverses[node.first + j] - sums[j];
        }
    }

    void sweep_forward(const double* panels) {
        for (size_t s = plan.short_columns; s < plan.supernodes.size(); ++s) {
            const Supernode& node = plan.supernodes[s];
            const int* structure = plan.structure_of(node);
            const double* panel = panels + node.values;
            double* own = &ordered[node.first];
            if (node.width == 1) {
                const double value = own[0];
                for (int i = 0; i < node.rows_below; ++i) ordered[structure[i]] -= panel[1 + i] * value;
                continue;
            }
            if (with_narrow_width(node.width, [&](auto width) { forward_narrow<width>(node, panel); }))
                continue;
            const size_t height = node.height();
            for (int j = 0; j < node.width; ++j) {
                const double value = own[j];
                for (int i = j + 1; i < node.width; ++i) own[i] -= panel[j * height + i] * value;
            }
            panel += node.width;
            if (size_t(node.width) * node.rows_below >= supernodal::SMALLEST_IMAGE) {
                blas.subtract_image('N', node.rows_below, node.width, panel, height, own, 0, gathered.data());
                for (int i = 0; i < node.rows_below; ++i) ordered[structure[i]] += gathered[i];
                continue;
            }
            for (int i = 0; i < node.rows_below; ++i) {
                double sum = 0;
                for (int j = 0; j < node.width; ++j) sum += panel[j * height + i] * own[j];
                ordered[structure[i]] -= sum;
            }
        }
    }

    void sweep_back(const double* panels) {
        for (auto node = plan.supernodes.rbegin(); node != plan.supernodes.rend() - plan.short_columns;
             ++node) {
            const int* structure = plan.structure_of(*node);
            const double* panel = panels + node->values;
            double* own = &ordered[node->first];
            if (node->width == 1) {
                double sum = own[0] * inverses[node->first];
                for (int i = 0; i < node->rows_below; ++i) sum -= panel[1 + i] * ordered[structure[i]];
                own[0] = sum;
                continue;
            }
            if (with_narrow_width(node->width, [&](auto width) { back_narrow<width>(*node, panel); }))
                continue;
            const size_t height = node->height();
            for (int j = 0; j < node->width; ++j) own[j] *= inverses[node->first + j];
            for (int i = 0; i < node->rows_below; ++i) gathered[i] = ordered[structure[i]];
            const bool is_large = size_t(node->width) * node->rows_below >= supernodal::SMALLEST_IMAGE;
            if (is_large)
                blas.subtract_image('T', node->rows_below, node->width, panel + node->width, height,
                                    gathered.data(), 1, own);
            for (int j = node->width - 1; j >= 0; --j) {
                const double* column = panel + j * height;
                double sum = 0;
#pragma omp simd reduction(+ : sum)
                for (int i = j + 1; i < node->width; ++i) sum += column[i] * own[i];
                for (int i = 0; !is_large && i < node->rows_below; ++i)
                    sum += column[node->width + i] * gathered[i];
                own[j] -= sum;
            }
        }
    }
};

}  // namespace ncp
