// Merton's jumps on a grid: the matrix that gives the mean value after a jump, within its band.
#pragma once
#include "common/march.hpp"
#include "common/storage.hpp"
#include "formulas.hpp"

namespace ncp {

// Values count as constant beyond the grid. Within a cell they count as a parabola: a straight line's error
// would depend on where in their cells jumps of nearly one size land, and would not extrapolate.
class JumpMatrix {
public:
    std::vector<JumpBand> bands;
    Buffer<double> weights;

    JumpMatrix() = default;

    // The nodes are at width * x. `down` and `up` are the weights of half the second derivative in x.
    JumpMatrix(const Timetable& table, const Jumps& jumps, double width) {
        const int n = table.nodes;
        const double mean = jumps.mean / width, deviation = std::max(jumps.deviation, 1e-12) / width;
        const auto nodes_below = [&](double place) {
            return int(std::lower_bound(table.x, table.x + n, place) - table.x);
        };
        for (int top = 0; top < n; top += JUMP_ROWS) {
            const int last = std::min(top + JUMP_ROWS, n) - 1;
            const int first = std::clamp(nodes_below(table.x[top] + mean - REACH * deviation) - 2, 0, n - 1);
            const int end = std::min(nodes_below(table.x[last] + mean + REACH * deviation) + 2, n);
            bands.push_back({first, end, ptrdiff_t(weights.size())});
            weights.resize(weights.size() + size_t(end - first) * JUMP_ROWS, 0.0);
            for (int i = top; i <= last; ++i) fill_row(table, table.x[i] + mean, deviation, i - top);
        }
    }

private:
    static constexpr double REACH = 7;  // in deviations

    // Of where the jump lands: the chance that it passes a node, the mean length by which, and half the mean
    // square.
    struct Excess {
        double chance, length, square;

        Excess(double ahead, double deviation) {
            const double z = ahead / deviation, bell = std::abs(z) > 9 ? 0 : deviation * density(z);
            chance = z > 9 ? 1 : z < -9 ? 0 : normal(z);
            length = ahead * chance + bell;
            square = (ahead * length + deviation * deviation * chance) / 2;
        }
    };

    void fill_row(const Timetable& table, double target, double deviation, int row) {
        const auto [first, end, start] = bands.back();
        const auto at = [&, first = first, start = start](int j) -> double& {
            return weights[start + (j - first) * JUMP_ROWS + row];
        };
        Excess before(target - table.x[first], deviation);
        at(first) = 1;
        for (int j = first + 1; j < end; ++j) {
            const Excess own(target - table.x[j], deviation);
            const double cell = table.x[j] - table.x[j - 1], share = (before.length - own.length) / cell;
            at(j - 1) -= share;
            at(j) += share;
            // The mean of (x - x[j-1]) (x[j] - x) / 2 over the cell. The exact form cancels where cells are
            // small.
            const double bulge = deviation > 2 * cell
                                     ? cell * cell / 12 * (before.chance - own.chance)
                                     : cell * (before.length + own.length) / 2 - (before.square - own.square);
            for (int k = std::max(j - 1, first + 1); k <= std::min(j, end - 2); ++k) {
                at(k - 1) -= bulge * table.down[k];
                at(k) += bulge * (table.down[k] + table.up[k]);
                at(k + 1) -= bulge * table.up[k];
            }
            before = own;
        }
    }
};

}  // namespace ncp
