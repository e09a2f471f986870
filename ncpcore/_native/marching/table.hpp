// Bicubic interpolation in a table of local variances, for every node of every step.
#pragma once
#include <algorithm>
#include <vector>

namespace ncp {

struct VarianceTable {
    int columns;
    const double *logs, *rows;  // the former of the columns' spots, rising

    // A step blends four rows from its first on. Its nodes are at its middle plus the offsets.
    void sample(int steps, const int* firsts, const double* weights, const double* middles, int nodes,
                const double* offsets, double* out) const {
        // Newton's form: values, and divided differences of each order.
        std::vector<double> differences(4 * columns), spans(4 * columns);
        double* const d = differences.data();
        for (int order = 1; order < 4; ++order)
            for (int k = 0; k + order < columns; ++k)
                spans[order * columns + k] = 1 / (logs[k + order] - logs[k]);
        // From one step to the next, few nodes change their cell.
        std::vector<int> cells(nodes, columns / 2);
        for (int j = 0; j < steps; ++j, weights += 4, out += nodes) {
            const double* row = rows + ptrdiff_t(firsts[j]) * columns;
            for (int k = 0; k < columns; ++k)
                d[k] = weights[0] * row[k] + weights[1] * row[columns + k] +
                       weights[2] * row[2 * columns + k] + weights[3] * row[3 * columns + k];
            for (int order = 1; order < 4; ++order)
                for (int k = order * columns; k + order < (order + 1) * columns; ++k)
                    d[k] = (d[k + 1 - columns] - d[k - columns]) * spans[k];
            for (int i = 0; i < nodes; ++i) {
                const double x = std::clamp(middles[j] + offsets[i], logs[1], logs[columns - 2]);
                int& cell = cells[i];
                if (j == 0 && i > 0) cell = cells[i - 1];
                while (x < logs[cell]) --cell;
                while (x > logs[cell + 1]) ++cell;
                const int k = cell - 1;
                const double bend = d[2 * columns + k] + (x - logs[k + 2]) * d[3 * columns + k];
                out[i] = std::max(d[k] + (x - logs[k]) * (d[columns + k] + (x - logs[k + 1]) * bend), 0.0);
            }
        }
    }
};

}  // namespace ncp
